"""A path of lassos, solved in runs that share their rounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsrnode.link.messages import Message
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.subproblem import Subproblem
from dsrnode.methods.auto.operators.operator import Correlations, Operator, Proof
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.solvers.assessment import Assessment, assess, assess_all
from dsrnode.methods.auto.solvers.continuation import final_accuracy
from dsrnode.methods.auto.solvers.outcome import SMALLEST_SQUARES
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem


class RunsEnd(Message, frozen=True):
    """That the runs along a path have ended. It holds nothing."""


class _Sample(NamedTuple):
    """The correlations at one λ of the path, or of a solution there that lacked some columns."""

    lambda_: float
    correlations: Correlations


def suits_runs(operator: Operator, problems: Sequence[Problem]) -> bool:
    """Whether the next lassos lie close enough together to share their rounds."""
    limits = operator.run_limits()
    if len(problems) < 2 or not limits.columns:
        return False
    if limits.columns_are_free:  # then even a run of one takes fewer rounds than a single solve
        return problems[0].lambda_ > 0
    return 0 < problems[0].lambda_ <= _span(operator) * problems[1].lambda_


def _span(operator: Operator) -> float:
    """The factor by which λ may fall during one run."""
    return tuning.FREE_RUN_SPAN if operator.run_limits().columns_are_free else tuning.RUN_SPAN


class PathMethod:
    """For a falling series of λ, with the working set S:

    repeat: S ← the support, and the columns whose c is foretold to near its bound during the run
            X ← the solutions on S for a *run* of the next λ
            C ← Aᴴ(b − A X)                                              one pass, one round
            accept the solutions up to the first whose gap is above the tolerance

    It ends early at a problem that more columns would not solve, or that needs too many.
    """

    def __init__(self, operator: Operator, start: Correlations) -> None:
        """`start` has the correlations of the present x's residual."""
        self._operator = operator
        self._present = _Sample(0.0, start)  # with the λ that the present x solves
        self._nonzeros = start.nonzeros
        self._samples: list[_Sample] = []  # from the last pass, in the order of the path

    async def solve(self, problems: Sequence[Problem]) -> RunsEnd:
        operator, start = self._operator, self._present.correlations
        problems = [problem for problem in problems if problem.lambda_ > 0]
        if not SMALLEST_SQUARES < start.sums.measurement_squares < np.inf:
            return RunsEnd()
        if problems[0].has_free_columns:
            await operator.measure_columns()  # orthogonality is judged by them
        state = await assess(operator, problems[0], start)
        self._present = _Sample(state.ratio * problems[0].lambda_, start)
        self._samples, setbacks = [self._present], 0
        while problems and self._has_room() and setbacks <= tuning.RUN_SETBACKS:
            run = self._next_run(problems)
            states = await self._try(run)
            count = self._accept(run, states)
            lacks_columns = count < len(states) and states[count].outside_ratio > 1
            if count < len(run) and not lacks_columns:
                break
            problems, setbacks = problems[count:], 0 if count else setbacks + 1
        return RunsEnd()

    def _has_room(self) -> bool:
        needed = min(tuning.ROOM_PER_NONZERO * self._nonzeros + 1, self._operator.columns)
        return needed <= self._operator.run_limits().columns

    def _set_size(self) -> int:
        limits = self._operator.run_limits()
        wanted = (
            tuning.RUN_SET_PER_NONZERO * self._nonzeros
            + tuning.RUN_SET_EXTRA * self._operator.sides
        )
        return limits.columns if limits.columns_are_free else min(wanted, limits.columns)

    def _next_run(self, problems: Sequence[Problem]) -> Sequence[Problem]:
        operator = self._operator
        entries = operator.working_set.lanes * max(operator.rows, operator.columns)
        most = max(tuning.RUN_ENTRIES // entries, 1)
        if operator.run_limits().columns_are_free:
            most = min(most, tuning.MOST_LANES)
        elif operator.columns <= self._set_size():  # then no column can be missing
            return problems[:most]
        least_lambda = problems[0].lambda_ / _span(operator)
        return [problem for problem in problems[:most] if problem.lambda_ >= least_lambda]

    async def _try(self, run: Sequence[Problem]) -> list[Assessment]:
        """Of as many problems as the inner solver has solved on the new set."""
        operator, (level, present) = self._operator, self._present
        on_set = await self._change_set(run[-1])
        largest = np.sqrt(operator.set_squares * present.sums.dual_squares)
        accuracy, in_set, x = final_accuracy(run[0]), operator.set_columns, operator.x
        posed = [
            Subproblem.posed(problem, in_set, x, on_set, largest=largest, accuracy=accuracy)
            for problem in run
        ]
        shrinkages = [problem.lambda_ / max(level, problem.lambda_) for problem in run]
        xs = await operator.solve_run(posed, shrinkages)
        if not xs:
            return []
        run = run[: len(xs)]
        found = await operator.correlate_run(self._scope(run[-1]), np.array(xs))
        self._samples = [_Sample(p.lambda_, each) for p, each in zip(run, found, strict=True)]
        return await assess_all(operator, run, xs, found)

    def _accept(self, run: Sequence[Problem], states: Sequence[Assessment]) -> int:
        """How many solutions come before the first that is not proved."""
        proofs = []
        for problem, state in zip(run, states, strict=False):
            objective, gap, dual_scale = state.certificate
            if not gap <= problem.tolerance:
                break
            self._nonzeros = state.columns.nonzeros
            proofs.append(Proof(objective, state.rows.residual, gap, dual_scale, self._nonzeros))
        self._operator.accept(proofs)
        if proofs:
            self._present = self._samples[len(proofs) - 1]
            self._samples = self._samples[max(len(proofs) - 2, 0) :]
        return len(proofs)

    async def _change_set(self, last: Problem) -> Array:
        """For a run that ends at `last`. Gives the new set's correlations."""
        operator, size, limits = self._operator, self._set_size(), self._operator.run_limits()
        in_set, ratios = operator.set_columns, self._foretold_ratios(last)
        whole = last.penalty.whole
        support = whole(operator.support)
        ratios[support] = np.inf
        takes_any = limits.columns_are_free or operator.columns <= size
        is_wanted = np.zeros(len(ratios), bool)
        nearest = await operator.largest(ratios, size, -1 if takes_any else tuning.RUN_NEAR)
        is_wanted[whole(nearest)] = True
        is_wanted[support] = True
        idle = np.flatnonzero(~is_wanted[in_set])
        if not limits.columns_are_free:
            # A column that has been paid for may be needed again, so the nearest of them stay.
            room = min(int(tuning.RUN_SET_SLACK * size), limits.columns)
            kept = max(room - int(np.count_nonzero(is_wanted)), 0)
            idle = np.sort(idle[np.argsort(-ratios[in_set[idle]], kind="stable")[kept:]])
            idle = last.penalty.on(in_set).whole(idle)
        is_wanted[in_set] = False
        return await operator.change_set(idle, np.flatnonzero(is_wanted))

    def _foretold_ratios(self, last: Problem) -> Array:
        """How near its bound each column comes, from here to the end of the run.

        Correlations are straight in λ while the support stays, so the last two are extended.
        """
        dual_norm, ratios = last.penalty.dual_norm, np.zeros(len(last.weights))
        for lambda_, correlations in self._samples:
            norms = dual_norm(correlations.values) + correlations.error
            np.maximum(ratios, norms / max(lambda_, last.lambda_), out=ratios)
        (earlier, before), (later, after) = self._samples[-2:][0], self._samples[-1]
        if earlier > later > last.lambda_:
            slopes = (before.values - after.values) / (earlier - later)
            extended = (after.values - (later - last.lambda_) * slopes) / last.lambda_
            trust = tuning.EXTENSION_TRUST
            foretold = trust * extended + (1 - trust) * after.values / later
            np.maximum(ratios, dual_norm(foretold), out=ratios)
        is_free = last.weights == 0
        return np.where(is_free, np.inf, ratios / np.where(is_free, 1.0, last.weights))

    def _scope(self, last: Problem) -> Scope:
        """Exact where a bound is 0, or where rounding has come close to the bounds."""
        error = self._samples[-1].correlations.error
        is_blurred = error > tuning.BLURRED * last.bounds.min(initial=np.inf)
        return Scope.EXACT if last.has_free_columns or is_blurred else Scope.BOUNDED
