"""Any penalty, with the constraint x ≥ 0."""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.penalties.base import Penalty, Slopes


class Nonnegative(Penalty):
    is_constraint = True

    def __init__(self, penalty: Penalty) -> None:
        self._penalty, self.is_norm = penalty, penalty.is_norm

    def value(self, x: Array) -> Array:
        return np.where(x >= 0, self._penalty.value(x), np.inf)

    def prox(self, point: Array, thresholds: Array) -> Array:
        return np.maximum(self._penalty.prox(point, thresholds), 0.0)

    def dual_norm(self, correlations: Array) -> Array:
        return self._penalty.dual_norm(np.maximum(correlations, 0.0))

    def conjugate(self, correlations: Array) -> Array:
        return self._penalty.conjugate(np.maximum(correlations, 0.0))

    def prox_step(self, x: Array, trial: Array, thresholds: Array) -> Array:
        return np.maximum(self._penalty.prox_step(x, trial, thresholds), -x)

    def prox_slopes(self, point: Array, thresholds: Array) -> Slopes:
        return Slopes(self._penalty.prox_slopes(point, thresholds).along * (point > 0))

    def gradient(self, x: Array) -> Array:
        return self._penalty.gradient(x)
