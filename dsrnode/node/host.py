"""What a node does for a method: threads for long work, progress, and checkpoints."""

from __future__ import annotations

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from dsrnode import limits
from dsrnode.collectives.network import Network
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.methods.table import Method
from dsrnode.methods.task import Checkpoint
from dsrnode.node import checkpoints
from dsrnode.node.threads import run_in_thread
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result

T = TypeVar("T")

_INLINE_WORK = 2e7  # some tens of milliseconds: too short to trouble a heartbeat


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

    shelf: checkpoints.Shelf
    use_threads: bool = True
    on_progress: Callable[[Progress], None] = lambda progress: None
    on_result: Callable[[Result], None] = lambda result: None  # of every job, whoever was given it


class JobHost:
    """Lives through all attempts at one job, so that a new tree loses no progress."""

    def __init__(
        self,
        job_key: str,
        method: Method,
        share: Share,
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
        self._network: Network | None = None
        self._method = method
        self._share = share
        self._facilities = facilities
        self._interval_s = interval_s
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._store_at = self._loop.time() + interval_s
        self._fingerprint: Array | None = None

    @property
    def rounds(self) -> int:
        return self._earlier_rounds + (self._network.rounds if self._network else 0)

    def begin_attempt(self, network: Network) -> None:
        self._earlier_rounds, self._network = self.rounds, network

    async def compute(self, work: float, function: Callable[..., T], *arguments: Any) -> T:
        # Nobody can tell how long a user's own code will take.
        may_be_long = work > _INLINE_WORK or self._share.matrix.is_matrix_free or self._share.loss
        if may_be_long and self._facilities.use_threads:
            return await run_in_thread(function, *arguments)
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
        self.saved = Checkpoint(iteration, state)
        if self._loop.time() >= self._store_at:
            self.store()

    def store(self) -> None:
        """Put the latest checkpoint on disk. The job goes on if that fails."""
        if self.saved is None:
            return
        began_at = self._loop.time()
        try:
            content = checkpoints.pack_checkpoint(self.saved, self.job_key, self._data())
            self._facilities.shelf.write(content)
        except InputError as error:
            self._note(f"No checkpoint was saved: {error}")
        now = self._loop.time()
        self._store_at = now + max(self._interval_s, 20 * (now - began_at))

    def discard(self) -> None:
        self.saved = None
        try:
            self._facilities.shelf.clear()
        except InputError as error:
            self._note(str(error))

    async def resume(self, network: Network) -> bool:
        """Whether the nodes go on from checkpoints. None does if any node's data has changed."""
        is_stale = False
        if self.saved is None and self._facilities.shelf.holds_something():
            shelf = self._facilities.shelf
            data = await self.compute(self._share.matrix.work, self._data)
            try:
                self.saved = checkpoints.unpack_checkpoint(
                    shelf.read(), self.job_key, data, f"The checkpoint {shelf} of {network.name}"
                )
            except InputError as error:
                is_stale = isinstance(error, checkpoints.StaleCheckpointError)
                self._note(f"{error} It was not used.")
        own = [self.saved.iteration if self.saved else -1, int(is_stale)]
        iteration, any_stale = await network.max(own)
        if any_stale:
            self.discard()
        elif iteration >= 0 and network.is_root:
            self._note(
                f"Resumed from the checkpoint of iteration {iteration}."
                if self._method.resumes
                else f"{self._method.name} cannot resume, so it started over."
            )
        if not self._method.resumes:
            self.saved = None
        return self._method.resumes and iteration >= 0 and not any_stale

    def _data(self) -> Array:
        if self._fingerprint is None:
            self._fingerprint = checkpoints.fingerprint(self._share)
        return self._fingerprint

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes = [*self.notes[-3:], text]
            self._log.warning("%s", text)
