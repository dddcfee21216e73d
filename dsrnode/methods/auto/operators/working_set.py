"""One node's part of the working set: those columns, x on them, and the dual vector y."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsrnode.collectives.rounding import EXACT
from dsrnode.data.matrices.blocks import Block, DenseBlock, Selection
from dsrnode.data.matrices.each_side import EachSide
from dsrnode.link.messages import Record
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.column_copy import ColumnCopy
from dsrnode.methods.duality import RowSums
from dsrnode.problems.arrays import Array, Indices, inner
from dsrnode.problems.losses.base import Loss

NO_COLUMNS: Indices = np.zeros(0, np.intp)
_UNDERFLOWED = 1e-300  # stands for the square of a b that is too small to square, but is not 0


class Extrapolation(Record, frozen=True):
    """A primal-dual step: y ← shrinkage (ȳ + rate (2 r − r̄)), where r is the new residual.

    Before that, ȳ and r̄ move `relaxation` times the way to the last r and to `scale` times the
    last y. Without a scale they begin, as 0 and the last r.
    """

    scale: float | None
    relaxation: float
    rate: float
    shrinkage: float


class DualUpdate(Record, frozen=True):
    """As x takes a step, y ← keep (y − A step) + add r + A lift, or else is extrapolated."""

    keep: float = 1.0
    add: float = 0.0
    lift: Array | None = None
    extrapolation: Extrapolation | None = None


FOLLOW = DualUpdate()  # y moves as the residual does
TO_RESIDUAL = DualUpdate(keep=0.0, add=1.0)
TO_ZERO = DualUpdate(keep=0.0)


class Images(NamedTuple):
    """This node's columns times what a step calls for. None stands for no change."""

    predictions: Array | None = None  # A x
    dual_change: Array | None = None  # A (lift − keep step)


class Run(NamedTuple):
    """Several x on the working set, for least squares, and their residuals. Each is a row."""

    xs: Array
    residuals: Array


class WorkingSet:
    """Some columns of a block, x on those columns, and the dual vector y for the block's rows."""

    def __init__(self, block: Block, measurements: Array, loss: Loss, lanes: int = 1) -> None:
        """`lanes` is how many working sets share the memory."""
        self.block, self.measurements, self.loss = block, measurements, loss
        self.lanes = lanes
        self.sides = block.sides if isinstance(block, EachSide) else 1
        self.columns: Indices = NO_COLUMNS
        self.x: Array = np.zeros(0, measurements.dtype)
        self.submatrix: Block = DenseBlock(np.zeros((block.shape[0], 0)))
        # r, which for least squares is the residual. Until x first moves, it is taken to be that.
        self.negative_gradient = self.dual = measurements
        self._measurement_squares = inner(measurements, measurements)
        self._loss_value = self._measurement_squares / 2
        self._copy: ColumnCopy | None = None
        self._run: Run | None = None
        self._relaxed = measurements, measurements  # ȳ and r̄ of an `Extrapolation`
        room_bytes = tuning.COPY_SHARE * block.work * block.entry_bytes / lanes + tuning.COPY_BYTES
        column_bytes = max(block.shape[0] * self.x.itemsize, 1)
        self._copy_capacity = min(int(room_bytes / column_bytes), block.shape[1])

    def submatrix_for(self, bits: int) -> Block:
        """The set's columns, for a product of which only so many bits are kept."""
        is_rough = bits != EXACT and bits <= tuning.FINE_BITS
        if is_rough and self._copy and self.x.dtype.kind == "f":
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
        if update.extrapolation:
            self._relax(update.extrapolation)
        if predictions is not None:
            self._loss_value, gradient = self.loss.evaluate(predictions, self.measurements)
            self.negative_gradient = -gradient
        if update.extrapolation:
            self.dual = self._extrapolated(update.extrapolation)
            return
        dual = update.add * self.negative_gradient
        if update.keep:
            dual = update.keep * self.dual + dual
        self.dual = dual if dual_change is None else dual + dual_change

    def _relax(self, update: Extrapolation) -> None:
        dual, residual = self._relaxed
        if update.scale is None:
            self._relaxed = np.zeros_like(self.dual), self.negative_gradient
        else:
            self._relaxed = (
                dual + update.relaxation * (update.scale * self.dual - dual),
                residual + update.relaxation * (self.negative_gradient - residual),
            )

    def _extrapolated(self, update: Extrapolation) -> Array:
        dual, residual = self._relaxed
        ahead = dual + update.rate * (2 * self.negative_gradient - residual)
        return np.asarray(update.shrinkage * ahead)

    def try_run(self, xs: Array, predictions: Array) -> Array:
        """Aᴴr for each x, given its A x: one pass. x itself stays where it is."""
        self._run = Run(xs, self.measurements - predictions)
        return self.block.adjoint_each(self._run.residuals)

    def run_sums(self, predictions: Array) -> list[RowSums]:
        squares = [inner(residual, residual) for residual in self.measurements - predictions]
        return [RowSums(self._nonzero_squares, each / 2, each, each) for each in squares]

    def adopt(self, number: int) -> None:
        """Move to that x of the last run, with y as its residual."""
        assert self._run is not None and self._run.xs.shape[1] == len(self.columns)
        self.x = self._run.xs[number].copy()
        self.negative_gradient = self.dual = self._run.residuals[number].copy()
        self._loss_value = inner(self.dual, self.dual) / 2

    @property
    def _nonzero_squares(self) -> float:
        return self._measurement_squares or _UNDERFLOWED * bool(self.measurements.any())

    def row_sums(self) -> RowSums:
        return RowSums(
            measurement_squares=self._nonzero_squares,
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
