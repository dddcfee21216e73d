"""Residuals and dual vectors, which have an entry for each row of the network, held at the root.

Each is share × r₀ − A z, for the residual r₀ of some x₀. With Aᴴr₀, ‖r₀‖² and products with AᴴA,
that gives all their correlations and inner products. Those cancel as the residual falls far below
r₀, so x₀ is moved up to x now and then.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsrnode.methods.auto.operators.working_set import DualUpdate
from dsrnode.problems.arrays import Array, inner


@dataclass(frozen=True, eq=False)
class RowVector:
    share: float
    z: Array
    correlations: Array

    def __add__(self, other: RowVector) -> RowVector:
        correlations = self.correlations + other.correlations
        return RowVector(self.share + other.share, self.z + other.z, correlations)

    def __sub__(self, other: RowVector) -> RowVector:
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> RowVector:
        return RowVector(factor * self.share, factor * self.z, factor * self.correlations)

    def as_update(self, step: Array) -> DualUpdate:
        """How the nodes form it, as x₀ takes this step."""
        return DualUpdate(keep=0.0, add=self.share, lift=self.share * step - self.z)


@dataclass(frozen=True, eq=False)
class RowSpace:
    origin: Array  # x₀
    correlations: Array  # Aᴴr₀
    squares: float  # ‖r₀‖²

    @property
    def first_residual(self) -> RowVector:
        return RowVector(1.0, np.zeros_like(self.origin), self.correlations)

    def residual(self, step: Array, product: Array) -> RowVector:
        """That of x₀ + step, from AᴴA times the step."""
        return RowVector(1.0, step, self.correlations - product)

    def inner(self, left: RowVector, right: RowVector) -> float:
        with_first = right.share * self.squares - inner(self.correlations, right.z)
        return left.share * with_first - inner(left.z, right.correlations)

    def norm(self, vector: RowVector) -> float:
        return math.sqrt(max(self.inner(vector, vector), 0.0))

    def adopt(self, vector: RowVector, residual: RowVector) -> RowVector:
        """A vector of an earlier space, in which `residual` was this space's r₀."""
        return vector + vector.share * (self.first_residual - residual)
