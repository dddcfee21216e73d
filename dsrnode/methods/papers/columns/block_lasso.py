"""The exact lasso on one block of columns, by a warm-started active-set method."""

from __future__ import annotations

import numpy as np

from dsrnode.data.matrices.blocks import Block
from dsrnode.problems.arrays import Array, Indices

_DAMPING = 1e-12  # a proximal term: it makes each step unique when active columns are dependent
_ROUNDING = 1e-14
_LEAST_ENTERING = 8
_MOST_PASSES = 200  # only rounding could need more, and every pass leaves y better than it was
_PROBES = 16


def column_sizes(block: Block) -> Array:
    """Each column's norm to within a small factor, from a few products with any kind of block."""
    probes = np.random.default_rng(0).standard_normal((_PROBES, block.shape[0]))
    return np.asarray(sum(np.abs(block.adjoint(probe)) for probe in probes) * (1.25 / _PROBES))


class BlockLasso:
    """Holds y, and moves it to the minimiser of ½‖A y − γ‖² + weight ‖y‖₁ as γ changes.

    It is given the misfit γ − A y and not γ, so that its accuracy is relative to the misfit,
    which is far the smaller when the weight is small.
    """

    def __init__(self, block: Block, sizes: Array, start: Array | None = None) -> None:
        self.y = np.zeros(block.shape[1]) if start is None else start
        self._block = block
        self._sizes = sizes
        self._active: Indices = np.zeros(0, np.intp)
        self._columns: Array = np.zeros((block.shape[0], 0))
        self._gram: Array = np.zeros((0, 0))

    @property
    def work(self) -> int:
        return 10 * self._block.work + self._block.shape[0] * len(self._active) ** 2

    def minimise(self, misfit: Array, weight: float) -> Array:
        """Replace y with the minimiser, and return the change in A y."""
        y, change = self.y.copy(), np.zeros(len(misfit))
        bound = weight + _ROUNDING * np.linalg.norm(misfit) * self._sizes
        for passes in range(_MOST_PASSES):
            correlations = self._block.adjoint(misfit - change)
            chosen = y != 0
            entering = np.flatnonzero((np.abs(correlations) > bound) & ~chosen)
            if not entering.size and (passes or not chosen.any()):
                break
            most = max(_LEAST_ENTERING, int(np.count_nonzero(chosen)) // 2)
            chosen[entering[np.argsort(-np.abs(correlations[entering]))[:most]]] = True
            active = self._activate(np.flatnonzero(chosen))
            before, pull = y[active], correlations[active]
            signs = np.sign(np.where(before == 0, pull, before))
            y[active] = _descend(self._gram, pull - weight * signs, before, signs)
            if passes and np.array_equal(y[active], before):
                break
            change += self._columns @ (y[active] - before)
        self.y = y
        return change

    def _activate(self, active: Indices) -> Indices:
        if not np.array_equal(active, self._active):
            self._active, self._columns = active, self._block.columns(active).dense()
            self._gram = self._columns.T @ self._columns
            self._gram.flat[:: len(active) + 1] *= 1 + _DAMPING
        return active


def _descend(gram: Array, downhill: Array, start: Array, signs: Array) -> Array:
    """Newton steps that keep the signs: an entry that reaches zero stays there."""
    y, free = start.copy(), np.arange(len(start))
    while free.size:
        step = np.linalg.solve(gram, downhill)
        crossing = np.flatnonzero((y[free] + step) * signs[free] < 0)
        if not crossing.size:
            y[free] += step
            break
        reaches = -y[free[crossing]] / step[crossing]
        length = reaches.min()
        y[free] += length * step
        staying = np.ones(len(free), bool)
        staying[crossing[reaches <= length]] = False
        y[free[~staying]] = 0
        free, gram = free[staying], gram[staying][:, staying]
        downhill = (1 - length) * downhill[staying]
    return y
