"""The duality gap by which solvers decide to stop. The final check has its own.

With the residual r = b − Ax and a dual vector y whose correlations are c = Aᴴy:

    lasso  objective  ½‖r‖² + λ Σ w φ(x) + ½ ridge ‖x‖²
           bound      Re⟨b, y⟩ − ½‖y‖²               if φ is a norm, and c keeps the bounds λw
                      Re⟨b, y⟩ − ½‖y‖² − conjugate   with a ridge, or if φ is no norm
    bpdn   objective  Σ w φ(x), if ‖r‖ ≤ σ
           bound      Re⟨b, y⟩ − σ‖y‖                if c keeps the bounds w;  bp has σ = 0

Re⟨b, y⟩ is taken as Re⟨x, c⟩ + Re⟨r, y⟩, which cancels less.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from dsrnode.problems.arrays import EPSILON
from dsrnode.problems.problem import Problem

# The cosine below which a column and a dual vector count as orthogonal. The statuses `infeasible`,
# and `optimal` where a weight or λ is 0, rest on it.
ORTHOGONAL = 1e-10


class RowSums(NamedTuple):
    """Each adds up over the nodes' rows. Under another loss, r is minus its gradient."""

    measurement_squares: float  # ‖b‖²
    loss: float  # ½‖r‖², for least squares
    residual_dual: float  # Re⟨r, y⟩
    dual_squares: float  # ‖y‖²

    @property
    def residual(self) -> float:
        """‖r‖, for least squares."""
        return math.sqrt(2 * self.loss)

    @property
    def measurement_norm(self) -> float:
        return math.sqrt(self.measurement_squares)

    @property
    def dual_norm(self) -> float:
        return math.sqrt(self.dual_squares)


class ColumnSums(NamedTuple):
    """Each adds up over the nodes' columns."""

    penalty: float  # Σ w φ(x)
    x_correlations: float  # Re⟨x, c⟩
    squares: float = 0.0  # ‖x‖²
    conjugate: float = 0.0  # of the penalty and the ridge, at c
    # Σ |x| × the excess of c over its bound that is put down to rounding. The gap pays for it.
    forgiven: float = 0.0
    nonzeros: int = 0


class Certificate(NamedTuple):
    objective: float
    gap: float  # relative to the objective; never below the rounding error
    dual_scale: float  # y times this is the feasible dual vector


def certify(
    problem: Problem, rows: RowSums, columns: ColumnSums, ratio: float, is_orthogonal: bool = True
) -> Certificate:
    """`ratio` is the largest dual norm over its bound, among the bounds above 0.

    `is_orthogonal` is whether y is orthogonal to the columns whose bound is 0.
    """
    if problem.kind == "lasso":
        return _certify_lasso(problem, rows, columns, ratio, is_orthogonal)
    objective = columns.penalty
    if not objective:
        return Certificate(0.0, 0.0, 0.0)
    if not ratio or not is_orthogonal:
        return Certificate(objective, 1.0, 0.0)
    bound = (columns.x_correlations + rows.residual_dual - problem.sigma * rows.dual_norm) / ratio
    gap = (abs(objective - bound) + columns.forgiven / ratio) / objective
    return Certificate(objective, max(gap, EPSILON), 1 / ratio)


def _certify_lasso(
    problem: Problem, rows: RowSums, columns: ColumnSums, ratio: float, is_orthogonal: bool
) -> Certificate:
    objective = rows.loss + problem.lambda_ * columns.penalty + problem.ridge * columns.squares / 2
    if not objective:
        return Certificate(0.0, 0.0, 0.0)
    scale = 1 / max(ratio, 1.0) if problem.has_dual_constraint else 1.0
    bound = scale * (columns.x_correlations + rows.residual_dual)
    bound -= scale**2 * rows.dual_squares / 2 + columns.conjugate
    if bound < 0 or not (is_orthogonal or problem.ridge):
        scale = bound = 0.0
    gap = abs(objective - bound) + scale * columns.forgiven
    # An exact fit at λ = 0 has the objective 0, to which no gap can be relative.
    gap /= max(objective, EPSILON * rows.measurement_squares)
    return Certificate(objective, max(gap, EPSILON), scale)
