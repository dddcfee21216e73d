"""The duality gap under total variation.

y keeps the bounds if a *flow* p with ‖p_i‖ ≤ λ w_i at every pixel has Dᵀp = Aᴴy − e. The *rest* e
is 0 in the plain problem, at most 0 where x ≥ 0, and paid for under a ridge. An iterate meets that
equation only nearly. Dᵀp always sums to 0, so y is first moved along A·1 until the right side does
too. One solution of Poisson's equation then mends p, and both are scaled to keep the bounds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.solvers.assessment import LEAST_RESIDUAL
from dsrnode.methods.auto.solvers.variation.grid import Grid, lengths
from dsrnode.methods.auto.solvers.variation.row_space import RowVector
from dsrnode.methods.duality import Certificate, ColumnSums, RowSums, certify
from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.problem import Problem


class Estimate(NamedTuple):
    """An x, with the flow and the rest that came with it from the prox."""

    x: Array
    flow: Array
    rest: Array


class Standing(NamedTuple):
    """How good an estimate is."""

    certificate: Certificate
    flow: Array  # mended, and still to be scaled like y
    residual: float
    violation: float  # by how much that is too large, relative to ‖b‖
    radius: float  # the residual that the next steps should aim at
    is_solved: bool

    @property
    def distance(self) -> float:
        return max(self.certificate.gap, self.violation)

    def measures(self) -> dict[str, float]:
        return {"residual": self.residual, "gap": self.certificate.gap}


def levelled(dual: RowVector, rest: Array | float, levels: list[RowVector]) -> RowVector:
    """`levels` are orthonormal, and span the images under A of the constant x."""
    for level in levels:
        excess = inner(level.z, dual.correlations - rest)  # level is −A z
        dual = dual + excess * level
    return dual


def judge(
    problem: Problem, grid: Grid, estimate: Estimate, correlations: Array, rows: RowSums
) -> Standing:
    """For a levelled y with these correlations."""
    x, flow, rest = estimate
    missing = correlations - rest - grid.transposed(flow)
    flow = flow + grid.least_flow(missing)
    paid = problem.penalty.dual_norm(rest + missing.mean())
    columns = ColumnSums(
        penalty=inner(problem.weights, lengths(grid.differences(x))),
        x_correlations=inner(x, correlations),
        squares=inner(x, x),
        conjugate=inner(paid, paid) / (2 * problem.ridge) if problem.ridge else 0.0,
        forgiven=0.0 if problem.ridge else inner(np.abs(x), paid),
    )
    sizes = lengths(flow)
    ratio = float(np.divide(sizes, problem.bounds, out=sizes, where=sizes > 0).max())
    certificate = certify(problem, rows, columns, ratio)
    violation, radius = 0.0, problem.sigma
    if problem.kind != "lasso":
        size = rows.measurement_norm
        allowed = (problem.sigma or problem.tolerance * size) + LEAST_RESIDUAL * size
        violation = max(rows.residual - allowed, 0.0) / (size or 1.0)
        # Iterates near σ from both sides, so aim inside it, by a third of the gap allowed.
        price = 3 * certificate.dual_scale * rows.dual_norm
        margin = problem.tolerance * columns.penalty / price if price else 0.0
        radius -= min(margin, tuning.WIDEST_INSIDE * problem.sigma)
    is_solved = certificate.gap <= problem.tolerance and not violation
    return Standing(certificate, flow, rows.residual, violation, radius, is_solved)
