"""CB-DIHT, from "Distributed Compressed Sensing in Dynamic Networks" (Patterson, Eldar, Keidar).

A leader runs iterative hard thresholding on an estimate of the gradient:

    v ≈ Σ_p A_pᵀ(b_p − A_p x)      by diffusive consensus, which also spreads x
    x ← T_K(x + α v)

The paper allows ⌈(k + ‖x‖²)/2⌉ time steps for the k-th estimate, whatever the graph and the units.
Here the leader sees how evenly the nodes are weighted in v, and waits as long as v needs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsrnode.collectives.diffusion import Diffusion
from dsrnode.collectives.top_k import largest_entries
from dsrnode.methods.papers.thresholding import iht
from dsrnode.methods.papers.thresholding.iht import Fit, Step
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

_MOST_IMBALANCE = 0.5
_LEAST_IMBALANCE = 1e-12  # rounding can keep the weights from getting closer


@dataclass(frozen=True)
class _Point:
    """The leader's estimates at x."""

    x: Array
    fit: Fit
    descent: Array  # Aᵀr
    column_squares: Array  # on the support

    def imbalance_allowed(self, tolerance: float) -> float:
        """Weights within ε of 1 put aᵀr off by at most ε‖a‖‖r‖. Keep that to a third of it."""
        bounds = np.sqrt(self.column_squares * self.fit.misfit)
        if not (bounds > 0).any() or self.fit.is_exact(tolerance):
            return _MOST_IMBALANCE
        cosine = float((np.abs(self.descent[self.x != 0])[bounds > 0] / bounds[bounds > 0]).max())
        return min(_MOST_IMBALANCE, max(cosine / 3, tolerance / 3, _LEAST_IMBALANCE))

    def is_stationary(self, tolerance: float) -> bool:
        fit, slopes = self.fit, self.descent[self.x != 0]
        return fit.is_exact(tolerance) or (
            fit.has_settled(tolerance) and fit.is_flat(slopes, self.column_squares, tolerance)
        )


async def run(task: Task) -> Answer:
    matrix = task.share.matrix
    agent = _Agent(task, await task.host.compute(matrix.work, matrix.squares))
    with np.errstate(over="ignore", invalid="ignore"):  # divergence shows in the misfit
        if task.network.is_root:
            answer = await agent.lead()
            agent.diffusion.verdict = [answer.x, answer.status, answer.iterations, answer.reason]
        while agent.diffusion.verdict is None:
            await agent.step()
    return Answer(*await agent.diffusion.close())


class _Agent:
    def __init__(self, task: Task, column_squares: Array) -> None:
        self.diffusion = Diffusion(task.network, task.schedule, self._respond)
        self._task, self._column_squares = task, column_squares
        self._step = Step(task.job.step or 1.0, is_fixed=task.job.step is not None)
        # Half is for the test on the estimates, and half for the error of the estimates.
        self._tolerance = task.job.tolerance / 2
        saved = task.host.saved if task.resuming else None
        self._latest: list[Any] | None = [saved.iteration, saved.state] if saved else None

    async def lead(self) -> Answer:
        task, step = self._task, self._step
        iteration, zero = 0, np.zeros(task.columns)
        point = await self._measure(0, zero, zero)
        if self._latest:
            iteration, step.size = self._latest[0], self._latest[1]["step"]
            point = await self._measure(0, self._latest[1]["x"], zero)
        elif not step.is_fixed:
            # From x = 0 the top K do not depend on α, so their curvature can choose it.
            direction = self._threshold(point.descent)
            step.measure(direction, (await self._measure(0, zero, direction)).fit)

        while iteration < (task.job.max_iterations or iht.DEFAULT_ITERATIONS):
            iteration += 1
            x = self._threshold(point.x + step.size * point.descent)
            move = x - point.x
            trial = await self._measure(iteration, x, move)
            if not step.accepts(move, trial.fit):
                continue
            if trial.fit.has_diverged():
                return iht.diverged(point.x, iteration, step)
            point = trial
            if point.is_stationary(self._tolerance):
                return Answer(point.x, "stationary", iteration)
        return iht.out_of_iterations(point.x, iteration, step)

    async def step(self) -> None:
        """Checkpoints ride with the first sum, so they have all reached the leader when it ends."""
        for offer in await self.diffusion.step(self._latest if self.diffusion.asked <= 1 else None):
            if not self._latest or offer[0] > self._latest[0]:
                self._latest = offer

    def _threshold(self, vector: Array) -> Array:
        kept = largest_entries(vector, self._task.job.sparsity or 0)
        x = np.zeros(len(vector))
        x[kept] = vector[kept]
        return x

    async def _measure(self, iteration: int, x: Array, move: Array) -> _Point:
        """One instance of consensus. Iteration 0 marks those that belong to the start."""
        index = np.flatnonzero((x != 0) | (move != 0)).astype(np.uint32)
        await self.diffusion.ask([iteration, self._step.size, index, x[index], move[index]])
        while True:
            await self.step()
            sums, imbalance = self.diffusion.estimate()
            fit, descent, squares = np.split(sums, np.cumsum([len(Fit._fields), len(x)]))
            point = _Point(x, Fit(*fit.tolist()), descent, squares)
            if imbalance <= point.imbalance_allowed(self._tolerance):
                return point

    async def _respond(self, question: list[Any]) -> Array:
        iteration, step_size, index, x_entries, move_entries = question
        host, share = self._task.host, self._task.share
        x, move = np.zeros((2, self._task.columns))
        x[index], move[index] = x_entries, move_entries
        if iteration:
            host.report(iteration, x, movement=math.sqrt(move_entries @ move_entries))
        if iteration > 1:  # the leader has accepted the point that this move starts from
            host.save(iteration - 1, {"x": x - move, "step": step_size})
        terms = await host.compute(3 * share.matrix.work, iht.local_fit, share, x, move)
        return np.concatenate([*terms, self._column_squares[x != 0]])
