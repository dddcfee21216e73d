"""What one node holds while it solves, and the arithmetic that needs no other node."""

from __future__ import annotations

import numpy as np

from dsrnode.data.matrices.blocks import Block, DenseBlock, Selection
from dsrnode.data.share import Loss
from dsrnode.methods.auto.gathered import Gathered
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import inner

# The working set is copied out of a dense block while it fits in this much memory.
_COPY_SHARE, _COPY_BYTES = 0.4, 16e6


class Part:
    """A block, its working set, x on that set, and the residual and dual vector for its rows."""

    def __init__(self, block: Block, measurements: Array, loss: Loss | None = None) -> None:
        self.block, self.measurements, self.loss = block, measurements, loss
        self.members: Indices = np.zeros(0, np.intp)
        self.x: Array = np.zeros(0, measurements.dtype)
        self.residual = self.dual = measurements  # with a loss, the residual is minus its gradient
        self.misfit = inner(measurements, measurements)  # ‖residual‖², or twice the loss
        self.chosen: Block = DenseBlock(np.zeros((block.shape[0], 0)))
        self._gathered: Gathered | None = None

    def chosen_to(self, bits: int) -> Block:
        """The working set, for a product of which only so many bits are kept (0 for all)."""
        is_rough = bits and self.x.dtype.kind == "f"
        return (self._gathered.single() if is_rough and self._gathered else None) or self.chosen

    def whole_x(self, step: Array | None = None) -> Array:
        x = np.zeros(self.block.shape[1], self.x.dtype)
        x[self.members] = self.x if step is None else self.x + step
        return x

    def choose(self, dropped: Indices, new: Indices) -> None:
        """Take the members at the positions `dropped` out of the set, and append columns."""
        if not len(dropped) and not len(new):
            return
        kept = np.ones(len(self.members), bool)
        kept[dropped] = False
        self.members = np.concatenate([self.members[kept], new])
        self.x = np.concatenate([self.x[kept], np.zeros(len(new))])
        block, (rows, columns) = self.block, self.block.shape
        room_bytes = _COPY_SHARE * block.work * block.entry_bytes + _COPY_BYTES
        capacity = min(int(room_bytes / max(rows * self.x.itemsize, 1)), columns)
        if not block.is_dense:
            self.chosen = block.columns(self.members)
        elif len(self.members) > capacity:
            self.chosen, self._gathered = Selection(block, self.members), None
        elif self._gathered:
            self.chosen = self._gathered.change(kept, new)
        else:
            self._gathered = Gathered(block, capacity)
            self.chosen = self._gathered.change(kept[:0], self.members)

    def products(
        self, step: Array | None, lift: Array | None, keep: float
    ) -> tuple[Array | None, Array | None]:
        """Move x by `step`. Gives A x if x moved, and A (lift − keep step) if that is not zero."""
        if step is not None:
            self.x = self.x + step
            if keep:
                lift = -keep * step if lift is None else lift - keep * step
        return (
            None if step is None else self.chosen.apply(self.x),
            None if lift is None else self.chosen.apply(lift),
        )

    def absorb(
        self, predictions: Array | None, lifted: Array | None, keep: float, add: float
    ) -> None:
        """Bring the residual and the dual vector up to date with `products`."""
        if predictions is not None and self.loss:
            value, gradient = self.loss(predictions, self.measurements)
            self.residual, self.misfit = -gradient, 2 * value
        elif predictions is not None:
            self.residual = self.measurements - predictions
            self.misfit = inner(self.residual, self.residual)
        self.dual = keep * self.dual + add * self.residual if keep else add * self.residual
        if lifted is not None:
            self.dual = self.dual + lifted

    def row_sums(self) -> Array:
        b, r, y = self.measurements, self.residual, self.dual
        bb = inner(b, b) or 1e-300 * bool(b.any())  # a b that underflows is not b = 0
        return np.array([bb, self.misfit, inner(r, y), inner(y, y)])

    def correlations(self, rough: bool, share: float) -> Array:
        block = self.block
        return block.rough_adjoint(self.dual, share) if rough else block.adjoint(self.dual)

    def newest_squares(self, count: int) -> Array:
        """The squared norms of the last `count` members."""
        if not count:
            return np.zeros(0)
        if self._gathered:
            return DenseBlock(self.chosen.dense()[:, -count:]).squares()
        return self.chosen.squares()[-count:]
