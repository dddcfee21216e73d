"""The logistic loss: Σ log(1 + exp(−s p)), where s is 1 for a positive label and −1 otherwise."""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.losses.base import Loss, UnfitDataError

_LABELS = {"0 and 1": (0, 1), "-1 and 1": (-1, 1)}
_REMEDY = "--loss logistic takes the labels 0 and 1, or -1 and 1."


class Logistic(Loss):
    ways = tuple(_LABELS)
    mixed_readings = f"b holds both -1 and 0. {_REMEDY}"

    def evaluate(self, predictions: Array, measurements: Array) -> tuple[float, Array]:
        signs = np.where(measurements > 0, 1.0, -1.0)
        margins = signs * predictions
        return float(np.logaddexp(0, -margins).sum()), -signs * np.exp(-np.logaddexp(0, margins))

    def readings(self, measurements: Array) -> list[str]:
        others = measurements[~np.isin(measurements, (-1, 0, 1))]
        if len(others):
            raise UnfitDataError(
                f"b holds another label, which is in that node's log. {_REMEDY}",
                detail=f"b holds {others[0]:g}. {_REMEDY}",
            )
        return [name for name, labels in _LABELS.items() if np.isin(measurements, labels).all()]
