"""Each convex problem as a series of lassos: which λ comes next, and how well to solve for it.

The operator's dual vector is always the residual of the present lasso. An *accuracy* is the share
of its bound by which a correlation may miss its optimality condition. The *excess* is the share by
which the worst column outside the working set breaks its bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.operator import Operator
from dsrnode.methods.auto.operators.working_set import FOLLOW, DualUpdate
from dsrnode.methods.auto.solvers.assessment import LEAST_RESIDUAL, Assessment, allowed_residual
from dsrnode.problems.arrays import EPSILON
from dsrnode.problems.problem import Problem

# How far past σ a residual may be, as a share of ‖b‖. Feasibility rests on it.
_RESIDUAL_ROUNDING = 4 * EPSILON


def final_accuracy(problem: Problem) -> float:
    """That of a lasso whose gap is to be within the tolerance."""
    return max(tuning.FINAL_ACCURACY * problem.tolerance, tuning.FINEST_ACCURACY)


class Continuation:
    """The lasso itself: λ comes down to its own value, if that is far off, and stays there."""

    def __init__(self, problem: Problem, lambda_: float) -> None:
        self.problem, self.lambda_ = problem, lambda_
        self.finest = final_accuracy(problem)
        self.accuracy = self._at_least_finest(0 if lambda_ == problem.lambda_ else tuning.LOOSE)

    def is_feasible(self, state: Assessment) -> bool:
        return True

    def is_met(self, state: Assessment) -> bool:
        """Whether x is feasible enough to be the answer."""
        return self.is_feasible(state)

    def violation(self, state: Assessment) -> float:
        """How far x is from feasible, relative to ‖b‖."""
        return 0.0

    def excess(self, state: Assessment) -> float:
        unit = self.problem.lambda_ if self.problem.kind == "lasso" else 1.0
        return state.outside_ratio * (unit / self.lambda_ if self.lambda_ else 1.0) - 1

    def tighten(self) -> None:
        """The finest accuracy has not been enough to close the gap."""
        self.finest = max(self.finest * tuning.TIGHTENING, tuning.FINEST_ACCURACY)
        self.accuracy = min(self.accuracy, self.finest)

    def advance(self, state: Assessment) -> DualUpdate:
        """Move on if the present lasso is solved well enough. Gives the next one's residual."""
        if self.excess(state) < tuning.DESCENT_EXCESS and self.lambda_ > self.problem.lambda_:
            self.lambda_ = max(self.problem.lambda_, tuning.DESCENT_FACTOR * self.lambda_)
            if self.lambda_ == self.problem.lambda_:
                self.accuracy = self.finest
        return FOLLOW

    def _at_least_finest(self, accuracy: float) -> float:
        return max(accuracy, self.finest)


class Constrained(Continuation):
    def __init__(self, problem: Problem, lambda_: float, allowed_residual: float) -> None:
        super().__init__(problem, lambda_)
        self.allowed_residual = allowed_residual

    def is_feasible(self, state: Assessment) -> bool:
        return state.rows.residual <= self.allowed_residual

    def violation(self, state: Assessment) -> float:
        return max(state.rows.residual - self.allowed_residual, 0.0) / state.rows.measurement_norm


class Multipliers(Constrained):
    """Ax = b by the method of multipliers: the next lasso has the measurements b + λy."""

    _last_residual = math.inf

    def is_met(self, state: Assessment) -> bool:
        """A tolerance may ask for more than rounding allows."""
        limit = self.problem.tolerance * state.rows.measurement_norm
        return self.is_feasible(state) and state.rows.residual <= limit

    def advance(self, state: Assessment) -> DualUpdate:
        if self.excess(state) > tuning.MULTIPLIER_EXCESS:
            return FOLLOW
        residual, is_feasible = state.rows.residual, self.is_feasible(state)
        progress, self._last_residual = residual / self._last_residual, residual or math.inf
        if is_feasible or 0 < progress < tuning.FAST_PROGRESS:
            factor = 1.0
        elif progress > tuning.SLOW_PROGRESS:
            factor = tuning.STEEP_CUT
        else:
            factor = tuning.MULTIPLIER_CUT
        self.lambda_ *= factor
        change = residual / (state.rows.dual_norm or 1.0)  # of the multipliers, relatively
        wanted = min(tuning.LOOSE, tuning.ACCURACY_PER_CHANGE * change)
        self.accuracy = self._at_least_finest(0 if is_feasible else wanted)
        return DualUpdate(keep=factor, add=1.0)


class _Trial(NamedTuple):
    lambda_: float
    residual: float


