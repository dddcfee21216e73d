"""The distributed projected subgradient method: the baseline for CB-DIHT.

Node p keeps a copy of x that meets its own equations. In time step k it computes

    v   = the mean of x_p and the copies that have just arrived
    x_p = the projection of v − η_k sign(v) on A_p x = b_p,      η_k = η₁ / k^0.7

On one-way links such means weigh the nodes unevenly. That does no harm, because every node has
the same objective ‖x‖₁, and so any weighted sum of them has the same minimiser.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsrnode.collectives.diffusion import Diffusion
from dsrnode.methods.papers.consensus.whitening import Equations, whiten, whitening_work
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

_DEFAULT_ITERATIONS = 20_000
_DECAY = 0.7
_FIRST_STEP = 0.5  # η₁, in units of a typical entry of x
_FIRST_REVIEW = 16  # time steps; then at each doubling
_FLAT = 0.05  # the speed of x, per unit of step, below which it is not on its way anywhere
_IMBALANCE = 0.1  # of the weights in a review's residual


async def run(task: Task) -> Answer:
    matrix, b = task.share.matrix, task.share.measurements
    equations = await task.host.compute(whitening_work(matrix), whiten, matrix, b, True)
    copy = _Copy(task, equations)
    with np.errstate(over="ignore", invalid="ignore"):  # the leader ends a run that overflows
        if task.network.is_root:
            copy.diffusion.verdict = await _lead(task, copy)
        while copy.diffusion.verdict is None:
            await copy.step()
    return Answer(*await copy.diffusion.close())


async def _lead(task: Task, copy: _Copy) -> list[Any]:
    """The leader's copy is the answer. It is reviewed each time the count of steps has doubled."""
    tolerance = task.job.tolerance
    earlier, earlier_travel, review_at = copy.x, 0.0, _FIRST_REVIEW
    while copy.iteration < copy.limit:
        await copy.step()
        if not np.isfinite(copy.x @ copy.x):
            return [earlier, "stopped", copy.iteration, "The iterates overflowed. Lower --step."]
        if copy.iteration < review_at:
            continue
        x, iteration, travel = copy.x, copy.iteration, copy.travel
        # The error falls like η_k, so over a doubling x moves by about as much as is left. But an x
        # that moves little only because the steps are short has not arrived.
        allowed = min(tolerance * float(np.linalg.norm(x)), _FLAT * (travel - earlier_travel))
        if np.linalg.norm(x - earlier) <= allowed and await copy.meets_all_equations(x):
            return [x, "stationary", iteration, ""]
        earlier, earlier_travel, review_at = x, travel, 2 * copy.iteration
    reason = (
        f"It reached the limit of {copy.limit} iterations. This method gains a digit only for "
        "27 times the iterations: try --tolerance 0.01, or raise --max-iterations."
    )
    return [copy.x, "stopped", copy.limit, reason]


class _Copy:
    def __init__(self, task: Task, equations: Equations) -> None:
        self.diffusion = Diffusion(task.network, task.schedule, self._respond)
        self.x: Array = np.zeros(task.columns)
        self.iteration = 0
        self.limit = task.job.max_iterations or _DEFAULT_ITERATIONS
        self.travel = 0.0  # Σ η_k
        self._task, self._equations = task, equations
        # Rows of unit norm see x's typical entry. The largest of the nodes' estimates spreads.
        target = equations.target
        self._entry = math.sqrt(target @ target / max(len(target), 1))

    async def step(self) -> None:
        arrived = await self.diffusion.step([self.x, self._entry])
        if self.iteration == self.limit:
            return  # only the verdict is still to come
        self.iteration += 1
        self._entry = max([self._entry, *(entry for _, entry in arrived)])
        mean = sum((x for x, _ in arrived), self.x) / (len(arrived) + 1)
        length = (self._task.job.step or _FIRST_STEP * self._entry) / self.iteration**_DECAY
        self.travel += length
        host, work = self._task.host, 2 * self._equations.rows.work
        self.x = await host.compute(work, _project, self._equations, mean - length * np.sign(mean))
        host.report(self.iteration, self.x, step=length)

    async def meets_all_equations(self, x: Array) -> bool:
        """At the leader: whether ‖Ax − b‖ ≤ tolerance ‖b‖, however the weights err."""
        await self.diffusion.ask(x)
        while True:
            await self.step()
            (misfit, energy), imbalance = self.diffusion.estimate()
            if imbalance <= _IMBALANCE:
                allowed = self._task.job.tolerance**2 * energy * (1 - imbalance)
                return bool(misfit * (1 + imbalance) <= allowed)

    async def _respond(self, x: Array) -> Array:
        matrix, b = self._task.share.matrix, self._task.share.measurements
        residual = b - await self._task.host.compute(matrix.work, matrix.apply, x)
        return np.array([residual @ residual, b @ b])


def _project(equations: Equations, x: Array) -> Array:
    """Onto Qx = t; or, if Q was too large to make orthonormal, onto a plane through that set."""
    residual = equations.target - equations.rows.apply(x)
    normal = equations.rows.adjoint(residual)
    square = float(normal @ normal)
    return x + float(residual @ residual) / square * normal if square else x
