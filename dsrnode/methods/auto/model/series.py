"""A series: problems on the same data, each solved from where the last one ended.

That is a path, or a single problem. A series resumes from the job's checkpoint, and keeps it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from dsrnode.collectives.aggregate import Latest, Min, Term
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.model.design import Design, has_separate_sides, own_entries
from dsrnode.methods.auto.model.journal import Entry, Iterate, Journal, Solved
from dsrnode.methods.auto.operators.columns import ColumnsOperator
from dsrnode.methods.auto.operators.operator import Progress, Proof
from dsrnode.methods.auto.operators.rows import RowsOperator
from dsrnode.methods.auto.operators.working_set import NO_COLUMNS, WorkingSet
from dsrnode.methods.auto.solvers.outcome import Outcome
from dsrnode.methods.auto.solvers.solver import Solver, Start
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem


class FinishedCount(Term, frozen=True):
    """On resuming: how many problems of a series the node's checkpoint has solved."""

    holds_no_data = True

    count: Min[int]


class SavedIterate(Latest, frozen=True):
    """On resuming: the iteration and λ of the node's checkpoint, and with rows split its x."""

    holds_no_data = True

    iterate: Iterate | None = None


class Series:
    """Every node makes the same calls. Those that a checkpoint has answered take no round."""

    def __init__(
        self, task: Task, journal: Journal, number: int, design: Design, lanes: int = 1
    ) -> None:
        """`number` is its place in the journal, and with several right-hand sides in b too."""
        self.task, self.design = task, design
        self._journal, self._number = journal, number
        self._side = number if has_separate_sides(task) else 0
        working_set = WorkingSet(*design.posed(self._side), design.loss, lanes)
        kind = RowsOperator if task.share.partition == "rows" else ColumnsOperator
        self._solver = Solver(kind(task, working_set, self))
        self._problems: Sequence[Problem] = ()
        self._keeps_duals = True
        self._solutions: list[Solved] = []
        self._finished: list[Solved] = []  # the same, as the checkpoint holds them
        self._iterations = 0  # of those

    async def largest_lambda(self, problem: Problem) -> float:
        """The least λ at which the lasso leaves every weighted entry of x at zero."""
        return await self._solver.largest_lambda(problem)

    async def solve(
        self, problems: Sequence[Problem], *, keeps_duals: bool = True, guess: Array | None = None
    ) -> list[Solved]:
        """A `guess` at the first x takes the place of any other start."""
        self._problems, self._keeps_duals = problems, keeps_duals
        start = None if guess is None else Start(guess)
        if start is None and self.task.resuming:
            start = await self._resume()
        start, self._solutions = start or self._warm_start(), list(self._finished)
        if len(self._solutions) == len(problems):
            self._journal.record(self._number, Entry(self._finished), self._iterations)
        await self._solve_rest(start)
        self._journal.passes += self._solver.operator.passes
        if has_separate_sides(self.task):
            last = self._solutions[-1].iterate.x(self.design)
            self._journal.remember(self._number, self.design.signal(last))
        return self._solutions

    async def _solve_rest(self, start: Start) -> None:
        """In runs where they work. Runs that lead nowhere are tried ever more rarely."""
        pause, next_try = 1, 0
        while (done := len(self._solutions)) < len(self._problems):
            offered = self._problems[done:] if done >= next_try else [self._problems[done]]
            end = await self._solver.solve(offered, start)
            if isinstance(end, Outcome):
                self._finish(end)
            else:
                pause = 1 if len(self._solutions) > done else tuning.RUN_PAUSE_GROWTH * pause
                next_try = len(self._solutions) + pause
            start = Start()

    def on_progress(self, x: Array, progress: Progress) -> None:
        present = self._journal.entry(self._number).present
        if progress.is_starting_point or present is None:
            present = Iterate.of(x, progress.iteration, progress.inner_lambda)
        else:
            present = replace(present, iteration=progress.iteration)
        entry = Entry(self._finished, present)
        self._journal.record(self._number, entry, self._iterations + progress.iteration)
        job, problem = self.task.job, self._problems[len(self._finished)]
        lambda_ = problem.lambda_ + problem.ridge if job.path or job.cv else None
        self._journal.show(self._number, self.design.signal(x), lambda_, progress.measures)

    def on_proof(self, proof: Proof) -> None:
        measures = {"residual": proof.residual, "gap": proof.gap, "nonzeros": proof.nonzeros}
        self.on_progress(self._solver.operator.working_set.whole_x(), Progress(1, 0.0, measures))
        self._finish(
            Outcome("optimal", 1, proof.objective, proof.residual, proof.gap, proof.dual_scale)
        )

    def _finish(self, outcome: Outcome) -> None:
        """The working set holds the answer to the next problem."""
        working_set = self._solver.operator.working_set
        outcome = outcome if self._keeps_duals else replace(outcome, flow=None)
        problem = self._problems[len(self._finished)]
        iterate = Iterate.of(working_set.whole_x(), outcome.iterations, outcome.inner_lambda)
        scale = outcome.dual_scale if self._keeps_duals else None
        dual = None if scale is None else scale * working_set.dual
        self._solutions.append(Solved(iterate, outcome, dual))
        # A lasso's dual vector is its residual, which the final check can form again.
        is_residual = problem.kind == "lasso" and not problem.image_shape
        self._finished.append(Solved(iterate, outcome, None if is_residual else dual))
        self._iterations += outcome.iterations
        self._journal.record(self._number, Entry(self._finished), self._iterations)

    async def _resume(self) -> Start | None:
        """Keep the problems that all nodes have finished. Gives where to begin the next."""
        task, entry = self.task, self._journal.entry(self._number)
        count = 0
        if task.job.path or task.job.cv or has_separate_sides(task):
            count = (await task.network.reduce(FinishedCount(len(entry.finished)))).count
        self._finished = list(entry.finished[:count])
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
        is_whole = given.ndim == 1 or self.task.job.joint
        signal = given if is_whole else given[:, min(self._side, given.shape[1] - 1)]
        return Start(self.design.solution(own_entries(self.task, signal)))
