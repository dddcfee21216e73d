"""What `nesterov`, `dadmm` and `gauss-seidel` on rows share.

In all three, node p keeps a copy x_p that meets its own equations, and multipliers with a penalty ρ
pull the copies of neighbours together. Here are the choice of ρ and the verdict on the copies.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsrnode.collectives.untyped import add
from dsrnode.errors import InputError
from dsrnode.methods.papers.consensus.projection import Projector
from dsrnode.methods.papers.consensus.whitening import Equations, whiten, whitening_work
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import ColumnSums, Problem, RowSums, certify, inner

_DEFAULT_ITERATIONS = 20_000
_FIRST_AUDIT = 300  # iterations; from here on, at each doubling, a verdict is sought regardless
_STIFFNESS = 4.0  # the best single value for the papers' problems, on sparse and dense graphs
_SHORTEST_WINDOW = 10  # iterations between changes of ρ
_LEAST_RHO, _MOST_RHO = 1e-6, 1e9  # times its first value
_RHO_REACH = 1e30  # of a given ρ, either side of the default; much more would overflow
_ABSURD = 1e8  # equations count as inconsistent if any solution is this many times too large


class Copy:
    """One node's part. `rho` and all that the methods branch on have the same bits everywhere."""

    def __init__(
        self, task: Task, equations: Equations, links: int, size: float, rho: float
    ) -> None:
        job = task.job
        self.projector = Projector(equations, is_noisy=job.problem == "lasso")
        self.rho = job.rho or rho
        self.degree = max(links, 1)
        self.limit = job.max_iterations or _DEFAULT_ITERATIONS
        # Each node's share of the weight of ‖x‖₁.
        self.weight = (
            job.lambda_for(task.rows) if job.problem == "lasso" else 1
        ) / task.network.size
        self._task = task
        self._unreachable = equations.unreachable
        self._size = size
        self._first_rho = self.rho
        self._threshold = job.tolerance * size
        self._audit_at = _FIRST_AUDIT
        self._rebalance_at = _SHORTEST_WINDOW
        self._mark = self._position = np.zeros(1), np.zeros(1)
        self._last_dual = self.projector.dual()

    @classmethod
    async def start(cls, task: Task, links: int) -> Copy:
        """`links` counts the copies that this one is tied to.

        An entry of a multiplier must reach about 1/P, by steps of ρ × degree × an entry of x.
        """
        matrix, b = task.share.matrix, task.share.measurements
        is_exact = task.job.problem == "bp"
        equations = await task.host.compute(whitening_work(matrix), whiten, matrix, b, is_exact)
        squares = await task.host.compute(matrix.work, matrix.squares)
        own = [float(squares.sum()), float(b @ b), links]
        a_squared, b_squared, degrees = await task.network.untyped.sum(own)
        entry = math.sqrt(b_squared / a_squared) if a_squared and b_squared else 1.0
        weight = 1.0
        if not is_exact:
            correlation = entry * (a_squared or 1.0) / task.columns
            weight = min(max(task.job.lambda_for(task.rows), 0.05 * correlation), 100 * correlation)
        rho = _STIFFNESS * weight / (entry * max(degrees, 1))
        if task.job.rho and not rho / _RHO_REACH <= task.job.rho <= rho * _RHO_REACH:
            raise InputError(
                f"--rho {task.job.rho:g} is too far from the scale of this data, which suggests "
                f"{rho:.2g}. Give a value near that, or leave it out."
            )
        return cls(task, equations, links, entry * math.sqrt(task.columns), rho)

    def is_settled(self, *distances: float) -> bool:
        """Whether copies that differ and move by these distances are worth a verdict."""
        return max(distances) <= self._threshold

    def travel(self, x: Array, gamma: Array) -> list[float]:
        """How far the copy and its multipliers have come since `rebalance`, in the units of x."""
        self._position = x, gamma
        earlier_x, earlier_gamma = self._mark
        return [norm(x - earlier_x), norm(gamma - earlier_gamma) / (self.rho * self.degree)]

    def rebalance(self, iteration: int, primal: float, dual: float) -> bool:
        """Adapt ρ to the longest `travel` of any node. Returns whether it changed.

        While the multipliers creep towards releasing a tiny entry of x, the copies stand still,
        and a larger ρ shortens the wait. Changes grow rarer, so that the method can converge.
        """
        if self._task.job.rho or iteration < self._rebalance_at:
            return False
        self._rebalance_at = iteration + max(_SHORTEST_WINDOW, iteration // 5)
        self._mark, before = self._position, self.rho
        if dual > 4 * primal:
            factor = math.sqrt(dual / max(primal, dual / 16))
            self.rho = min(factor * self.rho, self._first_rho * _MOST_RHO)
        elif dual < primal / 10:
            self.rho = max(self.rho / 2, self._first_rho * _LEAST_RHO)
        return self.rho != before

    async def verdict(self, iteration: int, own: Array, is_settled: bool) -> Answer | None:
        """The answer of the whole network, or None if the method must go on."""
        is_last = iteration >= self.limit
        if not (is_settled or is_last or iteration >= self._audit_at):
            return None
        if iteration >= self._audit_at:
            self._audit_at *= 2
        task, network = self._task, self._task.network

        def merge(total: list[Any]) -> Array:
            mean, votes = total[0] / network.size, np.abs(total[1])
            # An entry on whose sign the copies differ is no larger than their disagreement.
            is_cut_short = is_last and not is_settled
            return np.where(is_cut_short | (votes == network.size), mean, 0.0)

        x = await network.untyped.decide([own, np.sign(own).astype(np.int16)], add, merge)
        dual = self.projector.dual()
        drift, self._last_dual = dual - self._last_dual, dual
        rays = [drift, self._unreachable] if task.job.problem == "bp" else []
        evidence = await task.host.compute(4 * task.share.matrix.work, self._weigh, x, dual, rays)
        status, gap, scale = await network.untyped.decide(
            evidence, add, lambda sums: self._judge(x, *sums)
        )
        details = {"rho": self.rho}
        if status == "optimal":
            return Answer(x, status, iteration, gap=gap, dual=scale * dual, details=details)
        if status == "infeasible":
            reason = "No x meets Ax = b. For noisy data, use --problem lasso or bpdn."
            return Answer(x, status, iteration, reason, details=details)
        if status == "stationary":
            return Answer(x, status, iteration, details=details)
        if is_settled:
            self._threshold /= 2
        reason = (
            f"It reached the limit of {self.limit} iterations. Raise --max-iterations or "
            "--tolerance, or use --method auto, which copes better with hard or noisy data."
        )
        return Answer(x, "stopped", iteration, reason, details=details) if is_last else None

    def _weigh(self, x: Array, y: Array, rays: list[Array]) -> list[Any]:
        """This node's terms of the sums that `_judge` needs."""
        matrix, b = self._task.share.matrix, self._task.share.measurements
        r = b - matrix.apply(x)
        if not self.weight:
            y, rays = r, [b]
        return [
            np.array([b @ b, r @ r, r @ y, y @ y]),
            matrix.adjoint(y),
            [[b @ ray, ray @ ray, matrix.adjoint(ray)] for ray in rays],
        ]

    def _judge(self, x: Array, sums: Array, correlations: Array, rays: list[Any]) -> list[Any]:
        """[status, gap, the factor that makes the dual feasible]. No status: nothing is proved."""
        job, rows = self._task.job, RowSums(*sums)
        l1_norm, largest = float(np.abs(x).sum()), float(np.abs(correlations).max())
        if not self.weight:  # least squares: no dual is strictly feasible, so test Aᵀr against Aᵀb
            is_flat = largest <= job.tolerance * np.abs(rays[0][2]).max()
            return ["stationary" if is_flat else None, None, None]
        if job.problem == "bp" and not rows.rr <= job.tolerance**2 * rows.bb:
            # Any solution has ‖x‖₁ ≥ bᵀy / ‖Aᵀy‖∞ for every y. The multipliers of inconsistent
            # equations drift along a y that makes this bound absurd.
            is_inconsistent = any(
                by > max(job.tolerance, 1e-10) * math.sqrt(rows.bb * yy)
                and by > _ABSURD * max(l1_norm, self._size) * np.abs(image).max()
                for by, yy, image in rays
            )
            return ["infeasible" if is_inconsistent else None, None, None]
        penalty = job.lambda_for(self._task.rows)
        problem = Problem(job.problem, np.ones(len(x)), job.tolerance, penalty)
        columns = ColumnSums(l1_norm, inner(x, x), inner(x, correlations), 0.0, 0.0, np.sum(x != 0))
        _, gap, scale = certify(problem, rows, columns, largest / (penalty or 1.0), True)
        return ["optimal" if gap <= job.tolerance else None, gap, scale]


def norm(vector: Array) -> float:
    return float(np.linalg.norm(vector))
