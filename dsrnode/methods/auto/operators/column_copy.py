"""The working set of a dense block, copied so that its columns lie side by side in memory."""

from __future__ import annotations

import numpy as np

from dsrnode.data.matrices.blocks import Block, DenseBlock, single_product, spans
from dsrnode.methods.auto import tuning
from dsrnode.problems.arrays import Array, Indices

# Sums of squares at which products in single precision neither overflow nor vanish.
_SAFE_SQUARES = 1e-20, 1e20


class ColumnCopy:
    """Holds up to `capacity` columns. Spare room takes no memory until it is filled."""

    def __init__(self, block: Block, capacity: int) -> None:
        self._block, self._capacity = block, capacity
        self._columns: Array = np.empty((0, block.shape[0]), block.dtype)  # each is a row here
        self._count = 0
        self._single: Array | None = None  # the same again, in single precision
        self._single_count = 0  # how many of its columns are up to date
        self._single_squares = 0.0

    def change(self, kept: Array, added: Indices) -> Block:
        """Keep the columns whose flag is set, and append the block's `added` ones."""
        assert len(kept) == self._count
        columns, rows = self._columns, self._block.shape[0]
        if not kept.all():
            first = int(np.argmin(kept))
            later = first + np.flatnonzero(kept[first:])
            self._count, self._single_count, self._single_squares = first, 0, 0.0
            for span in spans(len(later), rows, tuning.MOVED_ENTRIES):
                self._append(columns[later[span]])
        if (count := self._count + len(added)) > len(columns):
            room = min(tuning.COPY_GROWTH * count, self._capacity)
            self._columns = np.empty((room, rows), columns.dtype)
            self._columns[: self._count] = columns[: self._count]
            self._single, self._single_count, self._single_squares = None, 0, 0.0
        for span in spans(len(added), rows, tuning.GATHERED_ENTRIES):
            self._append(self._block.columns(added[span]).dense().T)
        return DenseBlock(self._columns[:count].T)

    def in_single_precision(self) -> Block | None:
        """The same columns, where that is safe and faster."""
        count, rows = self._count, self._block.shape[0]
        least, most = tuning.SINGLE_COPY_ENTRIES
        if self._block.is_complex or not least < count * rows < most:
            return None
        if self._single is None:
            self._single = np.empty((min(len(self._columns), most // rows), rows), np.float32)
        if self._single_count < count:
            stale = self._single[self._single_count : count]
            with np.errstate(all="ignore"):
                stale[:] = self._columns[self._single_count : count]
                self._single_squares += float(np.vdot(stale, stale))
            self._single_count = count
        is_safe = _SAFE_SQUARES[0] < self._single_squares < _SAFE_SQUARES[1]
        return _SingleBlock(self._single[:count].T) if is_safe else None

    def _append(self, columns: Array) -> None:
        self._columns[self._count : self._count + len(columns)] = columns
        self._count += len(columns)


class _SingleBlock(Block):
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
