"""What solvers know of a loss."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from dsrnode.problems.arrays import Array

# A user's own: (predictions, measurements) -> (the loss, its gradient in the predictions)
LossFunction: TypeAlias = Callable[[Array, Array], tuple[float, Array]]


class UnfitDataError(ValueError):
    """A loss cannot be used at this node. The message may travel, so it must hold no data."""

    def __init__(self, message: str, detail: str = "") -> None:
        super().__init__(message)
        self.detail = detail  # for this node's own log


class Loss(ABC):
    """How far the predictions Ax are from the measurements b: smooth, and a sum over the rows."""

    # Whether it is ½‖Ax − b‖², so that AᴴA is its curvature and centring removes an intercept.
    is_quadratic = False
    ways: tuple[str, ...] = ("numbers",)  # of writing b
    mixed_readings = "The nodes write b in different ways."  # the refusal, if no reading fits all

    def __init__(self, function: LossFunction | None = None) -> None:
        self.function = function  # the node's own, if it has one

    @abstractmethod
    def evaluate(self, predictions: Array, measurements: Array) -> tuple[float, Array]:
        """The loss of these rows, and its gradient in the predictions."""

    def readings(self, measurements: Array) -> list[str]:
        """Those of the `ways` that these measurements fit. One way must fit at all nodes.

        Raises `UnfitDataError` if the loss cannot be used here at all.
        """
        return [*self.ways]
