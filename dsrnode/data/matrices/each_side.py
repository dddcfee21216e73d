"""One block, applied to several right-hand sides as if they were one."""

from __future__ import annotations

import numpy as np

from dsrnode.data.matrices.blocks import Block
from dsrnode.problems.arrays import Array, Indices


class EachSide(Block):
    """A ⊗ I, which takes X to A X. Both have a column for each side, and are flattened by rows."""

    def __init__(self, shared: Block, sides: int) -> None:
        self.shared, self.sides = shared, sides
        self.shape = shared.shape[0] * sides, shared.shape[1] * sides
        self.is_complex, self.is_matrix_free = shared.is_complex, shared.is_matrix_free
        self.entry_bytes, self.traits = shared.entry_bytes, shared.traits

    @property
    def work(self) -> int:
        return self.shared.work * self.sides

    def apply(self, x: Array) -> Array:
        return self.shared.apply_each(x.reshape(-1, self.sides).T).T.ravel()

    def adjoint(self, r: Array) -> Array:
        return self.shared.adjoint_each(r.reshape(-1, self.sides).T).T.ravel()

    def columns(self, index: Indices) -> Block:
        rows_of_x = index[:: self.sides] // self.sides
        if not np.array_equal(index, (rows_of_x[:, None] * self.sides + range(self.sides)).ravel()):
            return super().columns(index)
        return EachSide(self.shared.columns(rows_of_x), self.sides)

    def dense(self) -> Array:
        if self.traits.is_real_linear:
            return super().dense()
        return np.kron(self.shared.dense(), np.eye(self.sides))

    def squares(self) -> Array:
        return np.repeat(self.shared.squares(), self.sides)


def shared_block(block: Block) -> Block:
    """The A that all right-hand sides have in common."""
    return block.shared if isinstance(block, EachSide) else block
