"""Least squares: ½‖Ax − b‖²."""

from __future__ import annotations

from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.losses.base import Loss


class Squares(Loss):
    is_quadratic = True

    def evaluate(self, predictions: Array, measurements: Array) -> tuple[float, Array]:
        errors = predictions - measurements
        return inner(errors, errors) / 2, errors
