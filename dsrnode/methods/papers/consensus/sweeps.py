"""One node's part in sweeps that update the copies of x one after another."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dsrnode.methods.papers.consensus.copies import Copy, norm
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

_SWEEPS_PER_REVIEW = 10


class Sweeper:
    """Holds x_p, the latest x_j of the `peers` it is tied to, and the multipliers' sum γ_p."""

    def __init__(self, task: Task, copy: Copy, peers: tuple[str, ...]) -> None:
        self.x = np.zeros(task.columns)
        self.movement = self.disagreement = 0.0
        self._task, self._copy = task, copy
        self._theirs = dict.fromkeys(peers, self.x)
        self._gamma = self.x
        self._iteration = 0

    async def solve(self, fresh: Mapping[str, Array]) -> None:
        """Minimise the augmented Lagrangian over x_p, given the copies that came before it."""
        copy, projector = self._copy, self._copy.projector
        self._theirs.update(fresh)
        # A lone node is tied to its own last copy, which is the proximal point method.
        pull = sum(self._theirs.values()) if self._theirs else self.x
        centre = (pull - self._gamma / copy.rho) / copy.degree
        x = await self._task.host.compute(
            projector.work, projector.shrink, centre, copy.weight, copy.rho * copy.degree
        )
        self.movement, self.x = norm(x - self.x), x

    async def finish(self, fresh: Mapping[str, Array], update: bool = True) -> Answer | None:
        """End the sweep with the copies that came after, and `update` the multipliers."""
        copy = self._copy
        self._theirs.update(fresh)
        differences = len(self._theirs) * self.x - sum(self._theirs.values())
        self.disagreement = norm(differences) / copy.degree
        if update:
            self._gamma = self._gamma + copy.rho * differences
        self._iteration += 1
        self._task.network._rounds += 1
        self._task.host.report(self._iteration, self.x, disagreement=self.disagreement)
        if self._iteration % _SWEEPS_PER_REVIEW and self._iteration < copy.limit:
            return None
        own = [self.disagreement, self.movement, *copy.travel(self.x, self._gamma)]
        disagreement, movement, *travel = await self._task.network.untyped.max(np.array(own))
        copy.rebalance(self._iteration, *travel)
        return await copy.verdict(self._iteration, self.x, copy.is_settled(disagreement, movement))
