"""Procedure 1 of "Distributed Algorithms for Sparse Reconstruction": the few chosen columns.

    Step 1  q ← min ‖M u − b‖
    Step 2  if q > 0, u ← that least-squares solution
    Step 3  or else u ← argmin ‖u‖₁ subject to M u = b

M holds the chosen columns, and u their entries of x. The root runs this alone.
"""

from __future__ import annotations

import numpy as np

from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.link.messages import Message
from dsrnode.methods.duality import ORTHOGONAL
from dsrnode.methods.papers.columns.audit import allowed_residual
from dsrnode.methods.papers.columns.block_lasso import BlockLasso
from dsrnode.problems.arrays import Array

# No status rests on any of these, since the audit judges the result.
_MARGIN = 100  # how much finer than the audit this works, so that its rounding cannot fail one
_BEST_ACCURACY = 1e-14  # below this, the updates would only chase rounding errors
_FIRST_RHO = 1e3  # over ‖Mᵀb‖∞; an exact minimiser costs little more at a large ρ
_RHO_GROWTH = 4.0  # for the same reason
_MOST_UPDATES = 40  # by then ρ has grown past what double precision can use
_USUAL_FACTORISATIONS = 100  # to tell whether a solve should leave the event loop


class ReducedSolution(Message, frozen=True):
    """After each pass of `smbbp`: the entries of x for all the chosen columns, whether they fit b,
    and a dual vector or else the residual.
    """

    u: Array
    fits: bool  # whether M u = b
    dual: Array  # if so, a certificate for these columns; if not, the residual


def reduced_work(columns: Array) -> int:
    return int(_USUAL_FACTORISATIONS * columns.size * columns.shape[1])


def solve_reduced(columns: Array, b: Array, estimate: Array, tolerance: float) -> ReducedSolution:
    """`columns` is M, and `estimate` is the dual vector that the subgradient steps found."""
    if not columns.size:
        return ReducedSolution(np.zeros(0), fits=False, dual=b)
    sizes = np.linalg.norm(columns, axis=0)
    left, singular, right = np.linalg.svd(columns / sizes, full_matrices=False)
    rank = int(np.count_nonzero(singular > ORTHOGONAL / _MARGIN))
    basis = left[:, :rank]
    coordinates = basis.T @ b
    residual = b - basis @ coordinates  # Step 1: q is its norm
    room = allowed_residual(tolerance) - np.linalg.norm(residual) / np.linalg.norm(b)
    if room <= 0:  # Step 2
        u = right[:rank].T @ (coordinates / singular[:rank]) / sizes
        # A second projection makes a small residual orthogonal to the columns at its own scale.
        return ReducedSolution(u, fits=False, dual=residual - basis @ (basis.T @ residual))
    accuracy = max(float(room) / _MARGIN, _BEST_ACCURACY)
    return _pursue(columns, sizes, b - residual, estimate, accuracy)  # Step 3


def _pursue(
    columns: Array, sizes: Array, b: Array, dual: Array, accuracy: float
) -> ReducedSolution:
    """The method of multipliers with exact minimisers, which ends after a few updates.

        repeat: u ← argmin ½‖b − M u + λ/ρ‖² + ‖u‖₁ / ρ
                λ ← λ + ρ (b − M u)

    Each update is a proximal step on the dual vector λ, so of all the certificates for these
    columns it finds one near the estimate. That one is the likeliest to hold for the columns that
    were left out.
    """
    lasso = BlockLasso(DenseBlock(columns), sizes)
    rho, residual = _FIRST_RHO / np.abs(b @ columns).max(), b
    for _ in range(_MOST_UPDATES):
        shifted_residual = residual + dual / rho
        change = lasso.minimise(shifted_residual, 1 / rho)
        residual, dual = residual - change, rho * (shifted_residual - change)
        is_feasible = np.linalg.norm(residual) <= accuracy * np.linalg.norm(b)
        is_tight = abs(residual @ dual) <= accuracy * np.abs(lasso.y).sum()
        if not (is_feasible and is_tight):
            rho *= _RHO_GROWTH
        elif np.abs(dual @ columns).max() <= 1 + accuracy:
            break
    return ReducedSolution(lasso.y, fits=True, dual=dual)
