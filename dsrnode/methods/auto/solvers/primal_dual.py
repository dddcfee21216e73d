"""The convex problems on a matrix-free A, by primal-dual steps on all columns at once.

A product with an operator costs as much for a few columns as for all, so a working set saves
nothing there. For an answer that is not very sparse, such as a photograph, it only adds restarts.
"""

from __future__ import annotations

import math

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.operator import Correlations, Operator
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.operators.working_set import DualUpdate, Extrapolation
from dsrnode.methods.auto.solvers.assessment import Assessment, assess
from dsrnode.methods.auto.solvers.continuation import Continuation, continuation_for
from dsrnode.methods.auto.solvers.outcome import SMALLEST_SQUARES, Iterations, Outcome
from dsrnode.problems.arrays import inner
from dsrnode.problems.problem import Problem


async def suits_primal_dual(operator: Operator, problem: Problem, start: Correlations) -> bool:
    """The steps of a path start so near their answers that a working set serves them better."""
    task, squares = operator.task, start.sums.measurement_squares
    is_in_range = max(SMALLEST_SQUARES, problem.sigma**2) < squares < math.inf
    if task.job.path or task.job.cv or problem.has_free_columns or not is_in_range:
        return False
    if not (task.has_operator or task.job.basis):
        return False
    (operators,) = await operator.total(operator.working_set.block.is_matrix_free)
    return operators > 0


class PrimalDual:
    """Chambolle and Pock's method, over-relaxed. For orthonormal rows it is Douglas-Rachford's.

    With D the squared norms of the columns, L = ‖A D^−½‖², and the rates τ and s = 1 / (τ L):

    repeat: x ← prox(x̄ + τ D⁻¹ Aᴴȳ)
            v ← ȳ + s (2 r − r̄), where r = b − A x;  c ← Aᴴv             one pass, one round
            y ← v / (1 + s) for the lasso, and otherwise v shortened by s σ
            (x̄, ȳ, r̄) go past (x, y, r) by the relaxation
            now and then: stop if the gap is within the tolerance, and balance τ against s
    """

    def __init__(self, operator: Operator, problem: Problem, iterations: Iterations) -> None:
        assert problem.loss.is_quadratic and not problem.has_free_columns
        self._operator, self._problem, self._iterations = operator, problem, iterations
        self._radius = problem.sigma  # that the residual aims at

    async def solve(self, start: Correlations) -> Outcome | None:
        """None if progress is too slow, or would be.

        `start` has the correlations of the present x's residual.
        """
        operator, problem = self._operator, self._problem
        squares = await operator.measure_columns()
        state = await assess(operator, problem, start)
        goal = await continuation_for(operator, problem, state, 0.0)
        await operator.restrict_set(np.arange(len(squares)))
        # The eigenvalues add up to the number of columns. Steps are slow if few of them are large.
        unevenness = tuning.BPDN_UNEVENNESS if problem.sigma else tuning.UNEVENNESS
        most = unevenness * max(operator.columns / operator.rows, 1)
        eigenvalue = await _largest_eigenvalue(operator, start, most)
        if not eigenvalue <= most:
            return None
        # The first thresholds are a share of the largest entry that a gradient step would give.
        rate = tuning.FIRST_THRESHOLD * (state.ratio or 1.0) / eigenvalue
        steps = _Steps(operator, problem, eigenvalue, rate)
        scope, best, patience = Scope.ROUGH, math.inf, tuning.PRIMAL_DUAL_PATIENCE
        while patience and not self._iterations.is_spent:
            for _ in range(tuning.STEPS_PER_ASSESSMENT):
                found = await steps.take(scope, self._radius)
            state = await assess(operator, problem, found)
            if found.error and self._is_solved(goal, state):
                found = await operator.correlate(Scope.EXACT)
                state = await assess(operator, problem, found)
            self._iterations.tick(state.measures())
            if self._is_solved(goal, state):
                return state.outcome("optimal", self._iterations)
            distance = max(state.gap, goal.violation(state))
            if not state.rows.residual < tuning.RUNAWAY * state.rows.measurement_norm:
                # The power method has missed an eigenvalue. Such an x is a worse start than 0.
                await operator.correlate_residual(Scope.SET, -operator.x)
                break
            if not math.isfinite(distance):
                break
            is_gain = distance < best / 2
            best = distance if is_gain else best
            patience = tuning.PRIMAL_DUAL_PATIENCE if is_gain else patience - 1
            if distance < tuning.ROUGH_DISTANCE:
                scope = Scope.EXACT
            self._aim_inside(state)
            await steps.balance()
        return None

    def _is_solved(self, goal: Continuation, state: Assessment) -> bool:
        return state.gap <= self._problem.tolerance and goal.is_met(state)

    def _aim_inside(self, state: Assessment) -> None:
        """By as much as costs a third of the gap allowed, since iterates near σ from both sides."""
        problem, price = self._problem, state.certificate.dual_scale * state.rows.dual_norm
        if price:
            margin = problem.tolerance * state.columns.penalty / (3 * price)
            self._radius = problem.sigma - min(margin, tuning.WIDEST_INSIDE * problem.sigma)


