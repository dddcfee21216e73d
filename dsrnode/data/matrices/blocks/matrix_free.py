"""Blocks that are known only by their products, and estimates of their columns' norms."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from dsrnode.abandonment import stop_if_abandoned
from dsrnode.data.matrices.blocks.base import Block, Traits, by_real_parts
from dsrnode.problems.arrays import Array

# Only speed rests on these numbers.
_FEW_PROBES, _MANY_PROBES = 4, 32  # estimate a column's squared norm to 70% and to 25%
# Multiples of the median that few probes of equal columns leave with odds of 1e-11 for each.
_EVEN_SQUARES = 1e-6, 30.0
# An operator's cost is unknown, so it is taken for a few fast transforms of its input and output.
_WORK_PER_ROW_OR_COLUMN = 200


class MatrixFree(Block):
    """A block that is known only by its products."""

    is_matrix_free = True

    def squares(self) -> Array:
        return self._squares.copy()

    @cached_property
    def _squares(self) -> Array:
        return estimated_squares(self)


class OperatorBlock(MatrixFree):
    """A scipy or PyLops `LinearOperator`."""

    def __init__(self, operator: Any) -> None:
        self.operator = operator
        self.shape = int(operator.shape[0]), int(operator.shape[1])
        self.is_complex = np.dtype(operator.dtype).kind == "c"
        self.traits = getattr(operator, "traits", Traits())  # left by `checked_operator`

    @property
    def work(self) -> int:
        return _WORK_PER_ROW_OR_COLUMN * sum(self.shape)

    def apply(self, x: Array) -> Array:
        return self._call(self.operator.matvec, x, self.shape[0])

    def adjoint(self, r: Array) -> Array:
        return self._call(self.operator.rmatvec, r, self.shape[1])

    def _call(self, function: Callable[[Array], Array], vector: Array, length: int) -> Array:
        def product(part: Array) -> Array:
            stop_if_abandoned()
            if not self.shape[0] or not self.shape[1]:
                return np.zeros(length, self.dtype)
            # Copies, as a user's function may write to its argument or reuse its result.
            return np.array(function(np.array(part, self.dtype)), self.dtype).reshape(length)

        return by_real_parts(self, product, vector)


def probed_squares(block: Block, probes: int = _FEW_PROBES) -> Array:
    """An unbiased estimate of each column's squared norm, from random products."""
    rng, total = np.random.default_rng(0), np.zeros(block.shape[1])
    for _ in range(probes):
        probe = rng.standard_normal(block.shape[0])
        if block.traits.is_real_linear:  # it may be blind to a real vector
            probe = (probe + 1j * rng.standard_normal(len(probe))) / math.sqrt(2)
        total += np.abs(block.adjoint(probe)) ** 2
    return total / probes


def estimated_squares(block: Block) -> Array:
    """Squared norms to scale columns by: their mean, unless they plainly differ."""
    squares = probed_squares(block)
    present = squares[squares > 0]
    if not len(present):
        return squares
    low, high = np.median(present) * np.array(_EVEN_SQUARES)
    if low < present.min() and present.max() < high:
        return np.full(len(squares), present.mean())
    return probed_squares(block, _MANY_PROBES)
