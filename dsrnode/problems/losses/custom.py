"""A loss that is each node's own function."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.losses.base import Loss, UnfitDataError

_REMEDY = "It must return a number, and an array shaped like the predictions."

# From x = 0, relative to the largest measurement. A right gradient mostly needs only the first.
_PROBE_STEPS = 0.1 ** np.arange(1, 13)
_ROUNDING = 1e-13  # relative; a smaller change of the loss shows nothing
_SAME_RATE = 0.1  # relative; how nearly two steps must agree on the slope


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
        if self._has_wrong_sign(value, gradient, first_side):
            raise UnfitDataError(
                "the loss's gradient has the wrong sign: at x = 0 the loss falls along it, and "
                "not against it. Return the derivative in the predictions, which for least "
                "squares is predictions - measurements."
            )
        return super().readings(measurements)

    def _has_wrong_sign(self, value: float, gradient: Array, measurements: Array) -> bool:
        """Whether that is certain, given the loss and its gradient at x = 0."""
        if not gradient.any():
            return False
        direction = gradient / np.abs(gradient).max()
        steps = _PROBE_STEPS * (np.abs(measurements).max() or 1.0)

        def fall(step: float) -> float:
            try:
                with np.errstate(all="ignore"):
                    drop = value - self.evaluate(step * direction, measurements)[0]
            except Exception:  # the user's code, which need not be defined everywhere
                return 0.0
            return drop if drop > _ROUNDING * abs(value) else 0.0

        if any(fall(-step) for step in steps):
            return False
        # A loss that is not convex may also fall beyond a hill, but not in proportion to the step.
        rates = [fall(step) / step for step in steps]
        return any(abs(first - second) < _SAME_RATE * second for first, second in pairwise(rates))
