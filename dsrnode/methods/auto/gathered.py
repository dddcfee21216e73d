"""The working set of a dense block, copied so that its columns lie side by side in memory."""

from __future__ import annotations

import numpy as np

from dsrnode.data.matrices.blocks import Block, DenseBlock, single_product, spans
from dsrnode.problems.arrays import Array, Indices

_MOVED_ENTRIES = 1 << 16  # at a time, so that the temporary stays in the processor's cache
_SINGLE_ENTRIES = 1 << 15, 1 << 22  # the sizes at which a single-precision twin pays
_SAFE_SQUARES = 1e-20, 1e20  # sums of squares at which its products neither overflow nor vanish


class Gathered:
    """Holds up to `capacity` columns. Spare room takes no memory until it is filled."""

    def __init__(self, block: Block, capacity: int) -> None:
        self._block, self._capacity = block, capacity
        self._columns: Array = np.empty((0, block.shape[0]), block.dtype)
        self._count = 0
        self._twin: Array | None = None
        self._twin_count = 0  # how many of its columns are up to date
        self._twin_squares = 0.0

    def change(self, kept: Array, new: Indices) -> Block:
        """Keep the columns whose flag is set, and append the block's `new` ones."""
        columns, rows = self._columns, self._block.shape[0]
        if not kept.all():
            first = int(np.argmin(kept))
            later = first + np.flatnonzero(kept[first:])
            self._count, self._twin_count, self._twin_squares = first, 0, 0.0
            for span in spans(len(later), rows, _MOVED_ENTRIES):
                self._append(columns[later[span]])
        if (count := self._count + len(new)) > len(columns):
            self._columns = np.empty((min(4 * count, self._capacity), rows), columns.dtype)
            self._columns[: self._count] = columns[: self._count]
            self._twin, self._twin_count, self._twin_squares = None, 0, 0.0
        for span in spans(len(new), rows, 4 * _MOVED_ENTRIES):
            self._append(self._block.columns(new[span]).dense().T)
        return DenseBlock(self._columns[:count].T)

    def _append(self, columns: Array) -> None:
        self._columns[self._count : self._count + len(columns)] = columns
        self._count += len(columns)

    def single(self) -> Block | None:
        """The same columns in single precision, where that is safe and faster."""
        count, rows = self._count, self._block.shape[0]
        if self._block.is_complex or not _SINGLE_ENTRIES[0] < count * rows < _SINGLE_ENTRIES[1]:
            return None
        if self._twin is None:
            capacity = min(len(self._columns), _SINGLE_ENTRIES[1] // rows)
            self._twin = np.empty((capacity, rows), np.float32)
        if self._twin_count < count:
            stale = self._twin[self._twin_count : count]
            with np.errstate(all="ignore"):
                stale[:] = self._columns[self._twin_count : count]
                self._twin_squares += float(np.vdot(stale, stale))
            self._twin_count = count
        is_safe = _SAFE_SQUARES[0] < self._twin_squares < _SAFE_SQUARES[1]
        return _Single(self._twin[:count].T) if is_safe else None


class _Single(Block):
    """Half the memory to read, for products that are rounded anyway. Vectors must be real."""

    is_complex = False

    def __init__(self, entries: Array) -> None:
        self.entries = entries
        self.shape = entries.shape[0], entries.shape[1]

    @property
    def work(self) -> int:
        return self.entries.size

    def apply(self, x: Array) -> Array:
        return single_product(self.entries, x)

    def adjoint(self, r: Array) -> Array:
        return single_product(self.entries.T, r)

    def gram(self, first: int) -> Array:
        return np.asarray(self.entries.T @ self.entries[:, first:])
