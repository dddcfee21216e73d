"""The lasso on the working set, as a correction d to the present x:

    min  ½ dᴴ(G + ridge) d − Re⟨gradient, d⟩ + Σ thresholds φ(x + d)

The gradient comes from A itself, so each solve refines the last, and the rounding in G never
limits the accuracy. d is kept apart from x, as it may be too small to change x and still
matter to the dual vector.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.problems.arrays import Array
from dsrnode.problems.penalties.base import Penalty


@dataclass(frozen=True, eq=False)
class Subproblem:
    x: Array
    gradient: Array  # of minus the smooth part: Aᴴr − ridge x
    penalty: Penalty
    thresholds: Array
    allowed: Array  # how far each entry may be from its optimality condition
    ridge: float = 0.0

    def prox_step(self, trial: Array, rates: Array) -> Array:
        """The d for which x + d is the prox of x + trial, at steps of these lengths."""
        return self.penalty.prox_step(self.x, trial, rates * self.thresholds)

    def count_unsettled(self, step: Array, gradient: Array, diagonal: Array) -> int:
        """How many entries are further from optimal than allowed."""
        move = self.prox_step(step + gradient / diagonal, 1 / diagonal) - step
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
