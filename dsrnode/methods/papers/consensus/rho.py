"""ρ, which sets how hard the copies of neighbours are pulled together: its start and its changes.

The papers fix ρ. But while the multipliers creep towards releasing a tiny entry of x, the copies
stand still, and a larger ρ shortens the wait. So ρ follows the ratio of how far the multipliers and
the copies have travelled. Changes grow rarer, so that the method can converge.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsrnode.errors import InputError
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array

# No status rests on any of these. A poor ρ costs iterations, and at worst ends as `stopped`.
_STIFFNESS = 4.0  # the best single value for the papers' problems, on sparse and dense graphs
# For the lasso, ρ follows λ only within these multiples of a typical correlation. It must not
# vanish with λ, nor grow with a λ that is far past the one at which x is 0.
_LEAST_LAMBDA, _MOST_LAMBDA = 0.05, 100
_REACH = 1e30  # of a given ρ, either side of the default; much more would overflow
_SHORTEST_WINDOW = 10  # iterations between changes, so that the last change has taken effect
_WINDOW_DIVISOR = 5  # later windows are the iterations so far over this, so changes die out
# The multipliers' travel over the copies'. Between these ρ stays, so that it does not oscillate.
_RAISE_ABOVE, _LOWER_BELOW = 4, 0.1
_LARGEST_RATIO = 16  # that counts: copies that stand quite still must not make ρ jump
_LOWERING = 0.5  # it undoes the smallest rise
_LEAST_RHO, _MOST_RHO = 1e-6, 1e9  # times its first value; inconsistent equations push for ever


class Travel(NamedTuple):
    """Distances since ρ was last reviewed, in the units of x."""

    copy: float
    multipliers: float


def default_rho(task: Task, typical_entry: float, matrix_squares: float, degrees: int) -> float:
    """An entry of a multiplier must reach about λ/P, by steps of ρ × degree × an entry of x.

    `matrix_squares` is ‖A‖_F², and `degrees` is the sum over all nodes. For `bp`, λ is 1.
    """
    lambda_ = 1.0
    if task.job.problem == "lasso":
        correlation = typical_entry * (matrix_squares or 1.0) / task.columns
        least, most = _LEAST_LAMBDA * correlation, _MOST_LAMBDA * correlation
        lambda_ = min(max(task.job.lambda_for(task.rows), least), most)
    return _STIFFNESS * lambda_ / (typical_entry * max(degrees, 1))


class Rho:
    """One node's ρ. Its `value` has the same bits at every node."""

    def __init__(self, given: float | None, default: float, degree: int) -> None:
        if given and not default / _REACH <= given <= default * _REACH:
            raise InputError(
                f"--rho {given:g} is too far from the scale of this data, which suggests "
                f"{default:.2g}. Give a value near that, or leave it out."
            )
        self.value = self._first = given or default
        self._is_fixed = bool(given)
        self._degree = degree
        self._review_at = _SHORTEST_WINDOW
        self._reviewed = self._position = np.zeros(1), np.zeros(1)  # each (x_p, γ_p)

    def travel(self, x: Array, multipliers: Array) -> Travel:
        """How far this node has come, now that it stands at `x` and `multipliers`."""
        self._position = x, multipliers
        earlier_x, earlier_multipliers = self._reviewed
        moved = float(np.linalg.norm(multipliers - earlier_multipliers))
        return Travel(float(np.linalg.norm(x - earlier_x)), moved / (self.value * self._degree))

    def adapt(self, iteration: int, longest: Travel) -> bool:
        """Given the longest travel of any node, change ρ if that is due. Returns whether it did."""
        if self._is_fixed or iteration < self._review_at:
            return False
        self._review_at = iteration + max(_SHORTEST_WINDOW, iteration // _WINDOW_DIVISOR)
        self._reviewed, before = self._position, self.value
        if longest.multipliers > _RAISE_ABOVE * longest.copy:
            ratio = longest.multipliers / longest.copy if longest.copy else math.inf
            factor = math.sqrt(min(_LARGEST_RATIO, ratio))
            self.value = min(factor * self.value, self._first * _MOST_RHO)
        elif longest.multipliers < _LOWER_BELOW * longest.copy:
            self.value = max(_LOWERING * self.value, self._first * _LEAST_RHO)
        return self.value != before
