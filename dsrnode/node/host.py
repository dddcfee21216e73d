"""What a node does for a method: threads for long work, progress, and checkpoints."""

from __future__ import annotations

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from dsrnode import limits
from dsrnode.errors import InputError
from dsrnode.methods.registry import Method
from dsrnode.methods.task import Checkpoint, Task
from dsrnode.node import checkpoints
from dsrnode.node.checkpoints import Fit, Record, Setting
from dsrnode.node.data_store import Origin
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result
from dsrnode.work_threads import run_in_thread

T = TypeVar("T")

_INLINE_WORK = 2e7  # some tens of milliseconds: too short to trouble a heartbeat
_NOTES_KEPT = 4
# The other methods save step sizes and multipliers, which suit only the data that they came from.
_STARTS_FROM_OTHER_DATA = ("auto",)


@dataclass(frozen=True)
class Progress:
    iteration: int
    x: Array
    measures: dict[str, float]
    rounds: int
    lambda_: float | None = None  # that `x` is for, if the job has several


@dataclass(frozen=True)
class Facilities:
    """What differs between a real node and a simulated one, besides the wire and the clock."""

    origin: Origin
    checkpoint_store: checkpoints.CheckpointStore
    use_threads: bool = True
    on_progress: Callable[[Progress], None] = lambda progress: None
    on_result: Callable[[Result], None] = lambda result: None  # of every job, whoever was given it


class JobHost:
    """Lives through all attempts at one job, so that a new tree loses no progress."""

    def __init__(
        self,
        job_key: str,
        method: Method,
        facilities: Facilities,
        interval_s: float,
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.job_key = job_key
        self.saved: Checkpoint | None = None
        self.progress: Progress | None = None
        self.trace: deque[dict[str, float]] = deque(maxlen=limits.REMEMBERED_ITERATIONS)
        self.notes: list[str] = []
        self._earlier_rounds = 0
        self._task: Task | None = None
        self._setting: Setting | None = None
        self._record: Record | None = None  # behind `saved`
        self._method = method
        self._facilities = facilities
        self._interval_s = interval_s
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._store_at = self._loop.time() + interval_s

    @property
    def rounds(self) -> int:
        return self._earlier_rounds + (self._task.network.rounds if self._task else 0)

    @property
    def task(self) -> Task:
        """That of the latest attempt."""
        assert self._task is not None
        return self._task

    def begin_attempt(self, task: Task, data_version: int) -> None:
        earlier, setting = self._setting, checkpoints.setting_of(task, self.job_key, data_version)
        if earlier and earlier.layout != setting.layout:
            self.progress = None  # its entries stand for other columns
        self._earlier_rounds, self._task, self._setting = self.rounds, task, setting

    async def compute(self, work: float, function: Callable[..., T], *arguments: Any) -> T:
        # Nobody can tell how long a user's own code will take.
        share = self.task.share
        calls_user = share.matrix.is_matrix_free or share.loss is not None
        if (calls_user or work > _INLINE_WORK) and self._facilities.use_threads:
            return await run_in_thread(function, *arguments, alone=calls_user)
        return function(*arguments)

    def log(self, text: str) -> None:
        self._log.warning("%s", text)

    def report(
        self, iteration: int, x: Array, lambda_: float | None = None, **measures: float
    ) -> None:
        self.progress = Progress(iteration, x, measures, self.rounds, lambda_)
        self.trace.append({"iteration": iteration, **measures})
        self._facilities.on_progress(self.progress)
        if not self._method.resumes:
            self.save(iteration, {})  # only so that a later attempt can say that it starts over

    def save(self, iteration: int, state: dict[str, Any]) -> None:
        assert self._setting is not None
        self._record = Record(self._setting, iteration, state)
        self.saved = Checkpoint(iteration, state)
        if self._loop.time() >= self._store_at:
            self.store()

    def store(self) -> None:
        """Put the latest checkpoint on disk. The job goes on if that fails."""
        if self._record is None or self._record.fingerprint is not None:
            return  # one of format 1 is on disk already
        began_at = self._loop.time()
        try:
            self._facilities.checkpoint_store.write(checkpoints.pack_checkpoint(self._record))
        except InputError as error:
            self._note(f"{self.task.network.name} could not save its checkpoint.", cause=error)
        now = self._loop.time()
        self._store_at = now + max(self._interval_s, 20 * (now - began_at))

    def discard(self) -> None:
        self.saved = self._record = None
        try:
            self._facilities.checkpoint_store.clear()
        except InputError as error:
            self._note(f"{self.task.network.name} could not remove its checkpoint.", cause=error)

    async def resume(self) -> bool:
        """Whether the nodes go on from checkpoints. None does if any node's is unusable."""
        network, method = self.task.network, self._method
        if self._record is None and self._facilities.checkpoint_store.holds_something():
            self._record = self._read_stored()
        record = self._record
        own = [record.iteration, int(await self._fit(record))] if record else [-1, 0]
        iteration, worst = map(int, await network.untyped.max(own))
        fit = Fit(worst)
        can_start_from_it = fit != Fit.OTHER_DATA or method.name in _STARTS_FROM_OTHER_DATA
        is_usable = fit != Fit.UNUSABLE and can_start_from_it
        if iteration >= 0 and network.is_root:
            self._note(_describe_resumption(method, iteration, fit, is_usable))
        if not is_usable:
            self.discard()
        elif not method.resumes:
            self.saved = self._record = None
        elif record:
            self.saved = Checkpoint(record.iteration, record.state, fit == Fit.SAME_DATA)
        return method.resumes and is_usable and iteration >= 0

    def _read_stored(self) -> Record | None:
        """None too if it belongs to another job."""
        subject = f"The checkpoint of {self.task.network.name}"
        try:
            content = self._facilities.checkpoint_store.read()
        except InputError as error:
            self._note(f"{subject} could not be read.", cause=error)
            return None
        try:
            record = checkpoints.unpack_checkpoint(content)
        except InputError as error:
            self._note(f"{subject} {error}. It was not used.")
            return None
        return record if record.setting.job_key == self.job_key else None

    async def _fit(self, record: Record) -> Fit:
        assert self._setting is not None
        share, fingerprint = self.task.share, None
        if record.fingerprint is not None:
            fingerprint = await self.compute(share.matrix.work, checkpoints.fingerprint, share)
        return record.fit(self._setting, fingerprint)

    def _note(self, text: str, cause: InputError | None = None) -> None:
        """A note goes to every node. Its `cause` may hold a path, so it goes only to the log."""
        note = f"{text} Its log has the cause." if cause else text
        if note not in self.notes:
            self.notes = [*self.notes, note][-_NOTES_KEPT:]
            self.log(f"{text} {cause}" if cause else text)


def _describe_resumption(method: Method, iteration: int, fit: Fit, is_usable: bool) -> str:
    subject = f"The checkpoint of iteration {iteration}"
    if not method.resumes:
        return f"{method.name} cannot resume, so it started over."
    if fit == Fit.SAME_DATA:
        return f"Resumed from the checkpoint of iteration {iteration}."
    if fit == Fit.FORMAT_1:
        return f"{subject} is from an earlier release, so it was only a starting point."
    if fit == Fit.UNUSABLE:
        return f"{subject} was not used: it was made from other data, of another shape or order."
    use = "only a starting point" if is_usable else "not used"
    return f"{subject} was made from other data, so it was {use}."
