"""Least squares: ½‖Ax − b‖²."""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.losses.base import ConvexLoss


class Squares(ConvexLoss):
    is_quadratic = True
    measure = "squared error"

    def evaluate(self, predictions: Array, measurements: Array) -> tuple[float, Array]:
        errors = predictions - measurements
        return inner(errors, errors) / 2, errors

    def excess_and_residuals(self, predictions: Array, measurements: Array) -> tuple[Array, Array]:
        residuals = measurements - predictions
        return residuals**2 / 2, residuals

    def curvatures(self, predictions: Array, measurements: Array, damping: float) -> Array:
        return np.ones_like(predictions)
