"""Columns split: systems in A D Aᵀ over all columns, which the root sums and solves."""

from __future__ import annotations

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.data.matrices.blocks import spans
from dsrnode.link.messages import Message
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.hermitian import from_lower_half, lower_half
from dsrnode.methods.auto.operators.working_set import WorkingSet
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array


class NormalTerms(Term, frozen=True):
    """For a hard `bp`: **the matrix A D Aᵀ** of all the node's columns, for a diagonal D, and A v
    for a vector v.
    """

    image: Sum[Array]
    lower_half: Sum[Array | None] = None  # None where the last matrix serves again


class DualDirection(Message, frozen=True):
    """For a hard `bp`: a direction for the dual vector."""

    direction: Array


class NormalEquations:
    def __init__(self, task: Task, working_set: WorkingSet) -> None:
        self._network, self._compute = task.network, task.host.compute
        self._working_set, self._block = working_set, working_set.block
        self._matrix: Array = np.zeros(0)  # at the root

    async def solve(self, x: Array, diagonal: Array | None = None) -> tuple[Array, Array]:
        """δ with A D Aᵀ δ = b − A x, and Aᵀδ. Without a diagonal, D is the last one."""
        rows = self._block.shape[0]
        work = self._block.work * (1 if diagonal is None else rows)
        total = await self._network.gather(await self._compute(work, self._terms, x, diagonal))
        own = await self._compute(rows**3, self._solve, total) if self._network.is_root else None
        direction = (await self._network.broadcast(own, DualDirection)).direction
        return direction, await self._compute(self._block.work, self._block.adjoint, direction)

    def set_dual(self, y: Array) -> None:
        self._working_set.dual = y

    def _terms(self, x: Array, diagonal: Array | None) -> NormalTerms:
        block, (rows, width) = self._block, self._block.shape
        if diagonal is None:
            return NormalTerms(block.apply(x))
        outer = np.zeros((rows, rows))
        for span in spans(width, rows, tuning.OUTER_PRODUCT_ENTRIES):
            factor = block.columns(np.arange(width)[span]).dense() * np.sqrt(diagonal[span])
            outer += factor @ factor.T
        return NormalTerms(block.apply(x), lower_half(outer, with_diagonal=True))

    def _solve(self, total: NormalTerms) -> DualDirection:
        shortfall = self._working_set.measurements - total.image
        if total.lower_half is not None:
            self._matrix = from_lower_half(total.lower_half, len(shortfall), with_diagonal=True)
            diagonal = self._matrix.diagonal() * (1 + tuning.NORMAL_DAMPING)
            np.fill_diagonal(self._matrix, np.where(diagonal > 0, diagonal, 1.0))
        if not np.isfinite(self._matrix).all():
            return DualDirection(np.zeros(len(shortfall)))
        return DualDirection(np.linalg.solve(self._matrix, shortfall))
