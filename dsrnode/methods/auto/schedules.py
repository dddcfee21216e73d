"""Each convex problem as a series of lassos: which λ comes next, and how well to solve for it.

The operator's dual vector is always the residual of the present lasso.
"""

from __future__ import annotations

import math

from dsrnode.methods.auto.verdict import Verdict
from dsrnode.problems.certificates import Problem

_LOOSE = 0.02  # the relative accuracy of a lasso that is only a stop on the way
_FINEST = 1e-15
_FLAT = 1e-6  # of the steepest slope: stands in for one that inexact solves have hidden


class Schedule:
    """The lasso itself: λ comes down to its own value, if that is far off, and stays there."""

    def __init__(self, problem: Problem, weight: float) -> None:
        self.problem, self.weight = problem, weight
        self.finest = max(0.3 * problem.tolerance, _FINEST)
        self.accuracy = self.finest if weight == problem.lambda_ else max(_LOOSE, self.finest)

    def is_feasible(self, verdict: Verdict) -> bool:
        return True

    def violation(self, verdict: Verdict) -> float:
        """How far x is from feasible, relative to ‖b‖."""
        return 0.0

    def tighten(self) -> None:
        self.finest = max(self.finest / 10, _FINEST)
        self.accuracy = min(self.accuracy, self.finest)

    def advance(self, verdict: Verdict, excess: float) -> tuple[float, float]:
        """Move on if the present lasso, whose bounds are broken by `excess`, is solved well enough.

        Gives `keep` and `add` for the next one's residual.
        """
        if excess < 5 and self.weight > self.problem.lambda_:
            self.weight = max(self.problem.lambda_, 0.1 * self.weight)
            if self.weight == self.problem.lambda_:
                self.accuracy = self.finest
        return 1, 0


class Constrained(Schedule):
    def __init__(self, problem: Problem, weight: float, allowed: float) -> None:
        super().__init__(problem, weight)
        self.allowed = allowed

    def is_feasible(self, verdict: Verdict) -> bool:
        return verdict.residual <= self.allowed

    def violation(self, verdict: Verdict) -> float:
        return max(verdict.residual - self.allowed, 0.0) / math.sqrt(verdict.rows.bb)


class Multipliers(Constrained):
    """Ax = b by the method of multipliers: the next lasso has the measurements b + λy."""

    _last_residual = math.inf

    def advance(self, verdict: Verdict, excess: float) -> tuple[float, float]:
        if excess > 0.3:
            return 1, 0
        progress, self._last_residual = verdict.residual / self._last_residual, verdict.residual
        factor = 0.02 if progress > 0.9 else 0.25
        if self.is_feasible(verdict) or 0 < progress < 0.02:
            factor = 1.0
        self._last_residual = self._last_residual or math.inf
        self.weight *= factor
        change = verdict.residual / (math.sqrt(verdict.rows.yy) or 1.0)
        self.accuracy = max(min(_LOOSE, 0.01 * change), self.finest)
        if self.is_feasible(verdict):
            self.accuracy = self.finest
        return factor, 1


class Pareto(Constrained):
    """‖Ax − b‖ = σ by a secant search for λ: while the support stays, ‖r‖² is linear in λ²."""

    def __init__(self, problem: Problem, weight: float, allowed: float) -> None:
        super().__init__(problem, weight, allowed)
        self._last: tuple[float, float] | None = None
        self._low, self._high = 0.0, math.inf
        self._care = 0.01

    def advance(self, verdict: Verdict, excess: float) -> tuple[float, float]:
        sigma, weight, residual = self.problem.sigma, self.weight, verdict.residual
        # Aim inside the constraint, by as much as costs a third of the gap allowed.
        margin = self.problem.tolerance * verdict.columns.l1 * weight / (3 * sigma**2)
        target = sigma * (1 - min(margin, 1e-3))
        miss = abs(math.log(max(residual / target, 1e-3)))
        if max(excess, self.accuracy) > max(min(10 * self._care * miss, 0.3), self.finest):
            self.accuracy = max(min(self.accuracy, self._care * miss), self.finest)
            return 1, 0
        if residual > target:
            self._high = weight
        else:
            self._low = weight
        if self._high < self._low * math.exp(miss / 2):
            # ‖r‖ grows no faster than λ, so an inexact solve has misplaced an end.
            self._low, self._high = (0.0, weight) if residual > target else (weight, math.inf)
            self._care /= 4
        slope = (residual / weight) ** 2
        if self._last and abs(self._last[0] / weight - 1) > 1e-11:  # or rounding sets the slope
            secant = (residual**2 - self._last[1] ** 2) / (weight**2 - self._last[0] ** 2)
            # Near the least residual that any x has, the true slope is as small as one likes.
            slope = min(secant, slope) if secant > 0 else _FLAT * slope
        least = 0.02 if self._last and residual > 0.99 * self._last[1] else 0.15
        squared = weight**2 + (target**2 - residual**2) / slope if slope else math.inf
        self.weight = min(math.sqrt(max(squared, (least * weight) ** 2)), 10 * weight)
        if not self._low <= self.weight <= self._high:
            self.weight = math.sqrt(self._low * self._high)
        self._last = weight, residual
        self.accuracy = max(min(_LOOSE, self._care * miss * min(miss, 0.3)), self.finest)
        return 1, 0
