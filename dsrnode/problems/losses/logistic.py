"""The logistic loss: Σ log(1 + exp(−s p)), where s is 1 for a positive label and −1 otherwise."""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.losses.base import ConvexLoss, UnfitDataError

_LABELS = {"0 and 1": (0, 1), "-1 and 1": (-1, 1)}
_REMEDY = "--loss logistic takes the labels 0 and 1, or -1 and 1."
_TO_CUT = "To count every value above 0 as 1, add --positive-above 0."
_LARGEST_ERROR = 50.0


class Logistic(ConvexLoss):
    is_likelihood = True
    ways = tuple(_LABELS)
    mixed_readings = f"b holds both -1 and 0. {_REMEDY}"

    def excess_and_residuals(self, predictions: Array, measurements: Array) -> tuple[Array, Array]:
        signs = _signs(measurements)
        errors = -signs * predictions
        # Past the cap, the loss is the error itself to the last bit.
        odds = np.exp(np.minimum(errors, _LARGEST_ERROR))
        return np.maximum(np.log1p(odds), errors), signs * odds / (1 + odds)

    def curvatures(self, predictions: Array, measurements: Array, damping: float) -> Array:
        odds = np.exp(np.minimum(-_signs(measurements) * predictions, _LARGEST_ERROR))
        return np.asarray(odds / (1 + odds) * (1 / (1 + odds) + damping))

    def resistance(self, directions: Array, measurements: Array) -> Array:
        return np.asarray(np.maximum(-_signs(measurements) * directions, 0.0))

    def readings(self, measurements: Array) -> list[str]:
        others = measurements[~np.isin(measurements, (-1, 0, 1))]
        if len(others):
            raise UnfitDataError(
                f"b holds another label, which is in that node's log. {_REMEDY} {_TO_CUT}",
                detail=f"b holds {others[0]:g}. {_REMEDY} {_TO_CUT}",
            )
        return [name for name, labels in _LABELS.items() if np.isin(measurements, labels).all()]


def _signs(measurements: Array) -> Array:
    return np.asarray(2.0 * (measurements > 0) - 1)
