"""G ⊗ I at one node: the Gram matrix of `--joint`, whose right-hand sides share their columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsrnode.methods.auto.inner.gram import AnyDamping, LocalGram
from dsrnode.methods.auto.inner.group_damping import GroupDamping
from dsrnode.problems.arrays import Array
from dsrnode.problems.penalties.grouping import Grouping


class _ForEachSide:
    """As much of a matrix as inner solvers use."""

    def __init__(self, shared: Any, sides: int) -> None:
        self._shared, self._sides = shared, sides
        self.shape, self.size = (shared.shape[0] * sides,) * 2, shared.size * sides

    def __matmul__(self, vector: Array) -> Array:
        return np.ravel(self._shared @ vector.reshape(-1, self._sides))


class JointGram(LocalGram):
    """Vectors hold a matrix with a column for each side, flattened by rows."""

    def __init__(self, shared: Any, squares: Array, sides: int, *, keeps_rows_whole: bool) -> None:
        """`keeps_rows_whole`: whether a row's entries are all active, or else none is."""
        super().__init__(_ForEachSide(shared, sides), squares)
        self._shared, self._sides = shared, sides
        self._has_direct_solves = keeps_rows_whole and isinstance(shared, np.ndarray)

    def direct_price(self) -> float:
        return 0.0 if self._has_direct_solves else np.inf

    async def solve_directly(self, active: Array, damping: AnyDamping, right: Array) -> Array:
        """The system is M ⊗ I, less v vᵀ for each group. So by Woodbury's identity, two matrices
        of the order of G do the work of one that is larger by the number of sides.
        """
        assert isinstance(damping, GroupDamping)
        sides = self._sides
        index = np.flatnonzero(active[::sides])

        def rows(vector: Array) -> Array:
            return vector.reshape(-1, sides)[index]

        system = self._shared[index][:, index] + np.diag(rows(damping.base + damping.bend)[:, 0])
        norms = np.sqrt(system.diagonal().real)
        inverse = np.linalg.inv(system / norms / norms[:, None]) / norms / norms[:, None]
        vectors = rows(np.sqrt(damping.bend) * damping.phase)
        groups = Grouping(rows(damping.grouping.of_entry)[:, 0])
        coupling = groups.sums(groups.sums((inverse * (vectors.conj() @ vectors.T)).real).T)
        first = inverse @ rows(right)
        along = groups.sums(np.sum(vectors.conj() * first, axis=1).real)
        shares = np.linalg.solve(np.eye(len(along)) - coupling, along)
        solution = np.zeros_like(right).reshape(-1, sides)
        solution[index] = first + inverse @ (groups.spread(shares)[:, None] * vectors)
        return solution.ravel()