async def _largest_eigenvalue(operator: Operator, start: Correlations, most: float) -> float:
    """Of A D⁻¹ Aᴴ, by the power method. It ends early once past `most`.

    For orthonormal rows, one step finds it.
    """
    squares, found = operator.set_squares, start
    estimate = 0.0
    for _ in range(tuning.POWER_STEPS):
        values = found.values[operator.set_columns]
        (size,) = await operator.total(inner(values, values / squares))
        before, estimate = estimate, size / (found.sums.dual_squares or 1.0)
        if not before * (1 + tuning.POWER_ACCURACY) < estimate <= most:
            return max(estimate, before) or 1.0
        lift = DualUpdate(keep=0.0, lift=values / squares / estimate)
        found = await operator.correlate(Scope.EXACT, dual=lift)
    return tuning.POWER_MARGIN * estimate


class _Steps:
    """The iterates at the holders of x. The nodes that hold rows keep ȳ and r̄."""

    def __init__(self, operator: Operator, problem: Problem, eigenvalue: float, rate: float):
        self._operator, self._problem, self._eigenvalue = operator, problem, eigenvalue
        self._squares, self._bounds = operator.set_squares, problem.bounds[operator.set_columns]
        self._penalty = problem.penalty.on(operator.set_columns)
        self._x = self._earlier_x = operator.x  # x̄
        self._correlations = self._earlier_correlations = np.zeros_like(operator.x)  # Aᴴȳ
        self._rate = rate  # τ
        self._scale: float | None = None  # of y to the nodes' v; None before the first step
        self._assessments, self._adaptivity = 0, tuning.FIRST_ADAPTIVITY

    async def take(self, scope: Scope, radius: float) -> Correlations:
        operator, problem, relaxation = self._operator, self._problem, tuning.RELAXATION
        rates, dual_rate = self._rate / self._squares, 1 / (self._rate * self._eigenvalue)
        point = self._x + rates * self._correlations
        if problem.ridge:
            point, rates = point / (1 + rates * problem.ridge), rates / (1 + rates * problem.ridge)
        x = self._penalty.prox(point, rates * self._bounds)
        shrinkage = 1 / (1 + dual_rate) if problem.kind == "lasso" else 1.0
        update = Extrapolation(self._scale, relaxation, dual_rate, shrinkage)
        found = await operator.correlate(
            scope, x - operator.x, DualUpdate(0.0, extrapolation=update)
        )
        self._scale = max(1 - dual_rate * radius / (found.sums.dual_norm or math.inf), 0.0)
        correlations = self._scale * found.values[operator.set_columns]
        self._x = self._x + relaxation * (x - self._x)
        self._correlations = self._correlations + relaxation * (correlations - self._correlations)
        return found

    async def balance(self) -> None:
        """Applegate and others' primal weight: τ follows how far x has moved beside y."""
        self._assessments += 1
        if self._assessments % tuning.ASSESSMENTS_PER_BALANCE:
            return
        move, change = self._x - self._earlier_x, self._correlations - self._earlier_correlations
        self._earlier_x, self._earlier_correlations = self._x, self._correlations
        primal, dual = await self._operator.total(
            inner(move, self._squares * move), inner(change, change / self._squares)
        )
        if primal and dual:
            balanced = tuning.PRIMAL_WEIGHT * math.sqrt(primal / dual)
            self._rate *= (balanced / self._rate) ** self._adaptivity
            self._adaptivity *= tuning.ADAPTIVITY_DECAY
