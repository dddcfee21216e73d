"""A node's equations, restated with orthonormal rows so that projecting on them is easy."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsrnode.data.matrices.blocks import Block, DenseBlock
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import EPSILON, Array

# A block beyond these limits is only scaled, and its projections take more steps. No status rests
# on them.
_MOST_ROWS = 4096  # the work grows with their square
_MOST_ENTRIES = 1 << 27  # of the copy of a dense block: 1 GB
_MOST_FILLED_ENTRIES = 1 << 22  # of the dense copy of a sparse block or an operator: 34 MB
# Per row, the share of the Gram matrix's largest eigenvalue below which one is rounding, and stands
# for a dependent row. The stopping test uses the rows as they were given, so no status rests on it.
_DEPENDENT = 8 * EPSILON


@dataclass(frozen=True, eq=False)
class Equations:
    """Q x = t, where Q = T A and t = T b."""

    rows: Block  # Q
    target: Array  # t
    mixing: Array  # T: a matrix, or a scalar for a block that is too large to copy
    gains: Array  # the squared norms of T's rows
    unreachable: Array  # a part of b that is orthogonal to every A x
    is_orthonormal: bool


async def whitened_equations(task: Task, equalise: bool) -> Equations:
    matrix, b = task.share.matrix, task.share.measurements
    return await task.host.compute(matrix.work * matrix.shape[0], whiten, matrix, b, equalise)


def whiten(matrix: Block, measurements: Array, equalise: bool) -> Equations:
    """Dependent rows are merged. `equalise` weighs all rows alike, which only Ax = b allows."""
    count, columns = matrix.shape
    most_entries = _MOST_ENTRIES if matrix.is_dense else _MOST_FILLED_ENTRIES
    if count > _MOST_ROWS or count * columns > most_entries:
        scale = 1 / (math.sqrt(matrix.squares().sum() / count) or 1.0)
        return Equations(
            rows=_Scaled(matrix, scale),
            target=scale * measurements,
            mixing=np.array(scale),
            gains=np.full(count, scale**2),
            unreachable=np.zeros(count),
            is_orthonormal=False,
        )
    entries = matrix.dense()
    gram = entries @ entries.T
    norms = np.sqrt(gram.diagonal()) if equalise else np.ones(count)
    norms[norms == 0] = 1.0
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    kept = values > count * _DEPENDENT * values.max(initial=0.0)
    mixing = (vectors[:, kept] / np.sqrt(values[kept])).T / norms
    dropped = vectors[:, ~kept]
    return Equations(
        rows=DenseBlock((entries.T @ mixing.T).T),  # each column is contiguous, to be gathered fast
        target=mixing @ measurements,
        mixing=mixing,
        gains=(mixing**2).sum(axis=1),
        unreachable=dropped @ (dropped.T @ (measurements / norms)) / norms,
        is_orthonormal=True,
    )


class _Scaled(Block):
    def __init__(self, block: Block, scale: float) -> None:
        self._block, self._scale = block, scale
        self.shape, self.is_complex = block.shape, block.is_complex

    @property
    def work(self) -> int:
        return self._block.work

    def apply(self, x: Array) -> Array:
        return self._scale * self._block.apply(x)

    def adjoint(self, r: Array) -> Array:
        return self._block.adjoint(self._scale * r)
