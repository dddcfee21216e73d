"""The group norm Σ_g √|g| ‖x_g‖₂, which keeps or drops the entries of a group together.

It is written entry by entry, as the other penalties are: φ_j(x) is the root mean square of x over
j's group. Then Σ_j φ_j is the group norm, and the dual norm is that same root mean square.
"""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.penalties.base import Penalty, Slopes
from dsrnode.problems.penalties.grouping import Grouping

_PROX_ACCURACY = 1e-10  # of Newton's last step but one; the last then leaves only rounding
_PROX_STEPS = 50  # one is exact for equal thresholds, and very unequal ones take about ten
_THRESHOLD_RANGE = 1e-300, 1e300  # spares the cases 0 / 0 and 0 × ∞


class GroupNorm(Penalty):
    takes_complex = True
    is_separable = False

    def __init__(self, grouping: Grouping) -> None:
        self._grouping = grouping

    def on(self, columns: Indices) -> Penalty:
        return type(self)(self._grouping.on(columns))

    def whole(self, columns: Indices) -> Indices:
        return self._grouping.whole(columns)

    def sizes(self, values: Array) -> Array:
        grouping = self._grouping
        return grouping.spread(np.sqrt(grouping.means(np.abs(values) ** 2)))

    @property
    def group_sizes(self) -> Array:
        return self._grouping.spread(self._grouping.counts)

    def largest_dual_norm(self, size: float) -> float:
        return size

    def value(self, x: Array) -> Array:
        return self.sizes(x)

    def dual_norm(self, correlations: Array) -> Array:
        return self.sizes(correlations)

    def prox(self, point: Array, thresholds: Array) -> Array:
        """A group's thresholds may differ, as the lengths of its entries' steps do."""
        kept, _ = self._shares(point, thresholds)
        return np.asarray(kept * point)

    def prox_step(self, x: Array, trial: Array, thresholds: Array) -> Array:
        point = x + trial
        kept, lost = self._shares(point, thresholds)
        return np.where(kept > 0, trial - lost * point, -x)

    def prox_slopes(self, point: Array, thresholds: Array) -> Slopes:
        kept, _ = self._shares(point, thresholds)
        grouping, x = self._grouping, kept * point
        lengths = grouping.spread(np.sqrt(grouping.sums(np.abs(x) ** 2)))
        return Slopes(kept, phase=x / np.where(lengths > 0, lengths, 1.0), grouping=grouping)

    def _shares(self, point: Array, thresholds: Array) -> tuple[Array, Array]:
        """How much of each entry the prox keeps, s / (s + t), and how much it takes off.

        s is the size of the group's prox, and solves mean(|point|² / (s + t)²) = 1. That mean to
        the power −½ is concave in s and nearly straight, so Newton's steps rise to s from below.
        """
        grouping, squares = self._grouping, np.abs(point) ** 2
        thresholds = np.clip(thresholds, *_THRESHOLD_RANGE)
        with np.errstate(all="ignore"):
            mean_squares = grouping.means(squares)
            typical = grouping.means(squares * thresholds) / mean_squares
            sizes = np.fmax(np.sqrt(mean_squares) - typical, 0.0)  # too small, by Jensen
            for _ in range(_PROX_STEPS):
                totals = grouping.spread(sizes) + thresholds
                ratios = squares / totals / totals
                means = grouping.means(ratios)
                step = means * (np.sqrt(means) - 1) / grouping.means(ratios / totals)
                sizes = sizes + np.fmax(step, 0.0)
                if not (means > 1 + _PROX_ACCURACY).any():
                    break
        sizes = grouping.spread(sizes)
        totals = sizes + thresholds
        return sizes / totals, thresholds / totals


class NonnegativeGroupNorm(GroupNorm):
    """The same with x ≥ 0. Negative entries go before a group shrinks, not after."""

    takes_complex = False
    is_constraint = True

    def value(self, x: Array) -> Array:
        return np.where(x >= 0, self.sizes(x), np.inf)

    def dual_norm(self, correlations: Array) -> Array:
        return self.sizes(np.maximum(correlations, 0.0))

    def prox_step(self, x: Array, trial: Array, thresholds: Array) -> Array:
        return np.maximum(super().prox_step(x, trial, thresholds), -x)

    def _shares(self, point: Array, thresholds: Array) -> tuple[Array, Array]:
        kept, lost = super()._shares(np.maximum(point, 0.0), thresholds)
        return kept * (point > 0), lost