class RootFinding(Constrained):
    """‖Ax − b‖ = σ by a secant search for λ: while the support stays, ‖r‖² is linear in λ²."""

    def __init__(self, problem: Problem, lambda_: float, allowed_residual: float) -> None:
        super().__init__(problem, lambda_, allowed_residual)
        self._last: _Trial | None = None
        self._low, self._high = 0.0, math.inf  # λ is known to lie between these
        self._care = tuning.ACCURACY_PER_MISS

    def advance(self, state: Assessment) -> DualUpdate:
        sigma, trial = self.problem.sigma, _Trial(self.lambda_, state.rows.residual)
        # Aim inside the constraint, by as much as costs a third of the gap allowed.
        margin = self.problem.tolerance * state.columns.penalty * trial.lambda_ / (3 * sigma**2)
        target = sigma * (1 - min(margin, tuning.WIDEST_MARGIN))
        miss = abs(math.log(max(trial.residual / target, tuning.LEAST_RESIDUAL_RATIO)))
        enough = min(tuning.TRUSTED_ACCURACY * self._care * miss, tuning.COARSEST_TRIAL)
        # Below the right λ, groups enter in crowds, and would only make a low residual lower.
        is_far_below = trial.residual < tuning.OVERSHOT_RESIDUAL * target
        excess = (
            0.0 if is_far_below and not self.problem.penalty.is_separable else self.excess(state)
        )
        if max(excess, self.accuracy) > self._at_least_finest(enough):
            self.accuracy = self._at_least_finest(min(self.accuracy, self._care * miss))
            return FOLLOW
        self._narrow(trial, target, miss)
        self.lambda_, self._last = self._next_lambda(trial, target), trial
        # The secant method squares a small miss, so the next trial must be that much finer.
        wanted = self._care * miss * min(miss, tuning.COARSEST_TRIAL)
        self.accuracy = self._at_least_finest(min(tuning.LOOSE, wanted))
        return FOLLOW

    def _narrow(self, trial: _Trial, target: float, miss: float) -> None:
        is_too_high = trial.residual > target
        if is_too_high:
            self._high = trial.lambda_
        else:
            self._low = trial.lambda_
        if self._high < self._low * math.exp(miss / 2):
            # ‖r‖ grows no faster than λ, so an inexact solve has misplaced an end.
            self._low, self._high = (0.0, self._high) if is_too_high else (self._low, math.inf)
            self._care *= tuning.CARE_AFTER_MISPLACING

    def _next_lambda(self, trial: _Trial, target: float) -> float:
        last, (lambda_, residual) = self._last, trial
        slope = (residual / lambda_) ** 2  # the steepest that ‖r‖² can be in λ²
        if last and abs(last.lambda_ / lambda_ - 1) > tuning.LEAST_SECANT:
            secant = (residual**2 - last.residual**2) / (lambda_**2 - last.lambda_**2)
            # Near the least residual that any x has, the true slope is as small as one likes.
            slope = min(secant, slope) if secant > 0 else tuning.HIDDEN_SLOPE * slope
        is_flat = last is not None and residual > tuning.FLAT_RESIDUAL * last.residual
        least = lambda_ * (tuning.STEEP_CUT if is_flat else tuning.SECANT_CUT)
        squared = lambda_**2 + (target**2 - residual**2) / slope if slope else math.inf
        guess = min(math.sqrt(max(squared, least**2)), tuning.SECANT_RISE * lambda_)
        return guess if self._low <= guess <= self._high else math.sqrt(self._low * self._high)


async def continuation_for(
    operator: Operator, problem: Problem, state: Assessment, inner_lambda: float
) -> Continuation:
    """`inner_lambda` is the λ that an earlier attempt had come down to, or 0."""
    if problem.kind == "lasso":
        solved_for = state.ratio * problem.lambda_  # the least λ whose bounds y keeps
        return Continuation(problem, max(problem.lambda_, tuning.FIRST_DESCENT * solved_for))
    rows, objective = state.rows, state.columns.penalty
    guess = tuning.WARM_LAMBDA * rows.measurement_squares / objective if objective else 0.0
    lambda_ = max(tuning.FIRST_LAMBDA * state.ratio, inner_lambda or guess) or 1.0
    allowed = await allowed_residual(operator, problem, rows)
    least = LEAST_RESIDUAL * rows.measurement_norm
    if problem.sigma <= max(tuning.NEGLIGIBLE_SIGMA * allowed, least):
        return Multipliers(
            problem, lambda_, max(problem.sigma, least) if problem.sigma else allowed
        )
    allowed = problem.sigma + _RESIDUAL_ROUNDING * rows.measurement_norm
    search = RootFinding(problem, lambda_, allowed)
    # A resumed x may already solve its lasso well enough for the search to go on at once.
    search.accuracy = max(min(search.accuracy, abs(state.ratio / lambda_ - 1)), search.finest)
    return search
