"""A block of which only the nonzero entries are stored."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from dsrnode.data.matrices.blocks.base import STRIP_ENTRIES, Block, Deviations, by_real_parts, spans
from dsrnode.problems.arrays import Array, Indices

# Only speed and memory rest on these two.
_WORK_PER_ENTRY = 4  # in dense multiplications, since each entry is reached through an index
_SECOND_COPY_BYTES = 48e6  # the most memory that is spent on a faster adjoint

_INDEX_BYTES = np.dtype(np.int32).itemsize


class SparseBlock(Block):
    """A scipy sparse matrix, which stays sparse."""

    def __init__(self, entries: Any) -> None:
        self.shape = entries.shape
        self.is_complex = entries.dtype.kind == "c"
        compressed = entries if entries.format in ("csr", "csc") else entries.tocsr()
        self.entries = compressed.astype(self.dtype, copy=False)

    @property
    def work(self) -> int:
        return int(_WORK_PER_ENTRY * self.entries.nnz + sum(self.shape))

    def apply(self, x: Array) -> Array:
        return by_real_parts(self, self.entries.__matmul__, x)

    def adjoint(self, r: Array) -> Array:
        return by_real_parts(self, self._transposed.__matmul__, r.conj()).conj()

    def apply_each(self, xs: Array) -> Array:
        return np.ascontiguousarray(self.apply(xs.T).T)

    def adjoint_each(self, rs: Array) -> Array:
        return np.ascontiguousarray(self.adjoint(rs.T).T)

    @cached_property
    def _transposed(self) -> Any:
        # A wide block that is stored by rows scatters its work over memory, so a small one is
        # stored a second time, by columns.
        copy_bytes = self.entries.nnz * (self.entries.dtype.itemsize + _INDEX_BYTES)
        is_small = copy_bytes <= _SECOND_COPY_BYTES
        is_wide = self.shape[1] > self.shape[0]
        return (self.entries.tocsc() if is_small and is_wide else self.entries).T

    def dense(self) -> Array:
        return np.asarray(self.entries.toarray())

    def strip(self, rows: slice) -> Array:
        return np.asarray(self.entries[rows].toarray())

    def columns(self, index: Indices) -> Block:
        return SparseBlock(self._transposed.T[:, index].tocsc())

    def squares(self) -> Array:
        return np.asarray(self.entries.multiply(self.entries.conj()).sum(axis=0)).real.ravel()

    def deviations(self, anchors: Array, used: Array) -> Deviations:
        entries, width = self.entries, self.shape[1]
        sums = np.zeros(width, np.result_type(self.dtype, anchors))
        squares, zeros = np.zeros(width), np.full(width, np.count_nonzero(used))
        for span in spans(entries.nnz, 1, STRIP_ENTRIES):
            places = np.arange(*span.indices(entries.nnz))
            major, minor = (
                np.searchsorted(entries.indptr, places, "right") - 1,
                entries.indices[places],
            )
            rows, columns = (major, minor) if entries.format == "csr" else (minor, major)
            places, columns = places[used[rows]], columns[used[rows]]
            shifted = entries.data[places] - anchors[columns]
            np.add.at(sums, columns, shifted)
            np.add.at(squares, columns, np.abs(shifted) ** 2)
            np.subtract.at(zeros, columns, 1)
        return Deviations(sums - zeros * anchors, squares + zeros * np.abs(anchors) ** 2)

    def gram(self, first: int) -> Array:
        return np.asarray((self._transposed.conj() @ self.entries[:, first:]).toarray())

    def sparse_gram(self, most_entries: int) -> list[Array] | None:
        """Values, columns and row starts of the triangular L with L + Lᴴ = AᴴA, if it is small."""
        by_rows = self.entries.tocsr()
        lengths = np.diff(by_rows.indptr).astype(float)
        if min(lengths @ lengths, self.shape[1] ** 2) > 2 * most_entries:
            return None
        gram = (self._transposed.conj() @ by_rows).tocsr()
        rows = np.repeat(np.arange(self.shape[1]), np.diff(gram.indptr))
        gram.data *= (gram.indices < rows) + 0.5 * (gram.indices == rows)
        gram.eliminate_zeros()
        return [gram.data, gram.indices, gram.indptr]
