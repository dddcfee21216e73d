"""Basis pursuit by two nested Nesterov loops, from "Basis Pursuit in Sensor Networks".

Write the signal as u − w with u, w ≥ 0, and basis pursuit is a linear program in x = (u, w). Each
node keeps a copy x_p that meets its own equations, and x_i = x_j is dualised on each link:

    L(x; λ) = Σ_p 1ᵀx_p / P + Σ_links λ_ijᵀ(x_i − x_j) + Σ_links ρ/2 ‖x_i − x_j‖²

The inner loop minimises L over the copies, and the outer loop maximises the result over the
multipliers λ. A node needs only the signed sum γ_p of its links' multipliers, so it keeps that sum.
Below, j runs over the neighbours of node p.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from dsrnode.collectives.graph_facts import diameter, laplacian_bound
from dsrnode.collectives.stop_signals import StopSignals
from dsrnode.methods.papers.consensus.copies import Copy, norm
from dsrnode.methods.papers.consensus.rho import Travel
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

# These trade inner iterations against outer ones. No status rests on them.
_INNER_ACCURACY = 0.3  # of the gradient mapping, relative to the outer gradient that it serves
_LONGEST_INNER_LOOP = 50  # before StopIn goes up regardless, as that gradient may vanish
_SHORTEST_INNER_LOOP = 2  # a single step would leave the outer momentum undamped


async def run(task: Task) -> Answer:
    """Algorithm 1, the outer loop. η is the point to which momentum carries the multipliers.

    for k = 1, 2, …:  x ← argmin L(x; η)                          by the inner loop
                      λ ← η + ρ (x_i − x_j)                       on each link
                      stop if all nodes raise StopOut, and the stopping test passes
                      η ← λ + (k − 1)/(k + 2) (λ − λ_before)
    """
    network = task.network
    copy = await Copy.start(task, len(network.neighbours))
    bound = max(await laplacian_bound(network), 1.0)
    signals = StopSignals(network, max(await diameter(network), _SHORTEST_INNER_LOOP))
    inner = _InnerLoop(task, copy, signals, bound)
    multipliers = lookahead = np.zeros_like(inner.x)  # γ_p of λ, and of η
    outer_iterations, k, last_disagreement = 0, 0, math.inf
    while True:
        outer_iterations += 1
        before = inner.x
        await inner.minimise(lookahead)
        previous, multipliers = multipliers, lookahead + copy.rho.value * inner.differences

        own_disagreement = norm(inner.differences) / copy.degree
        stop_out, largest = await signals.stop_out(
            converged=copy.stopping.is_settled(own_disagreement, norm(inner.x - before)),
            measures=[own_disagreement, *copy.rho.travel(inner.x, multipliers)],
        )
        if answer := await copy.conclude(inner.iterations, inner.signal, stop_out):
            answer.details |= {"outer_iterations": outer_iterations, "laplacian_bound": bound}
            return answer

        disagreement, *travel = largest.tolist()
        is_new_rho = copy.rho.adapt(inner.iterations, Travel._make(travel))
        # Momentum magnifies the inner loop's errors, so it restarts when the gradient grows.
        k = 1 if is_new_rho or disagreement > last_disagreement else k + 1
        lookahead = multipliers + _momentum(k) * (multipliers - previous)
        last_disagreement = disagreement


class _InnerLoop:
    def __init__(self, task: Task, copy: Copy, signals: StopSignals, bound: float) -> None:
        """`bound` is B, which is at least the largest eigenvalue of the graph's Laplacian."""
        self.x = np.zeros((2, task.columns))
        self.differences = np.zeros_like(self.x)  # Σ_j (x_p − x_j): this node's part of ∇L
        self.iterations = 0
        self._task, self._copy, self._signals, self._bound = task, copy, signals, bound

    @property
    def signal(self) -> Array:
        """u − w."""
        return np.asarray(self.x[0] - self.x[1])

    async def minimise(self, multipliers: Array) -> None:
        """Algorithm 2, for the γ_p that is given. y is the point to which momentum carries x.

            for t = 1, 2, …:  g ← 1/P + γ_p + ρ Σ_j (y_p − y_j)
                              x_p ← the projection of y_p − g / ρB on the node's equations
                              y_p ← x_p + (t − 1)/(t + 2) (x_p − x_p_before)
            until StopIn, which the first node to converge raises

        Nodes send x_p, from which their neighbours can work out y_p.
        """
        copy, host, projector = self._copy, self._task.host, self._copy.projector
        rho = copy.rho.value
        lipschitz = rho * self._bound
        y, y_differences = self.x, self.differences
        for t in itertools.count(1):
            gradient = copy.lambda_ + multipliers + rho * y_differences
            point = y - gradient / lipschitz
            x = await host.compute(projector.work, projector.project, point, lipschitz)

            mapping = self._bound * norm(x - y)  # the gradient mapping, over ρ
            converged = (
                mapping <= _INNER_ACCURACY * norm(y_differences)
                or copy.stopping.is_settled(mapping)
                or t >= _LONGEST_INNER_LOOP
                or self._task.network.size == 1  # then one projection is a proximal point step
            )
            theirs, stop_in = await self._signals.stop_in(x, converged)

            differences = sum((x - other for other in theirs.values()), np.zeros_like(x))
            y = x + _momentum(t) * (x - self.x)
            y_differences = differences + _momentum(t) * (differences - self.differences)
            self.x, self.differences = x, differences
            self.iterations += 1
            host.report(self.iterations, self.signal, disagreement=norm(differences))
            if stop_in or self.iterations >= copy.stopping.iteration_limit:
                return


def _momentum(k: int) -> float:
    return (k - 1) / (k + 2)
