"""bp, bpdn and the lasso, as lassos on a growing set of columns, until the duality gap closes."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from dsrnode.data.matrices.each_side import shared_block
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.lasso import minimise
from dsrnode.methods.auto.inner.subproblem import Correction, Experience, Subproblem
from dsrnode.methods.auto.operators.operator import Correlations, Operator
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.operators.working_set import FOLLOW, DualUpdate
from dsrnode.methods.auto.solvers.assessment import Assessment, assess
from dsrnode.methods.auto.solvers.continuation import (
    Constrained,
    Continuation,
    Multipliers,
    continuation_for,
)
from dsrnode.methods.auto.solvers.outcome import OUT_OF_RANGE, SMALLEST_SQUARES, Iterations, Outcome
from dsrnode.methods.auto.solvers.stall import StallTest, remedy
from dsrnode.methods.duality import ORTHOGONAL
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.problem import Problem

TOO_HARD = "gradient steps are too slow"

# Statuses rest on these two.
_FAINTEST_CORRELATION = 1e-80  # per unit of ‖y‖; below it, x would overflow when squared
_RESIDUAL_ALONG_DUAL = 1 - 1e-9  # when so much of r lies along y, x has the least residual


class _SetChange(NamedTuple):
    dropped: Indices  # positions in the set
    added: Indices
    is_complete: bool  # whether `added` has all the columns that break their bounds


class WorkingSetMethod:
    """With the working set S, the dual vector y, and the λ of the present lasso:

    repeat: stop if x is feasible and the duality gap is within the tolerance
            λ ← the continuation's next value, if this lasso is solved well enough
            S ← S less idle columns, plus those whose c is nearest to its bound or past it
            x ← argmin of loss(A_S x) + λ penalty(x), by an inner solver
            c ← Aᴴy, where y is that lasso's residual                    one pass, one round
    """

    def __init__(
        self, operator: Operator, problem: Problem, iterations: Iterations, start: Correlations
    ) -> None:
        """`start` has the correlations of the present x's residual."""
        assert problem.loss.is_quadratic
        self.correlations = start  # the latest
        self._operator, self._problem, self._iterations = operator, problem, iterations
        self._experience = Experience(failures=int(operator.is_ill_conditioned))

    async def solve(self, inner_lambda: float = 0.0, *, ends_if_hard: bool = False) -> Outcome:
        """`inner_lambda` is the λ that an earlier attempt had come down to, or 0.

        With `ends_if_hard`, it stops with the reason `TOO_HARD` once gradient steps have failed.
        """
        operator, problem = self._operator, self._problem
        if problem.has_free_columns or problem.kind != "lasso":
            await operator.measure_columns()  # orthogonality is judged by them
        state = await assess(operator, problem, self.correlations)
        continuation = await continuation_for(operator, problem, state, inner_lambda)
        stall, is_solved, is_finest = StallTest(), bool(inner_lambda), False
        while not (outcome := self._ending(continuation, state)):
            if ends_if_hard and operator.is_ill_conditioned:
                outcome = state.outcome("stopped", self._iterations, TOO_HARD)
                break
            is_exhausted = is_finest and continuation.excess(state) <= 0
            distance = max(state.gap, continuation.violation(state))
            rounding = tuning.ROUNDING_GAP if is_solved else tuning.UNSOLVED_ROUNDING_GAP
            if cause := stall.observe(distance, is_exhausted and distance < rounding):
                advice = await remedy(operator)
                return state.outcome("stopped", self._iterations, f"{cause}; {advice}")
            if is_solved and is_exhausted:
                continuation.tighten()
            is_solved, is_finest = await self._iterate(continuation, state, is_solved)
            state = await assess(operator, problem, self.correlations)
            self._iterations.tick(state.measures(), continuation.lambda_)
        return replace(outcome, inner_lambda=continuation.lambda_)

    async def _iterate(
        self, continuation: Continuation, state: Assessment, was_solved: bool
    ) -> tuple[bool, bool]:
        """Whether the lasso on the set was solved, and whether to the finest accuracy."""
        operator = self._operator
        last_lambda, excess = continuation.lambda_, continuation.excess(state)
        dual = continuation.advance(state) if was_solved else FOLLOW
        # The multipliers change with λ, so their correlations keep their place among the bounds.
        change = await self._choose_set(state, last_lambda if dual.add else continuation.lambda_)
        correlations = await operator.change_set(change.dropped, change.added, dual)

        accuracy = continuation.accuracy
        # While columns are missing, accuracy that costs rounds would be wasted.
        if not change.is_complete:
            accuracy = max(accuracy, tuning.INCOMPLETE_ACCURACY * min(excess, tuning.MOST_EXCESS))
        elif was_solved and excess > tuning.LOOSE and not operator.inner_is_local:
            accuracy = max(accuracy, tuning.LOOSE * min(excess, tuning.MOST_EXCESS))
        is_finest = accuracy <= continuation.finest
        pose = partial(self._subproblem, state, continuation.lambda_, accuracy)
        subproblem = pose(correlations)
        step, is_solved = await self._solve_on_set(subproblem)
        drift = operator.gram_error * np.linalg.norm(step)
        if is_finest and is_solved and drift > subproblem.allowed.min(initial=np.inf):
            # The set's own columns correct a rounded Gram matrix, for far less than a pass.
            correlations = (await operator.correlate(Scope.SET, step)).values
            step, is_solved = await self._solve_on_set(pose(correlations))
        if self._experience.failures:
            operator.note_ill_conditioning()

        dual = FOLLOW
        if is_finest and isinstance(continuation, Multipliers):
            step, dual = self._without_vanishing_entries(step, continuation)
        self.correlations = await operator.correlate(self._scope(last_lambda), step, dual)
        return is_solved, is_finest

    def _ending(self, continuation: Continuation, state: Assessment) -> Outcome | None:
        problem, iterations, rows = self._problem, self._iterations, state.rows
        is_faint = 0 < rows.measurement_squares < SMALLEST_SQUARES or (
            problem.kind != "lasso" and 0 < state.ratio < _FAINTEST_CORRELATION * rows.dual_norm
        )
        if is_faint or not math.isfinite(state.gap + sum(rows)):
            return replace(state.outcome("stopped", iterations, OUT_OF_RANGE), gap=None)
        if continuation.is_met(state) and state.gap <= problem.tolerance:
            return state.outcome("optimal", iterations)
        if isinstance(continuation, Constrained) and state.cosine <= ORTHOGONAL and rows.dual_norm:
            # y is orthogonal to every column, so no x has a residual below its part along y.
            least = rows.residual_dual / rows.dual_norm
            if least > max(continuation.allowed_residual, _RESIDUAL_ALONG_DUAL * rows.residual):
                outcome = state.outcome("infeasible", iterations, self._why_infeasible(least))
                return replace(outcome, gap=None, dual_scale=1 / rows.dual_norm)
        if iterations.is_spent:
            return state.outcome("stopped", iterations, iterations.reason)
        return None

    def _why_infeasible(self, least_residual: float) -> str:
        sigma, sign = self._problem.sigma, " >= 0" if self._operator.task.job.nonnegative else ""
        wanted = f"sigma = {sigma:g}" if sigma else "0"
        return (
            f"no x{sign} has a residual below {least_residual:.6g}, which is above {wanted}; "
            "use --problem bpdn with a larger --sigma, or lasso"
        )

    async def _choose_set(self, state: Assessment, lambda_: float) -> _SetChange:
        operator, nonzeros = self._operator, state.columns.nonzeros
        penalty, bounds = self._problem.penalty, lambda_ * self._problem.weights
        # The larger the groups, the more closely their dual norms crowd below the bound.
        margin = (1 - tuning.NEAR_BOUND) / np.sqrt(penalty.group_sizes)
        scores = state.dual_norms - (1 - margin) * bounds
        is_idle = scores[operator.set_columns] < 0
        is_idle &= penalty.on(operator.set_columns).sizes(operator.x) == 0
        scores[operator.set_columns] = 0
        is_broken = scores > margin * bounds
        broken, idle = await operator.total(np.count_nonzero(is_broken), np.count_nonzero(is_idle))
        fewest = tuning.FEWEST_ADDED * operator.sides
        most = max(
            fewest,
            int(tuning.ADDED_PER_ROW * min(operator.rows, operator.columns)),
            int(nonzeros * (tuning.LOCAL_GROWTH if operator.inner_is_local else tuning.GROWTH)),
        )
        # A dense Gram matrix is only extended, so a column that it already covers costs little.
        has_room = operator.inner_is_local and shared_block(operator.working_set.block).is_dense
        most_idle = nonzeros * (tuning.IDLE_WITH_GRAM if has_room else tuning.IDLE)
        is_crowded = idle > max(most_idle, fewest)
        if has_room and not penalty.is_separable:
            # Groups can fill many more columns than there are rows, and outgrow that matrix.
            free = int(tuning.FULLEST_GRAM * operator.run_limits().columns) - len(operator.x)
            is_crowded |= most > free
            most = min(most, max(free + int(idle), fewest))
        # Whatever the weights, a column that breaks its bound comes before one that does not.
        scores[(scores > 0) & ~is_broken] *= tuning.MERELY_NEAR
        added = penalty.whole(await operator.largest(scores, most))
        return _SetChange(np.flatnonzero(is_idle & is_crowded), added, broken <= most)

    def _subproblem(
        self, state: Assessment, lambda_: float, accuracy: float, correlations: Array
    ) -> Subproblem:
        operator = self._operator
        return Subproblem.posed(
            self._problem,
            operator.set_columns,
            operator.x,
            correlations,
            largest=np.sqrt(operator.set_squares * state.rows.dual_squares),
            accuracy=accuracy,
            lambda_=lambda_,
        )

    async def _solve_on_set(self, subproblem: Subproblem) -> Correction:
        solver = partial(minimise, problem=subproblem, experience=self._experience)
        return await self._operator.run_inner(solver)

    def _without_vanishing_entries(
        self, step: Array, multipliers: Multipliers
    ) -> tuple[Array, DualUpdate]:
        """Some entries only hold a multiplier at its bound, and tend to 0 without reaching it.

        They are set to 0, and y stays what it would have been with them.
        """
        operator = self._operator
        x = operator.x + step
        negligible = multipliers.allowed_residual / (2 * math.sqrt(operator.rows))
        vanishing = x * (np.abs(x) * np.sqrt(operator.set_squares) < negligible)
        return np.where(vanishing != 0, -operator.x, step), DualUpdate(lift=-vanishing)

    def _scope(self, lambda_: float) -> Scope:
        """Exact where a bound is 0, or where rounding has come close to the bounds."""
        if self._problem.has_free_columns:
            return Scope.EXACT
        least_bound = lambda_ * self._problem.weights.min(initial=np.inf)
        is_blurred = self.correlations.error > tuning.BLURRED * least_bound
        is_late = self._iterations.count > tuning.EARLY_ITERATIONS
        return Scope.EXACT if is_blurred and is_late else Scope.BOUNDED
