"""Batches of problems that share their rounds.

A *series* is a run of problems on the same data, each solved from where the last one ended: a
path, or a single problem. Series that do not depend on each other, such as those of several
right-hand sides or folds, advance in lockstep. A batch takes the rounds of its slowest series.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from dsrnode.collectives.aggregate import Latest, Min, Term
from dsrnode.collectives.lockstep import in_lockstep
from dsrnode.collectives.network import Network
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.model.design import Design, own_entries
from dsrnode.methods.auto.model.journal import Entry, Iterate, Journal, Solved
from dsrnode.methods.auto.operators.columns import ColumnsOperator
from dsrnode.methods.auto.operators.operator import Progress
from dsrnode.methods.auto.operators.rows import RowsOperator
from dsrnode.methods.auto.operators.working_set import NO_COLUMNS, WorkingSet
from dsrnode.methods.auto.solvers.choice import Solver, Start
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem

T = TypeVar("T")


class FinishedCount(Term, frozen=True):
    """On resuming: how many problems of a series the node's checkpoint has solved."""

    count: Min[int]


class SavedIterate(Latest, frozen=True):
    """On resuming: the iteration and λ of the node's checkpoint, and with rows split its x."""

    iterate: Iterate | None = None


def lanes_for(task: Task, series: int) -> int:
    """How many series advance together."""
    length = task.columns if task.share.partition == "rows" else task.rows
    return max(1, min(series, tuning.MOST_LANES, tuning.BATCH_COLUMNS // max(length, 1)))


async def run_batch(task: Task, runs: Sequence[Callable[[Task], Awaitable[T]]]) -> list[T]:
    """Each run is given the task with a lane of the network, and should use no other."""

    def on_lane(run: Callable[[Task], Awaitable[T]], lane: Network) -> Awaitable[T]:
        return run(replace(task, network=lane))

    lanes, results = lanes_for(task, len(runs)), []
    for start in range(0, len(runs), lanes):
        together = [partial(on_lane, run) for run in runs[start : start + lanes]]
        results += await in_lockstep(task.network, together)
    return results


class Series:
    """Every node makes the same calls. Those that a checkpoint has answered take no round."""

    def __init__(
        self, task: Task, journal: Journal, number: int, design: Design, lanes: int = 1
    ) -> None:
        """`number` is its place in the journal, and with several right-hand sides in b too."""
        self.task, self.design = task, design
        self._journal, self._number = journal, number
        self._side = number if task.share.measurements.ndim > 1 else 0
        measurements = np.ascontiguousarray(design.measurements[:, self._side])
        working_set = WorkingSet(design.block, measurements, design.loss, lanes)
        kind = RowsOperator if task.share.partition == "rows" else ColumnsOperator
        self._solver = Solver(kind(task, working_set, self._observe))
        self._finished: tuple[Solved, ...] = ()  # as the checkpoint holds them
        self._iterations = 0  # of those
        self._lambda: float | None = None  # of the present problem, if the job has several

    async def largest_lambda(self, problem: Problem) -> float:
        """The least λ at which the lasso leaves every weighted entry of x at zero."""
        return await self._solver.largest_lambda(problem)

    async def solve(self, problems: Sequence[Problem], *, keeps_duals: bool = True) -> list[Solved]:
        start = await self._resume() if self.task.resuming else None
        start = start or self._warm_start()
        solutions = list(self._finished)
        if len(solutions) == len(problems):
            self._journal.record(self._number, Entry(self._finished), self._iterations)
        for problem in problems[len(solutions) :]:
            solutions.append(await self._solve(problem, start, keeps_duals))
            start = Start()
        self._journal.passes += self._solver.operator.passes
        if self.task.share.measurements.ndim > 1:
            last = solutions[-1].iterate.x(self.design)
            self._journal.remember(self._number, self.design.signal(last))
        return solutions

    async def _solve(self, problem: Problem, start: Start, keeps_dual: bool) -> Solved:
        job, working_set = self.task.job, self._solver.operator.working_set
        self._lambda = problem.lambda_ + problem.ridge if job.path or job.cv else None
        outcome = await self._solver.solve(problem, start)
        iterate = Iterate.of(working_set.whole_x(), outcome.iterations, outcome.inner_lambda)
        scale = outcome.dual_scale if keeps_dual else None
        dual = None if scale is None else scale * working_set.dual
        # A lasso's dual vector is its residual, which the final check can form again.
        saved = Solved(iterate, outcome, None if problem.kind == "lasso" else dual)
        self._finished += (saved,)
        self._iterations += outcome.iterations
        self._journal.record(self._number, Entry(self._finished), self._iterations)
        return Solved(iterate, outcome, dual)

    async def _resume(self) -> Start | None:
        """Keep the problems that all nodes have finished. Gives where to begin the next."""
        task, entry = self.task, self._journal.entry(self._number)
        count = 0
        if task.job.path or task.job.cv or task.share.measurements.ndim > 1:
            count = (await task.network.reduce(FinishedCount(len(entry.finished)))).count
        self._finished = entry.finished[:count]
        self._iterations = sum(solved.outcome.iterations for solved in self._finished)
        iterates = [*(solved.iterate for solved in entry.finished), entry.present]
        own = iterates[count] or (iterates[count - 1] if count else None)
        offer = own
        if own and task.share.partition == "columns":
            # A node's x is then its own, however old, and only the counts are shared.
            offer = Iterate(own.iteration, own.inner_lambda, NO_COLUMNS, np.zeros(0))
        total = await task.network.reduce(SavedIterate(own.iteration if own else -1, offer))
        if (latest := total.iterate) is None:
            return None
        source = own if own and task.share.partition == "columns" else latest
        return Start(source.x(self.design), latest.iteration, latest.inner_lambda)

    def _warm_start(self) -> Start:
        given = self.task.job.warm_start
        if given is None:
            return Start()
        signal = given if given.ndim == 1 else given[:, min(self._side, given.shape[1] - 1)]
        return Start(self.design.solution(own_entries(self.task, signal)))

    def _observe(self, x: Array, progress: Progress) -> None:
        entry = Entry(self._finished, Iterate.of(x, progress.iteration, progress.inner_lambda))
        self._journal.record(self._number, entry, self._iterations + progress.iteration)
        self._journal.show(self._number, self.design.signal(x), self._lambda, progress.measures)
