"""The Poisson loss, for counts and rates: Σ exp(p) − b p."""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.losses.base import ConvexLoss, UnfitDataError

_REMEDY = "--loss poisson takes counts or rates, which are at least 0."
# A trial beyond it is cut back to it, and is still far worse than any fit of a b up to 1e50.
_LARGEST_PREDICTION = 150.0


class Poisson(ConvexLoss):
    is_likelihood = True

    def excess_and_residuals(self, predictions: Array, measurements: Array) -> tuple[Array, Array]:
        predictions = np.minimum(predictions, _LARGEST_PREDICTION)
        # With u = p − log b, the excess is b (exp(u) − 1 − u), which does not cancel near a fit.
        distances = predictions - _logarithms(measurements)
        growth = np.expm1(np.minimum(distances, 2 * _LARGEST_PREDICTION))
        means, is_counted = np.exp(predictions), measurements > 0
        excess = np.where(is_counted, measurements * (growth - distances), means)
        return excess, measurements - means

    def curvatures(self, predictions: Array, measurements: Array, damping: float) -> Array:
        means = np.exp(np.minimum(predictions, _LARGEST_PREDICTION))
        return np.asarray(means + damping * np.maximum(measurements - means, 0.0))

    def least(self, measurements: Array) -> Array:
        return np.asarray(measurements * (1 - _logarithms(measurements)))

    def resistance(self, directions: Array, measurements: Array) -> Array:
        return np.where(measurements > 0, np.abs(directions), np.maximum(directions, 0.0))

    def readings(self, measurements: Array) -> list[str]:
        if (measurements < 0).any():
            raise UnfitDataError(
                f"b holds a negative number, which is in that node's log. {_REMEDY}",
                detail=f"b holds {measurements.min():g}. {_REMEDY}",
            )
        return super().readings(measurements)


def _logarithms(measurements: Array) -> Array:
    """With 0 for a count of 0."""
    return np.asarray(np.log(np.where(measurements > 0, measurements, 1.0)))
