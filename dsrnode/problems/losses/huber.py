"""Huber's loss: ½ r² for an error r of up to δ, and δ (|r| − ½ δ) beyond."""

from __future__ import annotations

from typing import Self

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job
from dsrnode.problems.losses.base import ConvexLoss


class Huber(ConvexLoss):
    measure = "Huber's squared error"
    delta = 1.0

    def for_job(self, job: Job) -> Self:
        self.delta = job.delta or self.delta
        return self

    def excess_and_residuals(self, predictions: Array, measurements: Array) -> tuple[Array, Array]:
        errors = measurements - predictions
        residuals = np.clip(errors, -self.delta, self.delta)
        return residuals * (errors - residuals / 2), residuals

    def curvatures(self, predictions: Array, measurements: Array, damping: float) -> Array:
        """At a damping of 1 they are those of the least parabola above the loss."""
        sizes = np.abs(measurements - predictions)
        return np.where(
            sizes <= self.delta, 1.0, damping * self.delta / np.maximum(sizes, self.delta)
        )
