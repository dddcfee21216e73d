"""What one node holds while it solves, and the arithmetic that needs no other node."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsrnode.collectives.rounding import EXACT
from dsrnode.data.matrices.blocks import Block, DenseBlock, Selection
from dsrnode.link.messages import Record
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.column_copy import ColumnCopy
from dsrnode.methods.duality import RowSums
from dsrnode.problems.arrays import Array, Indices, inner
from dsrnode.problems.losses.base import Loss

NO_COLUMNS: Indices = np.zeros(0, np.intp)
_UNDERFLOWED = 1e-300  # stands for the square of a b that is too small to square, but is not 0


class DualUpdate(Record, frozen=True):
    """As x takes a step, y ← keep (y − A step) + add r + A lift."""

    keep: float = 1.0
    add: float = 0.0
    lift: Array | None = None


FOLLOW = DualUpdate()  # y moves as the residual does
TO_RESIDUAL = DualUpdate(keep=0.0, add=1.0)
TO_ZERO = DualUpdate(keep=0.0)


class Images(NamedTuple):
    """This node's columns times what a step calls for. None stands for no change."""

    predictions: Array | None = None  # A x
    dual_change: Array | None = None  # A (lift − keep step)


class WorkingSet:
    """Some columns of a block, x on those columns, and the dual vector y for the block's rows."""

    def __init__(self, block: Block, measurements: Array, loss: Loss, lanes: int = 1) -> None:
        """`lanes` is how many working sets share the memory."""
        self.block, self.measurements, self.loss = block, measurements, loss
        self.columns: Indices = NO_COLUMNS
        self.x: Array = np.zeros(0, measurements.dtype)
        self.submatrix: Block = DenseBlock(np.zeros((block.shape[0], 0)))
        # r, which for least squares is the residual. Until x first moves, it is taken to be that.
        self.negative_gradient = self.dual = measurements
        self._measurement_squares = inner(measurements, measurements)
        self._loss_value = self._measurement_squares / 2
        self._copy: ColumnCopy | None = None
        room_bytes = tuning.COPY_SHARE * block.work * block.entry_bytes / lanes + tuning.COPY_BYTES
        column_bytes = max(block.shape[0] * self.x.itemsize, 1)
        self._copy_capacity = min(int(room_bytes / column_bytes), block.shape[1])

    def submatrix_for(self, bits: int) -> Block:
        """The set's columns, for a product of which only so many bits are kept."""
        if bits != EXACT and self._copy and self.x.dtype.kind == "f":
            return self._copy.in_single_precision() or self.submatrix
        return self.submatrix

    def whole_x(self, step: Array | None = None) -> Array:
        x = np.zeros(self.block.shape[1], self.x.dtype)
        x[self.columns] = self.x if step is None else self.x + step
        return x

    def change(self, dropped: Indices, added: Indices) -> None:
        """Take the columns at the positions `dropped` out of the set, and append others."""
        if not len(dropped) and not len(added):
            return
        assert not self.x[dropped].any(), "a column leaves only once its entry of x is 0"
        kept = np.ones(len(self.columns), bool)
        kept[dropped] = False
        self.columns = np.concatenate([self.columns[kept], added], dtype=np.intp)
        self.x = np.concatenate([self.x[kept], np.zeros(len(added))])
        if not self.block.is_dense:
            self.submatrix = self.block.columns(self.columns)
        elif len(self.columns) > self._copy_capacity:
            self.submatrix, self._copy = Selection(self.block, self.columns), None
        elif self._copy:
            self.submatrix = self._copy.change(kept, self.columns[np.count_nonzero(kept) :])
        else:
            self._copy = ColumnCopy(self.block, self._copy_capacity)
            self.submatrix = self._copy.change(kept[:0], self.columns)

    def take_step(self, step: Array | None, update: DualUpdate) -> Images:
        """Move x. The images, once summed over all columns, go to `update_dual`."""
        lift = update.lift
        if step is not None:
            self.x = self.x + step
            if update.keep:
                lift = -update.keep * step if lift is None else lift - update.keep * step
        return Images(
            predictions=None if step is None else self.submatrix.apply(self.x),
            dual_change=None if lift is None else self.submatrix.apply(lift),
        )

    def update_dual(self, update: DualUpdate, images: Images | None = None) -> None:
        predictions, dual_change = images or Images()
        if predictions is not None:
            self._loss_value, gradient = self.loss.evaluate(predictions, self.measurements)
            self.negative_gradient = -gradient
        dual = update.add * self.negative_gradient
        if update.keep:
            dual = update.keep * self.dual + dual
        self.dual = dual if dual_change is None else dual + dual_change

    def row_sums(self) -> RowSums:
        squares = self._measurement_squares or _UNDERFLOWED * bool(self.measurements.any())
        return RowSums(
            measurement_squares=squares,
            loss=self._loss_value,
            residual_dual=inner(self.negative_gradient, self.dual),
            dual_squares=inner(self.dual, self.dual),
        )

    def all_correlations(self, is_rough: bool, row_share: float) -> Array:
        """Aᴴy: one pass over the block."""
        block = self.block
        return block.rough_adjoint(self.dual, row_share) if is_rough else block.adjoint(self.dual)

    def newest_squares(self, count: int) -> Array:
        """The squared norms of the set's last `count` columns."""
        if not count:
            return np.zeros(0)
        if self._copy:
            return DenseBlock(self.submatrix.dense()[:, -count:]).squares()
        return self.submatrix.squares()[-count:]
