"""A Hermitian matrix as the half that is sent."""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array


def lower_half(square: Array, *, with_diagonal: bool) -> Array:
    return np.asarray(square[_mask(len(square), with_diagonal)])


def from_lower_half(half: Array, size: int, *, with_diagonal: bool) -> Array:
    square, lower = np.zeros((size, size), half.dtype), _mask(size, with_diagonal)
    square.T[lower] = half.conj()
    square[lower] = half
    return square


def _mask(size: int, with_diagonal: bool) -> Array:
    return np.tri(size, k=0 if with_diagonal else -1, dtype=bool)
