"""The set-up that `nesterov`, `dadmm` and `gauss-seidel` on rows share.

In all three, node p keeps a copy x_p that meets its own equations. It is tied to the copies of D_p
neighbours, by multipliers and by a quadratic term of weight ρ. A node needs only the signed sum γ_p
of its links' multipliers, so it keeps that sum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.methods.papers.consensus.projection import Projector
from dsrnode.methods.papers.consensus.rho import Rho, default_rho
from dsrnode.methods.papers.consensus.stopping import StoppingTest
from dsrnode.methods.papers.consensus.whitening import whitened_equations
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array


class DataScale(Term, frozen=True):
    """Once, to choose ρ: the sums of squares of the node's A_p and b_p, and its number of links."""

    matrix_squares: Sum[float]
    measurement_squares: Sum[float]
    degrees: Sum[int]


@dataclass(frozen=True, eq=False)
class Copy:
    """What one node needs to update its copy. All that a method branches on is agreed."""

    projector: Projector
    rho: Rho
    stopping: StoppingTest
    degree: int  # D_p; a lone node counts as tied to its own last copy
    lambda_: float  # this node's share of the weight of ‖x‖₁: λ/P, or 1/P for `bp`

    @classmethod
    async def start(cls, task: Task, links: int) -> Copy:
        """`links` counts the copies that this one is tied to."""
        job, matrix, b = task.job, task.share.matrix, task.share.measurements
        assert job.problem in ("bp", "lasso")
        is_lasso = job.problem == "lasso"
        equations = await whitened_equations(task, equalise=not is_lasso)
        column_squares = await task.host.compute(matrix.work, matrix.squares)
        own = DataScale(float(column_squares.sum()), float(b @ b), links)
        scale = await task.network.reduce(own)
        typical_entry = 1.0  # of x
        if scale.matrix_squares and scale.measurement_squares:
            typical_entry = math.sqrt(scale.measurement_squares / scale.matrix_squares)

        projector, degree = Projector(equations, is_noisy=is_lasso), max(links, 1)
        default = default_rho(task, typical_entry, scale.matrix_squares, scale.degrees)
        return cls(
            projector=projector,
            rho=Rho(job.rho, default, degree),
            stopping=StoppingTest(task, projector, typical_entry * math.sqrt(task.columns)),
            degree=degree,
            lambda_=(job.lambda_for(task.rows) if is_lasso else 1) / task.network.size,
        )

    async def conclude(self, iteration: int, x: Array, is_settled: bool) -> Answer | None:
        """The answer of the whole network, or None if the method must go on."""
        answer = await self.stopping.apply(iteration, x, is_settled)
        if answer:
            answer.details["rho"] = self.rho.value
        return answer


def norm(vector: Array) -> float:
    return float(np.linalg.norm(vector))
