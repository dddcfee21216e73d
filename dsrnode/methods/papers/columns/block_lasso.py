"""The exact lasso on one block of columns, by a warm-started active-set method.

    repeat: c ← Aᵀ(γ − A y)
            S ← the support of y, and the columns whose |c| most exceeds λ; stop if none does
            y_S ← Newton steps with the signs held, where an entry that reaches zero stays there

It minimises ½‖A y − γ‖² + λ‖y‖₁. Here λ is the weight of the ℓ1 norm, which callers set to 1/ρ.
"""

from __future__ import annotations

import numpy as np

from dsrnode.data.matrices.blocks import Block
from dsrnode.problems.arrays import Array, Indices

# No status rests on these, since the audit judges what comes of y.
_DAMPING = 1e-12  # a proximal term: it makes each step unique when active columns are dependent
_ROUNDING = 1e-14  # of ‖a‖‖r‖: a correlation that exceeds λ by less lets no column in
_LEAST_ENTERING = 8  # columns in one pass, or half the support: it grows fast, yet stays small
_MOST_PASSES = 200  # only rounding could need more, and every pass leaves y better than it was
_USUAL_PASSES = 10  # to tell whether a solve should leave the event loop

# The audit's test of orthogonality divides by the sizes, but needs only their order of magnitude.
PROBES = 16  # enough to give a norm to about a fifth
_NORM_PER_MEAN = 1.25  # √(π/2): ‖a‖ over the mean of |aᵀg|, for a standard normal g


def column_sizes(block: Block) -> Array:
    """Each column's norm to within a small factor, from a few products with any kind of block."""
    probes = np.random.default_rng(0).standard_normal((PROBES, block.shape[0]))
    return np.asarray(
        sum(np.abs(block.adjoint(probe)) for probe in probes) * (_NORM_PER_MEAN / PROBES)
    )


class BlockLasso:
    """Holds y, and moves it to the minimiser of ½‖A y − γ‖² + λ‖y‖₁ as γ changes.

    It is given the residual γ − A y and not γ, so that its accuracy is relative to the residual,
    which is far the smaller when λ is small.
    """

    def __init__(self, block: Block, sizes: Array, start: Array | None = None) -> None:
        self.y = np.zeros(block.shape[1]) if start is None else start
        assert self.y.shape == sizes.shape == (block.shape[1],)
        self._block = block
        self._sizes = sizes
        self._active: Indices = np.zeros(0, np.intp)
        self._columns: Array = np.zeros((block.shape[0], 0))
        self._gram: Array = np.zeros((0, 0))

    @property
    def work(self) -> int:
        return _USUAL_PASSES * self._block.work + self._block.shape[0] * len(self._active) ** 2

    def minimise(self, residual: Array, lambda_: float) -> Array:
        """Replace y with the minimiser, and return the change in A y."""
        y, change = self.y.copy(), np.zeros(len(residual))
        bound = lambda_ + _ROUNDING * np.linalg.norm(residual) * self._sizes
        for passes in range(_MOST_PASSES):
            correlations = self._block.adjoint(residual - change)
            chosen = y != 0
            entering = np.flatnonzero((np.abs(correlations) > bound) & ~chosen)
            if not entering.size and (passes or not chosen.any()):
                break
            most = max(_LEAST_ENTERING, int(np.count_nonzero(chosen)) // 2)
            chosen[entering[np.argsort(-np.abs(correlations[entering]))[:most]]] = True
            active = self._activate(np.flatnonzero(chosen))
            before, on_active = y[active], correlations[active]
            signs = np.sign(np.where(before == 0, on_active, before))
            y[active] = _descend(self._gram, on_active - lambda_ * signs, before, signs)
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
