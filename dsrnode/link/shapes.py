"""Checks on arrays that have arrived. A message's type cannot say how long an array must be."""

from __future__ import annotations

import numpy as np

from dsrnode.link.codec import MalformedError
from dsrnode.problems.arrays import Array, Indices


def expect_array(array: Array, shape: tuple[int, ...], kind: str) -> Array:
    """The array, if it has this shape and this kind of dtype, by numpy's letter."""
    if array.shape != shape or array.dtype.kind != kind:
        raise MalformedError(
            f"an array of {array.dtype} and shape {array.shape} came in place of one of kind "
            f"{kind!r} and shape {shape}"
        )
    return array


def expect_reals(array: Array, *shape: int) -> Array:
    return expect_array(array, shape, "f")


def expect_indices(array: Array, length: int) -> Indices:
    """Indices into a vector of this length, widened so that arithmetic on them is safe."""
    are_indices = array.ndim == 1 and array.dtype.kind in "iu"
    if not are_indices or (array.size and not 0 <= array.min() <= array.max() < length):
        raise MalformedError(f"an array that is not a list of indices below {length}")
    return array.astype(np.intp)
