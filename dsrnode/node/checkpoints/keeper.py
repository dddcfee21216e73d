"""Saves one job's checkpoints at this node, and agrees with the others whether to resume."""

from __future__ import annotations

import asyncio
import logging
from typing import Any

from dsrnode.collectives.aggregate import Max, Term
from dsrnode.errors import InputError
from dsrnode.methods.registry import Method
from dsrnode.methods.task import Checkpoint, Task
from dsrnode.node.checkpoints.file_format import pack_checkpoint, unpack_checkpoint
from dsrnode.node.checkpoints.saved_state import SavedState, Setting, Suitability, fingerprint
from dsrnode.node.checkpoints.stores import CheckpointStore

_NOTES_KEPT = 4  # a job that resumes many times tells only of the last few
# After a write, the next waits at least this many times as long as it took, so that a slow disk
# costs a job about 5% of its time. Only speed rests on it.
_PAUSE_PER_WRITE = 20
_WRITTEN_BYTES_PER_S = 1e8  # at most; the simulator's clock would say that a write takes no time
# The other methods save step sizes and multipliers, which suit only the data that they came from.
_STARTS_FROM_OTHER_DATA = ("auto",)


class CheckpointOffer(Term, frozen=True):
    """If any node has a checkpoint: the iteration of this node's, and how well it suits the job."""

    holds_no_data = True

    iteration: Max[int] = -1  # for none
    suitability: Max[Suitability] = Suitability.SAME_DATA  # so the total has the worst


class CheckpointKeeper:
    """The job goes on whatever becomes of its checkpoints. Its result gets `notes` about them."""

    def __init__(
        self,
        node_name: str,
        store: CheckpointStore,
        interval_s: float,
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.latest: Checkpoint | None = None  # as the method sees it
        self.notes: list[str] = []
        self.setting: Setting | None = None  # of the latest attempt
        self._saved: SavedState | None = None  # behind `latest`
        self._node_name = node_name
        self._store = store
        self._interval_s = interval_s
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._write_at = self._loop.time() + interval_s

    def save(self, iteration: int, state: dict[str, Any]) -> None:
        """In memory, and on disk if that is due."""
        assert self.setting is not None, "a method saves only within an attempt"
        self._saved = SavedState(self.setting, iteration, state)
        self.latest = Checkpoint(iteration, state)
        if self._loop.time() >= self._write_at:
            self.write()

    def write(self) -> None:
        """Put the latest checkpoint on disk."""
        if self._saved is None or self._saved.fingerprint is not None:
            return  # one of format 1 is on disk already
        began_at = self._loop.time()
        content = pack_checkpoint(self._saved)
        try:
            self._store.write(content)
        except InputError as error:
            self._note(f"{self._node_name} could not save its checkpoint.", cause=error)
        now = self._loop.time()
        taken_s = max(now - began_at, len(content) / _WRITTEN_BYTES_PER_S)
        self._write_at = now + max(self._interval_s, _PAUSE_PER_WRITE * taken_s)

    def discard(self) -> None:
        self.latest = self._saved = None
        try:
            self._store.clear()
        except InputError as error:
            self._note(f"{self._node_name} could not remove its checkpoint.", cause=error)

    async def resume(self, task: Task, method: Method) -> bool:
        """Whether the nodes go on from checkpoints. None does if any node's is unusable."""
        if self._saved is None and self._store.holds_something():
            self._saved = self._read()
        saved, own = self._saved, CheckpointOffer()
        if saved:
            own = CheckpointOffer(saved.iteration, await self._suitability(saved, task))
        total = await task.network.reduce(own)
        exists = total.iteration >= 0
        is_usable = total.suitability is not Suitability.UNUSABLE and (
            total.suitability is not Suitability.OTHER_DATA
            or method.name in _STARTS_FROM_OTHER_DATA
        )
        if exists and task.network.is_root:
            self._note(_describe_resumption(method, total, is_usable))
        if not is_usable:
            self.discard()
        elif not method.resumes:
            self.latest = self._saved = None
        elif saved:
            is_of_same_data = total.suitability is Suitability.SAME_DATA
            self.latest = Checkpoint(saved.iteration, saved.state, is_of_same_data)
        return method.resumes and is_usable and exists

    def _read(self) -> SavedState | None:
        """None too if it belongs to another job."""
        assert self.setting is not None
        subject = f"The checkpoint of {self._node_name}"
        try:
            content = self._store.read()
        except InputError as error:
            self._note(f"{subject} could not be read.", cause=error)
            return None
        try:
            saved = unpack_checkpoint(content)
        except InputError as error:
            self._note(f"{subject} {error}. It was not used.")
            return None
        return saved if saved.setting.job_key == self.setting.job_key else None

    async def _suitability(self, saved: SavedState, task: Task) -> Suitability:
        assert self.setting is not None
        share, own_fingerprint = task.share, None
        if saved.fingerprint is not None:
            own_fingerprint = await task.host.compute(share.matrix.work, fingerprint, share)
        return saved.suitability(self.setting, own_fingerprint)

    def _note(self, text: str, cause: InputError | None = None) -> None:
        """A note goes to every node. Its `cause` may hold a path, so it goes only to the log."""
        note = f"{text} Its log has the cause." if cause else text
        if note not in self.notes:
            self.notes = [*self.notes, note][-_NOTES_KEPT:]
            self._log.warning("%s", f"{text} {cause}" if cause else text)


def _describe_resumption(method: Method, total: CheckpointOffer, is_usable: bool) -> str:
    subject = f"The checkpoint of iteration {total.iteration}"
    if not method.resumes:
        return f"{method.name} cannot resume, so it started over."
    if total.suitability is Suitability.SAME_DATA:
        return f"Resumed from the checkpoint of iteration {total.iteration}."
    if total.suitability is Suitability.FORMAT_1:
        return f"{subject} is from an earlier release, so it was only a starting point."
    if total.suitability is Suitability.UNUSABLE:
        return f"{subject} was not used: it was made from other data, of another shape or order."
    use = "only a starting point" if is_usable else "not used"
    return f"{subject} was made from other data, so it was {use}."
