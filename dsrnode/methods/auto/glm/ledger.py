"""What has been solved so far. It shows progress, and is the job's checkpoint.

A saved solution is only ever a starting point. If it still solves its problem, one round shows it.
"""

from __future__ import annotations

import numpy as np

from dsrnode.link.messages import Record, read_value
from dsrnode.methods.auto.model.design import Design, own_entries
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array, Indices

_STATE_FORMAT = "glm 1"


class Solution(Record, frozen=True):
    """An x of the design, by its nonzeros, for one step of one series."""

    series: int
    step: int
    places: Indices
    values: Array
    intercept: float  # 0 in place of a site's own, since solutions travel
    status: str = ""  # empty while it is being solved
    reason: str = ""

    @classmethod
    def of(cls, series: int, step: int, x: Array, intercept: float, *ending: str) -> Solution:
        places = np.flatnonzero(x)
        return cls(series, step, places, x[places], float(intercept), *ending)

    def x(self, width: int) -> Array:
        x = np.zeros(width)
        x[self.places] = self.values
        return x


class _Saved(Record, frozen=True):
    solutions: list[Solution]
    present: Solution | None


class Ledger:
    def __init__(self, task: Task, design: Design) -> None:
        self.solutions: dict[tuple[int, int], Solution] = {}  # by series and step
        self.starts: dict[tuple[int, int], Solution] = {}
        self.iterations = self.passes = 0
        self._host, self._design = task.host, design
        self._width = design.block.shape[1]
        self._kept: list[Solution] = []  # the list is shared with the checkpoint, and only grows
        if task.job.warm_start is not None:
            signal = own_entries(task, task.job.warm_start).reshape(-1)
            self.starts[0, 0] = Solution.of(0, 0, design.solution(signal), np.nan)
        saved = task.host.saved if task.resuming else None
        if saved and saved.state.get("format") == _STATE_FORMAT:
            state = read_value(saved.state["saved"], _Saved)
            found = [*filter(None, [state.present]), *state.solutions]
            self.starts |= {(each.series, each.step): each for each in found}
            self._kept, self.iterations = list(self.starts.values()), saved.iteration

    def add(self, solution: Solution) -> None:
        self.solutions[solution.series, solution.step] = solution
        self._kept.append(solution)

    def show(self, present: Solution, lambda_: float | None, measures: dict[str, float]) -> None:
        self._host.save(
            self.iterations, {"format": _STATE_FORMAT, "saved": _Saved(self._kept, present)}
        )
        signal = self._design.signal(present.x(self._width))
        self._host.report(self.iterations, signal, lambda_, **measures)
