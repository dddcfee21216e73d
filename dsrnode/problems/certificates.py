"""The duality gap of the convex problems, from a few sums and maxima.

With weights w, r = b − Ax and a dual vector y whose correlations are c = Aᴴy:

    lasso  P = ½‖r‖² + λ Σ w|x| + ½ ridge ‖x‖²
           D = Re⟨b, y⟩ − ½‖y‖²                             if |c| ≤ λw, without a ridge
           D = Re⟨b, y⟩ − ½‖y‖² − Σ (|c| − λw)₊² / 2 ridge   with one
    bpdn   P = Σ w|x| if ‖r‖ ≤ σ;  D = Re⟨b, y⟩ − σ‖y‖ if |c| ≤ w;  bp has σ = 0

For x ≥ 0, read c for |c|. Re⟨b, y⟩ is taken as Re⟨x, c⟩ + Re⟨r, y⟩, which cancels less.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsrnode.problems.arrays import Array

EPSILON = float(np.finfo(np.float64).eps)
ORTHOGONAL = 1e-10  # the cosine below which a column and a dual vector count as orthogonal


@dataclass(frozen=True, eq=False)
class Problem:
    """What is to be minimised. `weights` covers the columns that the node holds."""

    kind: str
    weights: Array
    tolerance: float
    lambda_: float = 0.0
    ridge: float = 0.0
    sigma: float = 0.0
    sparsity: int = 0
    nonnegative: bool = False
    has_zero_weights: bool = False  # at any node

    @property
    def has_free_columns(self) -> bool:
        """Whether some entry of x costs nothing."""
        return self.has_zero_weights or (self.kind == "lasso" and not self.lambda_)

    @property
    def bounds(self) -> Array:
        """How large a dual vector's correlations may be."""
        return self.lambda_ * self.weights if self.kind == "lasso" else self.weights

    def pull(self, correlations: Array) -> Array:
        """How strongly each correlation draws its entry of x away from zero."""
        return np.maximum(correlations, 0.0) if self.nonnegative else np.abs(correlations)


class RowSums(NamedTuple):
    """Inner products of the measurements b, the residual r and the dual vector y."""

    bb: float
    rr: float
    ry: float
    yy: float


class ColumnSums(NamedTuple):
    l1: float  # Σ w|x|
    xx: float
    xc: float
    excess: float  # Σ (|c| − bound)₊²
    forgiven: float  # Σ |x| × what is put down to rounding of |c|'s excess over its bound
    nonzeros: float


class Certificate(NamedTuple):
    objective: float
    gap: float  # relative to the objective; never below the rounding error
    dual_scale: float  # y times this is the feasible dual vector


def inner(left: Array, right: Array) -> float:
    """Re⟨left, right⟩."""
    return float(np.vdot(left, right).real)


def certify(
    problem: Problem, rows: RowSums, columns: ColumnSums, ratio: float, orthogonal: bool
) -> Certificate:
    """`ratio` is the largest |c| / bound; `orthogonal`, whether c vanishes where the bound does."""
    if problem.kind == "lasso":
        return _certify_lasso(problem, rows, columns, ratio, orthogonal)
    if not columns.l1:
        return Certificate(0.0, 0.0, 0.0)
    if not ratio or not orthogonal:
        return Certificate(columns.l1, 1.0, 0.0)
    bound = (columns.xc + rows.ry - problem.sigma * math.sqrt(rows.yy)) / ratio
    gap = (abs(columns.l1 - bound) + columns.forgiven / ratio) / columns.l1
    return Certificate(columns.l1, max(gap, EPSILON), 1 / ratio)


def _certify_lasso(
    problem: Problem, rows: RowSums, columns: ColumnSums, ratio: float, orthogonal: bool
) -> Certificate:
    objective = rows.rr / 2 + problem.lambda_ * columns.l1 + problem.ridge * columns.xx / 2
    if not objective:
        return Certificate(0.0, 0.0, 0.0)
    scale = 1.0 if problem.ridge else 1 / max(ratio, 1.0)
    bound = scale * (columns.xc + rows.ry) - scale**2 * rows.yy / 2
    bound -= columns.excess / (2 * problem.ridge) if problem.ridge else 0.0
    if bound < 0 or not (orthogonal or problem.ridge):
        scale = bound = 0.0
    # An exact fit at λ = 0 has the objective 0, to which no gap can be relative.
    gap = (abs(objective - bound) + scale * columns.forgiven) / max(objective, EPSILON * rows.bb)
    return Certificate(objective, max(gap, EPSILON), scale)
