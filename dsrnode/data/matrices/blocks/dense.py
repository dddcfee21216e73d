"""A block whose entries are all stored."""

from __future__ import annotations

import math

import numpy as np

from dsrnode.data.matrices.blocks.base import Block, by_real_parts, spans
from dsrnode.problems.arrays import Array, Indices

# Single precision is turned to double in pieces. Only speed rests on their size: one should stay in
# the processor's cache, and hold enough columns to be worth a pass over the product.
_CACHED_ENTRIES = 1 << 16
_FEWEST_COLUMNS = 4


class DenseBlock(Block):
    """An array or memory map, of single or double precision, in either order."""

    is_dense = True

    def __init__(self, entries: Array) -> None:
        self.entries = np.asarray(entries)
        self.shape = entries.shape[0], entries.shape[1]
        self.is_complex = entries.dtype.kind == "c"
        self.entry_bytes = entries.dtype.itemsize

    @property
    def work(self) -> int:
        return self.entries.size

    def apply(self, x: Array) -> Array:
        return by_real_parts(self, lambda part: _double_product(self.entries, part), x)

    def adjoint(self, r: Array) -> Array:
        return by_real_parts(
            self, lambda part: _double_product(self.entries.T, part), r.conj()
        ).conj()

    def apply_each(self, xs: Array) -> Array:
        return by_real_parts(self, lambda part: _row_products(part, self.entries.T), xs)

    def adjoint_each(self, rs: Array) -> Array:
        return by_real_parts(self, lambda part: _row_products(part, self.entries), rs.conj()).conj()

    def rough_adjoint(self, r: Array, fraction: float = 1.0) -> Array:
        if fraction < 1:
            count = math.ceil(fraction * len(r))
            return DenseBlock(self.entries[:count]).rough_adjoint(r[:count] / math.sqrt(fraction))
        if self.entries.dtype != np.float32 or np.iscomplexobj(r):
            return self.adjoint(r)
        return single_product(self.entries.T, r)

    def strip(self, rows: slice) -> Array:
        return self.entries[rows].astype(self.dtype, copy=False)

    def columns(self, index: Indices) -> Block:
        return DenseBlock(self.entries[:, index].astype(self.dtype, copy=False))


def single_product(matrix: Array, vector: Array) -> Array:
    """A single-precision matrix times a real vector of any size, computed in single precision."""
    scale = float(np.abs(vector).max(initial=0.0)) or 1.0
    product = matrix @ (vector / scale).astype(np.float32)
    return np.asarray(np.multiply(product, scale, dtype=np.float64))


def _row_products(vectors: Array, matrix: Array) -> Array:
    """vectors @ matrix, with each product contiguous."""
    if matrix.dtype == np.result_type(matrix.dtype, np.float64):
        return np.asarray(vectors @ matrix)
    return np.ascontiguousarray(_double_product(matrix.T, vectors.T).T)


def _double_product(matrix: Array, vector: Array) -> Array:
    dtype = np.result_type(matrix.dtype, np.float64)
    if matrix.dtype == dtype:
        return np.asarray(matrix @ vector)
    rows, columns = matrix.shape
    product = np.zeros((rows, *vector.shape[1:]), dtype)
    if abs(matrix.strides[0]) >= abs(matrix.strides[1]):
        for span in spans(rows, columns, _CACHED_ENTRIES):
            product[span] = matrix[span].astype(dtype) @ vector
    else:
        for span in spans(columns, rows, max(_CACHED_ENTRIES, _FEWEST_COLUMNS * rows)):
            product += matrix[:, span].astype(dtype) @ vector[span]
    return product
