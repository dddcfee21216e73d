"""The l1 norm: φ(x) = |x|, the modulus for complex x."""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.penalties.base import Penalty, Slopes


class L1(Penalty):
    takes_complex = True

    def value(self, x: Array) -> Array:
        return np.abs(x)

    def prox(self, point: Array, thresholds: Array) -> Array:
        """Soft thresholding."""
        return np.asarray(np.sign(point) * np.maximum(np.abs(point) - thresholds, 0))

    def dual_norm(self, correlations: Array) -> Array:
        return np.abs(correlations)

    def prox_step(self, x: Array, trial: Array, thresholds: Array) -> Array:
        point = x + trial
        with np.errstate(invalid="ignore"):  # an infinite threshold bars an entry
            return np.where(np.abs(point) > thresholds, trial - thresholds * np.sign(point), -x)

    def prox_slopes(self, point: Array, thresholds: Array) -> Slopes:
        sizes = np.abs(point)
        is_active = sizes > thresholds
        if not np.iscomplexobj(point):
            return Slopes(is_active * 1.0)
        across = np.where(is_active, sizes - thresholds, 0.0) / np.where(is_active, sizes, 1.0)
        return Slopes(is_active * 1.0, across, np.where(is_active, np.sign(point), 1.0))

    def gradient(self, x: Array) -> Array:
        return np.sign(x)
