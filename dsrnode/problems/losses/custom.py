"""A loss that is each node's own function."""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.losses.base import Loss, UnfitDataError

_REMEDY = "It must return a number, and an array shaped like the predictions."


class Custom(Loss):
    def evaluate(self, predictions: Array, measurements: Array) -> tuple[float, Array]:
        assert self.function is not None, "`readings` has refused a node without one"
        if not len(measurements):
            return 0.0, np.zeros(0)
        value, gradient = self.function(predictions.copy(), measurements)
        return float(value), np.array(gradient, float)

    def readings(self, measurements: Array) -> list[str]:
        if self.function is None:
            raise UnfitDataError(
                "--loss custom needs a function. Name one as `loss` under [data], or pass it."
            )
        first_side = measurements if measurements.ndim == 1 else measurements[:, 0]
        try:
            value, gradient = self.evaluate(np.zeros(len(first_side)), first_side)
        except Exception as error:  # the user's code
            raise UnfitDataError(
                f"the loss failed at x = 0, with an error that is in that node's log. {_REMEDY}",
                detail=f"the loss failed at x = 0 with {error!r:.200}",
            ) from None
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise UnfitDataError(f"the loss is not finite at x = 0. {_REMEDY}")
        if gradient.shape != first_side.shape:
            raise UnfitDataError(f"the loss gave a gradient of the wrong shape. {_REMEDY}")
        return super().readings(measurements)
