"""CB-DIHT, from "Distributed Compressed Sensing in Dynamic Networks".

A leader runs iterative hard thresholding on estimates. The other nodes only help to average.

    x ← 0
    repeat: v ≈ Σ_p A_pᵀ(b_p − A_p x)      by diffusive consensus, which also spreads x
            x ← T_K(x + α v)               at the leader, who undoes a move that raises ‖r‖
    until x is stationary

T_K keeps the K entries of largest magnitude, α is the step size and r = b − Ax. The paper allows
⌈(k + ‖x‖²)/2⌉ time steps for the k-th estimate, whatever the graph and the units. Here the leader
sees the imbalance ε of the nodes' weights in v, and waits as long as v needs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsrnode.collectives.diffusion import Diffusion
from dsrnode.collectives.top_k import largest_entries
from dsrnode.link.messages import Message, narrow
from dsrnode.link.shapes import expect_indices, expect_reals
from dsrnode.methods.papers.leader import LeadersAnswer, lead_or_follow
from dsrnode.methods.papers.thresholding import iht
from dsrnode.methods.papers.thresholding.iht import Step, TrialSums
from dsrnode.methods.task import Answer, SharedCheckpoint, Task
from dsrnode.problems.arrays import Array, Indices

# The status `stationary` rests on these three: together they keep an estimate that passes the
# leader's test within the user's tolerance.
_TESTED_SHARE = 1 / 2  # of the tolerance; the rest is for the error of the estimates
_MOST_IMBALANCE = 0.5  # so every node counts, and ‖r‖ / ‖b‖ is off by less than a factor of 2
_ERROR_MARGIN = 3  # how many times the largest correlation on the support exceeds its error
# Rounding can keep the weights from getting closer. It matters only at tolerances near itself.
_LEAST_IMBALANCE = 1e-12


class TrialPoint(Message, frozen=True):
    """The question of `cbdiht`: an x, the move that led to it, and the step size. A node answers
    with all of A_pᵀr_p, the squared norms of b_p, of its residual r_p and of the change in r_p, the
    fall in ‖r_p‖², and the squared norms of its columns on the support of x.
    """

    iteration: int  # 0 for the questions that belong to the start
    step_size: float
    indices: Indices  # where x or the move is not zero
    x_entries: Array
    move_entries: Array


@dataclass(frozen=True)
class _Point:
    """The leader's estimates at x."""

    x: Array
    sums: TrialSums
    correlations: Array  # v ≈ Aᵀr
    column_squares: Array  # on the support

    def imbalance_allowed(self, tolerance: float) -> float:
        """Weights within ε of 1 put aᵀr off by at most ε‖a‖‖r‖, which must be small beside it."""
        bounds = np.sqrt(self.column_squares * self.sums.residual_squares)
        if not (bounds > 0).any() or self.sums.is_exact(tolerance):
            return _MOST_IMBALANCE
        on_support = np.abs(self.correlations[self.x != 0])
        cosine = float((on_support[bounds > 0] / bounds[bounds > 0]).max())
        allowed = max(cosine / _ERROR_MARGIN, tolerance / _ERROR_MARGIN, _LEAST_IMBALANCE)
        return min(_MOST_IMBALANCE, allowed)

    def is_stationary(self, tolerance: float) -> bool:
        sums, on_support = self.sums, self.correlations[self.x != 0]
        return sums.is_exact(tolerance) or (
            sums.has_settled(tolerance) and sums.is_flat(on_support, self.column_squares, tolerance)
        )


async def run(task: Task) -> Answer:
    matrix = task.share.matrix
    agent = _Agent(task, await task.host.compute(matrix.work, matrix.squares))
    return await lead_or_follow(task, agent.diffusion, lead=agent.lead, time_step=agent.time_step)


class _Agent:
    def __init__(self, task: Task, column_squares: Array) -> None:
        self.diffusion = Diffusion(
            task.network,
            task.schedule,
            self._respond,
            question_kind=TrialPoint,
            verdict_kind=LeadersAnswer,
        )
        self._task, self._column_squares = task, column_squares
        self._step = Step.of(task.job)
        self._tolerance = _TESTED_SHARE * task.job.tolerance
        self._latest = SharedCheckpoint.of(task.host.saved if task.resuming else None)

    async def lead(self) -> Answer:
        step = self._step
        iteration, point = await self._start()
        while iteration < iht.iteration_limit(self._task.job):
            iteration += 1
            x = self._threshold(point.x + step.size * point.correlations)
            move = x - point.x
            trial = await self._measure(iteration, x, move)
            if not step.accepts(move, trial.sums):
                continue
            if trial.sums.has_diverged():
                return iht.diverged(point.x, iteration, step)
            point = trial
            if point.is_stationary(self._tolerance):
                return Answer(point.x, "stationary", iteration)
        return iht.out_of_iterations(point.x, iteration, step)

    async def time_step(self) -> None:
        """Checkpoints go with the first sum, so they have all reached the leader when it ends."""
        is_offered = self.diffusion.asked <= 1 and self._latest.checkpoint is not None
        offers = await self.diffusion.step(self._latest if is_offered else None, SharedCheckpoint)
        for offer in offers:
            self._latest = self._latest.merged(offer)

    async def _start(self) -> tuple[int, _Point]:
        """The iteration and point to go on from: the latest checkpoint's, or else zero."""
        step, zero = self._step, np.zeros(self._task.columns)
        point = await self._measure(0, zero, zero)
        if saved := self._latest.checkpoint:
            x, step.size = iht.read_checkpoint(self._task, saved)
            return saved.iteration, await self._measure(0, x, zero)
        if not step.is_fixed:
            # From x = 0 the top K do not depend on α, so their curvature can choose it.
            direction = self._threshold(point.correlations)
            step.estimate(direction, (await self._measure(0, zero, direction)).sums)
        return 0, point

    def _threshold(self, vector: Array) -> Array:
        """T_K."""
        kept = largest_entries(vector, self._task.job.sparsity or 0)
        x = np.zeros(len(vector))
        x[kept] = vector[kept]
        return x

    async def _measure(self, iteration: int, x: Array, move: Array) -> _Point:
        """At the leader: one instance of consensus, for as many time steps as it needs."""
        used = np.flatnonzero((x != 0) | (move != 0))
        question = TrialPoint(iteration, self._step.size, narrow(used), x[used], move[used])
        await self.diffusion.ask(question)
        ends = np.cumsum([len(TrialSums._fields), len(x)])  # of the parts that `_respond` joins
        while True:
            await self.time_step()
            estimate, imbalance = self.diffusion.estimate()
            sums, correlations, column_squares = np.split(estimate, ends)
            point = _Point(x, TrialSums._make(sums.tolist()), correlations, column_squares)
            if imbalance <= point.imbalance_allowed(self._tolerance):
                return point

    async def _respond(self, question: TrialPoint) -> Array:
        task, iteration = self._task, question.iteration
        used = expect_indices(question.indices, task.columns)
        x, move = np.zeros((2, task.columns))
        x[used] = expect_reals(question.x_entries, len(used))
        move[used] = expect_reals(question.move_entries, len(used))
        if iteration:
            task.host.report(iteration, x, movement=math.sqrt(move[used] @ move[used]))
        if iteration > 1:  # the leader has accepted the point that this move starts from
            iht.save(task, iteration - 1, x - move, question.step_size)
        work = iht.PRODUCTS_PER_TRIAL * task.share.matrix.work
        sums, correlations = await task.host.compute(work, iht.local_sums, task.share, x, move)
        return np.concatenate([sums, correlations, self._column_squares[x != 0]])
