"""Where a Newton step's least-squares lasso is posed: on the rows, or in a span of the columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.data.matrices.blocks import Block, DenseBlock
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.glm.weighted import Reweighted
from dsrnode.methods.auto.operators.span import Span, span_of
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array


class StepImage(Term, frozen=True):
    """Columns split, with a loss: A x over the node's columns, for the x that is tried."""

    image: Sum[Array]


class Quadratic(NamedTuple):
    """The loss near x, row by row."""

    curvatures: Array  # h
    duals: Array  # y, less what the intercept's own step takes of it


class Rows:
    """The lasso has the matrix √h (A − means), and at the present x the residuals y / √h."""

    def __init__(self, block: Block) -> None:
        self._block = block

    async def image(self, task: Task, x: Array) -> Array:
        own = await task.host.compute(self._block.work, self._block.apply, x)
        return (
            own
            if task.share.partition == "rows"
            else (await task.network.reduce(StepImage(own))).image
        )

    def posed(self, model: Quadratic, means: Array | None, is_centred: bool) -> tuple[Block, Array]:
        """The matrix and those residuals. Without `means`, any centring is on this node's rows."""
        roots, total = np.sqrt(model.curvatures), model.curvatures.sum() or 1.0
        if means is None:
            means = self._block.adjoint(model.curvatures * is_centred) / total
        return Reweighted(self._block, roots, means), model.duals / np.where(
            roots > 0, roots, np.inf
        )


class Spanned(Rows):
    """Few columns, split: with A = Q R and QᵀhQ = L Lᵀ, the matrix is LᵀR, of as few rows."""

    def __init__(self, span: Span) -> None:
        self._span = span

    async def image(self, task: Task, x: Array) -> Array:
        total = await task.network.reduce(StepImage(self._span.coordinates @ x))
        return np.asarray(self._span.basis @ total.image)

    def posed(self, model: Quadratic, means: Array | None, is_centred: bool) -> tuple[Block, Array]:
        basis, curvatures = self._span.basis, model.curvatures
        basis = basis - is_centred * (curvatures @ basis) / (curvatures.sum() or 1.0)
        gram = basis.T @ (curvatures[:, None] * basis)
        floor = tuning.HESSIAN_ROUNDING * gram.trace() or 1.0
        factor = np.linalg.cholesky(gram + floor * np.eye(len(gram)))
        residuals = np.linalg.solve(factor, model.duals @ basis)
        return DenseBlock(factor.T @ self._span.coordinates), residuals


async def row_space(task: Task, block: Block) -> Rows:
    is_narrow = task.columns <= min(tuning.SPAN_SHARE * task.rows, tuning.DIRECT_ROWS)
    fits = task.rows * task.columns <= tuning.BATCH_COLUMNS
    if task.share.partition == "columns" and is_narrow and fits:
        return Spanned(await span_of(task, block, task.columns))
    return Rows(block)
