"""What solvers know of a loss."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self, TypeAlias

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job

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

    def for_job(self, job: Job) -> Self:
        """A loss that has options reads them here."""
        return self

    @abstractmethod
    def evaluate(self, predictions: Array, measurements: Array) -> tuple[float, Array]:
        """The loss of these rows, and its gradient in the predictions."""

    def readings(self, measurements: Array) -> list[str]:
        """Those of the `ways` that these measurements fit. One way must fit at all nodes.

        Raises `UnfitDataError` if the loss cannot be used here at all.
        """
        return [*self.ways]


class ConvexLoss(Loss):
    """A loss that the lasso can take. Each method works row by row, and `predictions` may have a
    row for each of several x.
    """

    measure = "deviance"  # the name of twice the excess, as a mean over held-out rows
    is_likelihood = False  # whether it is minus a log-likelihood that has no other parameter

    @abstractmethod
    def excess_and_residuals(self, predictions: Array, measurements: Array) -> tuple[Array, Array]:
        """How far each row's loss is above the `least` that it could be, and minus its slope."""

    @abstractmethod
    def curvatures(self, predictions: Array, measurements: Array, damping: float) -> Array:
        """The second derivatives. As `damping` rises from 0 to 1, they become so large that
        Newton's steps are safe even far from the answer.
        """

    def least(self, measurements: Array) -> Array:
        """The greatest lower bound of each row's loss."""
        return np.zeros(len(measurements))

    def resistance(self, directions: Array, measurements: Array) -> Array:
        """0 where a row's loss never rises as its prediction goes on in this direction for ever,
        and otherwise the size of the direction.
        """
        return np.abs(directions)

    def evaluate(self, predictions: Array, measurements: Array) -> tuple[float, Array]:
        excess, residuals = self.excess_and_residuals(predictions, measurements)
        return float(excess.sum() + self.least(measurements).sum()), -residuals
