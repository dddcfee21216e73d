"""What a node does for a method: the `Host` of methods/task.py."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from dsrnode import limits
from dsrnode.data.share import Share
from dsrnode.methods.registry import Method
from dsrnode.methods.task import Checkpoint, Task
from dsrnode.node.checkpoints.keeper import CheckpointKeeper
from dsrnode.node.checkpoints.saved_state import setting_of
from dsrnode.node.facilities import Facilities, Progress
from dsrnode.problems.arrays import Array
from dsrnode.work_threads import run_in_thread

T = TypeVar("T")

# In multiplications: some tens of milliseconds, which is too short to trouble a heartbeat. Only
# speed rests on it.
_INLINE_WORK = 2e7


async def compute_for(
    share: Share, facilities: Facilities, work: float, function: Callable[..., T], *arguments: Any
) -> T:
    # Nobody can tell how long a user's own code will take.
    calls_user = share.matrix.is_matrix_free or share.loss is not None
    if (calls_user or work > _INLINE_WORK) and facilities.use_threads:
        return await run_in_thread(function, *arguments, alone=calls_user)
    return function(*arguments)


class JobHost:
    """Lives through all attempts at one job, so that a new tree loses no progress."""

    def __init__(
        self,
        job_key: str,
        method: Method,
        checkpoints: CheckpointKeeper,
        facilities: Facilities,
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.job_key = job_key
        self.checkpoints = checkpoints
        self.progress: Progress | None = None
        self.trace: deque[dict[str, float]] = deque(maxlen=limits.REMEMBERED_ITERATIONS)
        self._earlier_rounds = 0
        self._task: Task | None = None
        self._method = method
        self._facilities = facilities
        self._log = log

    @property
    def rounds(self) -> int:
        """Of all attempts."""
        return self._earlier_rounds + (self._task.network.rounds if self._task else 0)

    @property
    def task(self) -> Task:
        """That of the latest attempt."""
        assert self._task is not None
        return self._task

    def begin_attempt(self, task: Task, data_version: int) -> None:
        earlier, setting = self.checkpoints.setting, setting_of(task, self.job_key, data_version)
        if earlier and earlier.layout != setting.layout:
            self.progress = None  # its entries stand for other columns
        self._earlier_rounds, self._task = self.rounds, task
        self.checkpoints.setting = setting

    def show_final_gap(self, gap: float) -> None:
        """The check's, at the end of the trace. Some solvers have no gap until they end."""
        last = self.trace.pop() if self.trace else {"iteration": 0}
        self.trace.append(last | {"gap": gap})

    # What a method may ask for

    @property
    def saved(self) -> Checkpoint | None:
        return self.checkpoints.latest

    def save(self, iteration: int, state: dict[str, Any]) -> None:
        self.checkpoints.save(iteration, state)

    async def compute(self, work: float, function: Callable[..., T], *arguments: Any) -> T:
        return await compute_for(self.task.share, self._facilities, work, function, *arguments)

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
