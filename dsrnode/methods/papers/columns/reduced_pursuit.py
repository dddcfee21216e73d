"""Procedure 1 of "Distributed Algorithms for Sparse Reconstruction": the few chosen columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.methods.papers.columns.audit import allowed_misfit
from dsrnode.methods.papers.columns.block_lasso import BlockLasso
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import ORTHOGONAL

_FIRST_RHO = 1e3  # over ‖Mᵀb‖∞
_RHO_GROWTH = 4.0
_MOST_UPDATES = 40
_BEST_ACCURACY = 1e-14  # below this, the updates would only chase rounding errors


class Reduced(NamedTuple):
    u: Array
    fits: bool  # whether M u = b
    dual: Array  # if so, a certificate for these columns; if not, the residual


def solve_reduced(columns: Array, b: Array, estimate: Array, tolerance: float) -> Reduced:
    """min ‖u‖₁ subject to M u = b, or least squares if no u fits. `estimate` is λ̂."""
    if not columns.size:
        return Reduced(np.zeros(0), False, b)
    sizes = np.linalg.norm(columns, axis=0)
    left, singular, right = np.linalg.svd(columns / sizes, full_matrices=False)
    rank = int(np.count_nonzero(singular > ORTHOGONAL / 100))
    basis = left[:, :rank]
    coordinates = basis.T @ b
    residual = b - basis @ coordinates  # Step 1: q is its norm
    room = allowed_misfit(tolerance) - np.linalg.norm(residual) / np.linalg.norm(b)
    if room <= 0:  # Step 2
        u = right[:rank].T @ (coordinates / singular[:rank]) / sizes
        # A second projection makes a small residual orthogonal to the columns at its own scale.
        return Reduced(u, False, residual - basis @ (basis.T @ residual))
    accuracy = max(float(room) / 100, _BEST_ACCURACY)
    return _pursue(columns, sizes, b - residual, estimate, accuracy)  # Step 3


def _pursue(columns: Array, sizes: Array, b: Array, dual: Array, accuracy: float) -> Reduced:
    """The method of multipliers with exact minimisers, which ends after a few updates.

    Each update is a proximal step from λ̂, so of all the certificates for these columns it finds
    one near λ̂. That one is the likeliest to hold for the columns that were left out.
    """
    lasso = BlockLasso(DenseBlock(columns), sizes)
    rho, residual = _FIRST_RHO / np.abs(b @ columns).max(), b
    for _ in range(_MOST_UPDATES):
        misfit = residual + dual / rho
        change = lasso.minimise(misfit, 1 / rho)
        residual, dual = residual - change, rho * (misfit - change)
        is_feasible = np.linalg.norm(residual) <= accuracy * np.linalg.norm(b)
        is_tight = abs(residual @ dual) <= accuracy * np.abs(lasso.y).sum()
        if not (is_feasible and is_tight):
            rho *= _RHO_GROWTH
        elif np.abs(dual @ columns).max() <= 1 + accuracy:
            break
    return Reduced(lasso.y, True, dual)
