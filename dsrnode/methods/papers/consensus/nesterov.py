"""Basis pursuit by two nested Nesterov loops ("Basis Pursuit in Sensor Networks").

With z = u − w and x = (u, w) ≥ 0, basis pursuit is a linear program. Each node keeps a copy x_p
in its own feasible set, and x_i = x_j is dualised on each link with the penalty ρ:

    L(x; λ) = Σ 1ᵀx_p / P + Σ λ_ijᵀ(x_i − x_j) + Σ ρ/2 ‖x_i − x_j‖²

The inner loop minimises L over the copies, and the outer loop maximises the result over λ.
A node needs only the signed sum γ_p of its links' multipliers, so it keeps that sum.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from dsrnode.collectives.graph_facts import diameter, laplacian_bound
from dsrnode.collectives.stop_signals import StopSignals
from dsrnode.methods.papers.consensus.copies import Copy, norm
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

_INNER_ACCURACY = 0.3  # of the gradient mapping, relative to the outer gradient that it serves
_LONGEST_INNER_LOOP = 50  # before StopIn goes up regardless


async def run(task: Task) -> Answer:
    """Algorithm 1."""
    network = task.network
    copy = await Copy.start(task, len(network.neighbours))
    bound = max(await laplacian_bound(network), 1.0)
    # An inner loop of a single step would leave the outer momentum undamped.
    signals = StopSignals(network, max(await diameter(network), 2))
    inner = _InnerLoop(task, copy, signals, bound)
    multipliers = lookahead = np.zeros_like(inner.x)  # γ_p of λ, and of η
    outer_iterations, k, last_disagreement = 0, 0, math.inf
    while True:
        outer_iterations += 1
        before = inner.x
        await inner.minimise(lookahead)
        # λ = η + ρ ∇L(η);  η = λ + (k − 1)/(k + 2) (λ − λ_before)
        previous, multipliers = multipliers, lookahead + copy.rho * inner.differences
        own = norm(inner.differences) / copy.degree
        stop_out, (disagreement, *travel) = await signals.stop_out(
            copy.is_settled(own, norm(inner.x - before)), [own, *copy.travel(inner.x, multipliers)]
        )
        if answer := await copy.verdict(inner.iterations, inner.x[0] - inner.x[1], stop_out):
            answer.details |= {"outer_iterations": outer_iterations, "laplacian_bound": bound}
            return answer
        # Momentum magnifies the inner loop's errors, so it restarts when the gradient grows.
        is_new_rho = copy.rebalance(inner.iterations, *travel)
        k = 1 if is_new_rho or disagreement > last_disagreement else k + 1
        lookahead = multipliers + _momentum(k) * (multipliers - previous)
        last_disagreement = disagreement


class _InnerLoop:
    """Algorithm 2. Nodes send x_p, from which their neighbours can work out y_p."""

    def __init__(self, task: Task, copy: Copy, signals: StopSignals, bound: float) -> None:
        self.x = np.zeros((2, task.columns))
        self.differences = np.zeros_like(self.x)  # Σ_j (x_p − x_j): this node's part of ∇L
        self.iterations = 0
        self._task, self._copy, self._signals, self._bound = task, copy, signals, bound

    async def minimise(self, gamma: Array) -> None:
        copy, host, projector = self._copy, self._task.host, self._copy.projector
        lipschitz = copy.rho * self._bound
        y, y_differences = self.x, self.differences
        for t in itertools.count(1):
            # x_p = [y_p − ∇g(y_p) / L]⁺,  ∇g(y_p) = 1/P + γ_p + ρ Σ_j (y_p − y_j)
            point = y - (copy.weight + gamma + copy.rho * y_differences) / lipschitz
            x = await host.compute(projector.work, projector.project, point, lipschitz)
            mapping = self._bound * norm(x - y)  # the gradient mapping, over ρ
            converged = (
                mapping <= _INNER_ACCURACY * norm(y_differences)
                or copy.is_settled(mapping)
                or t >= _LONGEST_INNER_LOOP
                or self._task.network.size == 1  # then one projection is a proximal point step
            )
            theirs, stop_in = await self._signals.stop_in(x, converged)
            differences = sum((x - other for other in theirs.values()), np.zeros_like(x))
            y = x + _momentum(t) * (x - self.x)
            y_differences = differences + _momentum(t) * (differences - self.differences)
            self.x, self.differences = x, differences
            self.iterations += 1
            host.report(self.iterations, x[0] - x[1], disagreement=norm(differences))
            if stop_in or self.iterations >= copy.limit:
                return


def _momentum(k: int) -> float:
    return (k - 1) / (k + 2)
