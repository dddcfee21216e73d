"""A job as a series of solves, which a restarted job takes up where the nodes left it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsrnode.methods import auto
from dsrnode.methods.auto.operator import Operator
from dsrnode.methods.auto.part import Part
from dsrnode.methods.auto.verdict import Outcome
from dsrnode.methods.models.design import Design, own
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import Problem

_STATE_FORMAT = 1


class Iterate(NamedTuple):
    iteration: int
    weight: float
    places: Array
    values: Array

    def x(self, design: Design) -> Array:
        x = np.zeros(design.block.shape[1], design.measurements.dtype)
        fits = self.places < len(x)  # an intercept's column moves with the root
        x[self.places[fits]] = self.values[fits]
        return x


class Solved(NamedTuple):
    iterate: Iterate
    outcome: Outcome
    dual: Array | None


class Stages:
    """Every node asks for the same solves in the same order."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.finished: list[Solved] = []
        self.iterations = 0  # of the solves handed out so far
        self._number = 0  # of the next solve
        self._resumed: Iterate | None = None
        self._latest: tuple[Design, int, Operator] | None = None
        self._is_running = False  # whether the latest operator holds the last solve's x
        self._earlier_passes = 0
        self._lambda: float | None = None  # of the present solve, if the job has several
        self._saved: list[Any] = []  # `finished`, as a checkpoint holds it

    @property
    def passes(self) -> int:
        return self._earlier_passes + (self._latest[2].passes if self._latest else 0)

    async def resume(self) -> None:
        task, network = self.task, self.task.network
        has_stages = task.job.path or task.job.cv or task.share.measurements.ndim > 1
        if not task.resuming:
            return
        saved = task.host.saved
        state = saved.state if saved else {}
        if state.get("format") != _STATE_FORMAT:
            state = {"finished": [], "present": None}
        finished = [Solved(Iterate(*i), Outcome(*o), dual) for i, o, dual in state["finished"]]
        is_current = saved is not None and saved.is_of_same_data
        valid = len(finished) if is_current else 0
        count = await network.untyped.reduce(valid, min) if has_stages else 0
        self.finished, self._saved = finished[:count], state["finished"][:count]
        present = state["present"] and Iterate(*state["present"])
        iterates = [solved.iterate for solved in finished] + [present]
        mine = iterates[count] or (iterates[count - 1] if count else None)
        if mine and not is_current:  # its count and its λ belong to another problem
            mine = mine._replace(iteration=0, weight=0.0)
        # With columns split, a node's x is its own, however old; only the counts are shared.
        is_whole = task.share.partition == "rows"
        empty = [np.zeros(0, np.intp), np.zeros(0)]
        latest = await network.untyped.reduce(
            mine and [*mine[:2], *(mine[2:] if is_whole else empty)], _later
        )
        if latest:
            entries = latest[2:] if is_whole or not mine else mine[2:]
            self._resumed = Iterate(*latest[:2], *entries)

    def operator(self, design: Design, side: int = 0) -> Operator:
        """The operator for one right-hand side. It lasts until another is asked for."""
        if self._latest is None or self._latest[:2] != (design, side):
            self._earlier_passes, self._latest, self._is_running = self.passes, None, False
            part = Part(
                design.block, np.ascontiguousarray(design.measurements[:, side]), design.loss
            )
            self._latest = design, side, auto.make_operator(self.task, part, self._observe)
        return self._latest[2]

    async def solve(
        self, design: Design, problem: Problem, side: int = 0, keeps_dual: bool = True
    ) -> Solved:
        if self._number == len(self.finished):
            operator = self.operator(design, side)
            if self.task.job.path or self.task.job.cv:
                self._lambda = problem.lambda_ + problem.ridge
            start = auto.Start() if self._is_running else self._start(design, side)
            outcome = await auto.solve(operator, problem, start, self.task.job.max_iterations)
            iterate = _iterate(outcome.iterations, outcome.weight, operator.part.whole_x())
            scale = outcome.dual_scale if keeps_dual else None
            dual = None if scale is None else scale * operator.part.dual
            self.finished.append(Solved(iterate, outcome, dual))
            # A lasso's dual vector is its residual, which the final check can form again.
            kept = None if problem.kind == "lasso" else dual
            self._saved = [*self._saved, [iterate, outcome, kept]]
            self._is_running, self._resumed = True, None
            self._save(self.iterations + outcome.iterations, None)
        solved = self.finished[self._number]
        self._number += 1
        self.iterations += solved.outcome.iterations
        return solved

    def _start(self, design: Design, side: int) -> auto.Start:
        if resumed := self._resumed:
            return auto.Start(resumed.x(design), resumed.iteration, resumed.weight)
        warm = self.task.job.warm_start
        if warm is None:
            return auto.Start()
        column = warm if warm.ndim == 1 else warm[:, min(side, warm.shape[1] - 1)]
        return auto.Start(design.solution(own(self.task, column)))

    def _observe(self, x: Array, iteration: int, measures: dict[str, float], weight: float) -> None:
        assert self._latest is not None
        total = self.iterations + iteration
        self.task.host.report(total, self._latest[0].signal(x), self._lambda, **measures)
        self._save(total, _iterate(iteration, weight, x))

    def _save(self, iteration: int, present: Iterate | None) -> None:
        state = {"format": _STATE_FORMAT, "finished": self._saved, "present": present}
        self.task.host.save(iteration, state)


def _iterate(iteration: int, weight: float, x: Array) -> Iterate:
    places = np.flatnonzero(x != 0)
    return Iterate(iteration, weight, places, x[places])


def _later(left: Any, right: Any) -> Any:
    return right if right and (not left or right[0] > left[0]) else left
