"""The lasso on the working set, as a correction d to the present x:

    min  ½ dᴴ(G + ridge) d − Re⟨gradient, d⟩ + Σ thresholds φ(x + d)

The gradient comes from A itself, so each solve refines the last, and the rounding in G never
limits the accuracy. d is kept apart from x, as it may be too small to change x and still
matter to the dual vector.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.problems.arrays import EPSILON, Array, Indices
from dsrnode.problems.penalties.base import Penalty
from dsrnode.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class Subproblem:
    x: Array
    gradient: Array  # of minus the smooth part: Aᴴr − ridge x
    penalty: Penalty
    thresholds: Array
    allowed: Array  # how far each entry may be from its optimality condition
    ridge: float = 0.0

    @classmethod
    def posed(
        cls,
        problem: Problem,
        columns: Indices,
        x: Array,
        correlations: Array,
        *,
        largest: Array,
        accuracy: float,
        lambda_: float | None = None,
    ) -> Subproblem:
        """`problem` on these columns, as a lasso at `lambda_` if that is not its own.

        `largest` bounds each correlation: it is ‖y‖ times the column's norm. `accuracy` is the
        share of its bound by which a correlation may miss its optimality condition.
        """
        thresholds = (problem.lambda_ if lambda_ is None else lambda_) * problem.weights[columns]
        if_free = max(tuning.FREE_ACCURACY * accuracy, EPSILON) * largest
        return cls(
            x=x,
            gradient=correlations - problem.ridge * x,
            penalty=problem.penalty.on(columns),
            thresholds=thresholds,
            allowed=np.where(thresholds > 0, accuracy * thresholds + EPSILON * largest, if_free),
            ridge=problem.ridge,
        )

    @property
    def correlations(self) -> Array:
        return np.asarray(self.gradient + self.ridge * self.x)

    def posed_at(self, x: Array, correlations: Array) -> Subproblem:
        return replace(self, x=x, gradient=correlations - self.ridge * x)

    def is_solved(self, squares: Array) -> bool:
        """Whether x needs no correction. `squares` is the diagonal of G."""
        return not self.count_unsettled(np.zeros_like(self.x), self.gradient, squares + self.ridge)

    def prox_step(self, trial: Array, rates: Array) -> Array:
        """The d for which x + d is the prox of x + trial, at steps of these lengths."""
        return self.penalty.prox_step(self.x, trial, self.thresholds_at(rates))

    def thresholds_at(self, rates: Array) -> Array:
        with np.errstate(over="ignore"):  # a prohibitive λ, on a column of zeros
            return np.asarray(rates * self.thresholds)

    def count_unsettled(self, step: Array, gradient: Array, diagonal: Array) -> int:
        """How many entries are further from optimal than allowed."""
        move = self.prox_step(step + gradient / diagonal, 1 / diagonal) - step
        return self.count_too_large(move, step, diagonal)

    def count_too_large(self, move: Array, step: Array, diagonal: Array) -> int:
        """The same, from the `move` that a proximal gradient step would add to `step`."""
        slack = self.allowed + tuning.FINEST_ACCURACY * diagonal * np.abs(step)
        return int(np.count_nonzero(np.abs(move) * diagonal > slack))

    def with_exact_zeros(self, step: Array, gradient: Array, diagonal: Array) -> Array:
        """`step`, with zeros in x + step where one more step would put them."""
        vanishes = self.prox_step(step + gradient / diagonal, 1 / diagonal) == -self.x
        step = np.where(vanishes, -self.x, step)
        if self.penalty.is_constraint:
            return self.penalty.prox_step(self.x, step, np.zeros(len(step)))
        return step


class Correction(NamedTuple):
    step: Array
    is_solved: bool  # whether it is as accurate as was asked


@dataclass
class Experience:
    """What one solve has learnt about the problem, for the next."""

    rate: float = 1.0  # the length of a gradient step, per unit of the diagonal
    reach: float = tuning.FIRST_REACH  # the same for a proximal step
    failures: int = 0  # of gradient steps, to finish within their budget
    prefers_direct: bool = False  # set once conjugate gradients have cost more than a direct solve
