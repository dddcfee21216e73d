"""The distributed projected subgradient method.

It is the baseline in "Distributed Compressed Sensing in Dynamic Networks".

    x_p ← 0
    in time step k = 1, 2, …, at each node p:
        v ← the mean of x_p and the copies that have just arrived
        x_p ← the projection of v − η_k sign(v) on A_p x = b_p,      η_k = η₁ / k^0.7

x_p is node p's copy of x, and η_k is the step size. On one-way links such means weigh the nodes
unevenly. That does no harm, because every node has the same objective ‖x‖₁, and so any weighted
sum of them has the same minimiser. The leader's copy is the answer.
"""

from __future__ import annotations

import math

import numpy as np

from dsrnode.collectives.diffusion import Diffusion
from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.papers.consensus.whitening import Equations, whitened_equations
from dsrnode.methods.papers.leader import LeadersAnswer, lead_or_follow
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

# The status `stationary` rests on this: the speed of x, per unit of step, below which it is not on
# its way anywhere. An x that follows its subgradient moves at a speed of about 1 or more.
_FLAT = 0.05

# No status rests on these.
_DEFAULT_ITERATIONS = 20_000  # each further digit would cost 27 times as many
_DECAY = 0.7  # the paper's
_FIRST_STEP = 0.5  # η₁, in units of a typical entry of x, so that the data's units do not matter
_FIRST_REVIEW = 16  # time steps, then at each doubling; before it the copies have hardly mixed
_IMBALANCE = 0.1  # of the weights in a review's residual; the test allows for whatever it is


class SubgradientCopy(Message, frozen=True):
    """In each iteration of `subgradient`: **the node's copy of x**, which solves its own equations,
    and the largest estimate of a typical entry of x that it has heard.
    """

    x: Array
    typical_entry: float


class ReviewedCopy(Message, frozen=True):
    """The question of `subgradient`: the leader's copy of x. A node answers with the squared norms
    of its b_p and of its residual at that x.
    """

    x: Array


async def run(task: Task) -> Answer:
    agent = _Agent(task, await whitened_equations(task, equalise=True))
    return await lead_or_follow(task, agent.diffusion, lead=agent.lead, time_step=agent.time_step)


class _Agent:
    def __init__(self, task: Task, equations: Equations) -> None:
        self.diffusion = Diffusion(
            task.network,
            task.schedule,
            self._respond,
            question_kind=ReviewedCopy,
            verdict_kind=LeadersAnswer,
        )
        self._task, self._equations = task, equations
        self._x: Array = np.zeros(task.columns)
        self._iteration = 0
        self._limit = task.job.max_iterations or _DEFAULT_ITERATIONS
        self._step_sum = 0.0  # Σ η_k
        # Rows of unit norm see x's typical entry. The largest of the nodes' estimates spreads.
        target = equations.target
        self._typical_entry = math.sqrt(target @ target / max(len(target), 1))

    async def time_step(self) -> None:
        task, own = self._task, SubgradientCopy(self._x, self._typical_entry)
        arrived = await self.diffusion.step(own, SubgradientCopy)
        if self._iteration == self._limit:
            return  # only the leader's answer is still to come
        self._iteration += 1
        self._typical_entry = max(copy.typical_entry for copy in [own, *arrived])
        theirs = [expect_reals(copy.x, task.columns) for copy in arrived]
        mean = sum(theirs, self._x) / (len(theirs) + 1)
        step = (task.job.step or _FIRST_STEP * self._typical_entry) / self._iteration**_DECAY
        self._step_sum += step
        work, point = 2 * self._equations.rows.work, mean - step * np.sign(mean)
        self._x = await task.host.compute(work, _project, self._equations, point)
        task.host.report(self._iteration, self._x, step=step)

    async def lead(self) -> Answer:
        """Take time steps like any node, and review the copy each time their count has doubled."""
        tolerance = self._task.job.tolerance
        earlier_x, earlier_step_sum, review_at = self._x, 0.0, _FIRST_REVIEW
        while self._iteration < self._limit:
            await self.time_step()
            x, iteration, step_sum = self._x, self._iteration, self._step_sum
            if not np.isfinite(x @ x):
                reason = "The iterates overflowed. Lower --step."
                return Answer(earlier_x, "stopped", iteration, reason)
            if iteration < review_at:
                continue
            # The error falls like η_k, so over a doubling x moves by about as much as is left. But
            # an x that moves little only because the steps are short has not arrived.
            allowed = min(
                tolerance * float(np.linalg.norm(x)), _FLAT * (step_sum - earlier_step_sum)
            )
            if np.linalg.norm(x - earlier_x) <= allowed and await self._meets_all_equations(x):
                return Answer(x, "stationary", iteration)
            earlier_x, earlier_step_sum, review_at = x, step_sum, 2 * self._iteration
        reason = (
            f"It reached the limit of {self._limit} iterations. This method gains a digit only for "
            "27 times the iterations: try --tolerance 0.01, or raise --max-iterations."
        )
        return Answer(self._x, "stopped", self._limit, reason)

    async def _meets_all_equations(self, x: Array) -> bool:
        """At the leader: whether ‖Ax − b‖ ≤ tolerance ‖b‖, however the weights err."""
        await self.diffusion.ask(ReviewedCopy(x))
        while True:
            await self.time_step()
            (residual_squares, measurement_squares), imbalance = self.diffusion.estimate()
            if imbalance <= _IMBALANCE:
                allowed = self._task.job.tolerance**2 * measurement_squares * (1 - imbalance)
                return bool(residual_squares * (1 + imbalance) <= allowed)

    async def _respond(self, question: ReviewedCopy) -> Array:
        matrix, b = self._task.share.matrix, self._task.share.measurements
        x = expect_reals(question.x, self._task.columns)
        residual = b - await self._task.host.compute(matrix.work, matrix.apply, x)
        return np.array([residual @ residual, b @ b])


def _project(equations: Equations, x: Array) -> Array:
    """Onto Qx = t; or, if Q was too large to make orthonormal, onto a plane through that set."""
    residual = equations.target - equations.rows.apply(x)
    normal = equations.rows.adjoint(residual)
    square = float(normal @ normal)
    return x + float(residual @ residual) / square * normal if square else x
