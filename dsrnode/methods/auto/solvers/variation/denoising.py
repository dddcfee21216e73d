"""The prox of total variation: the x that minimises ½‖x − point‖² + rate × the penalty."""

from __future__ import annotations

import numpy as np

from dsrnode.abandonment import stop_if_abandoned
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.solvers.variation.certificate import Estimate
from dsrnode.methods.auto.solvers.variation.grid import Grid, lengths
from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.problem import Problem


def denoise(
    problem: Problem, grid: Grid, point: Array, rate: float, flow: Array, accuracy: float
) -> Estimate:
    """Beck and Teboulle's fast gradient projection, from the flow p of the last call.

    repeat: x ← (point − rate Dᵀp) / (1 + rate ridge), or 0 where that is ruled out
            stop if Re⟨p, D x⟩ is within `accuracy` of the total variation of x
            p ← a step along D x from a point ahead of p, cut back to its bounds
    """
    bounds, shrinkage = problem.bounds, 1 / (1 + rate * problem.ridge)
    length = 1 / (rate * shrinkage * (grid.eigenvalues.max() or 1.0))

    def image(flow: Array) -> Array:
        x = shrinkage * (point - rate * grid.transposed(flow))
        return np.maximum(x, 0.0) if problem.penalty.is_constraint else x

    ahead, run = flow, 0
    for _ in range(tuning.DENOISING_TESTS):
        stop_if_abandoned()
        for _ in range(tuning.STEPS_PER_DENOISING_TEST):
            new = grid.differences(length * image(ahead))
            new += ahead
            new *= bounds / np.maximum(lengths(new), bounds)
            ahead, flow, run = new + run / (run + 3) * (new - flow), new, run + 1
        x = image(flow)
        slopes = grid.differences(x)
        if inner(flow, slopes) >= (1 - accuracy) * inner(bounds, lengths(slopes)):
            break
    rest = problem.ridge * x
    if problem.penalty.is_constraint:
        rest = rest + np.minimum(point / rate - grid.transposed(flow), 0.0)
    return Estimate(x, flow, rest)
