"""One node's part in sweeps that update the copies of x one after another.

`dadmm` and `gauss-seidel` on rows differ in which copies are tied, in the order of the turns, and
in how often the multipliers move.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dsrnode.collectives.aggregate import Max, Term
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.papers.consensus.copies import Copy, norm
from dsrnode.methods.papers.consensus.rho import Travel
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

# A review crosses the whole tree, which takes longer than a sweep. No status rests on this.
_SWEEPS_PER_REVIEW = 10


class SweepReview(Term, frozen=True):
    """Every tenth sweep: how far the node's copy is from its neighbours', and how far the copy and
    its multipliers have moved. These are four distances.
    """

    disagreement: Max[float]
    movement: Max[float]
    travel: Max[Travel]


class Sweeper:
    """Holds x_p, the latest x_j of the `peers` it is tied to, and the multipliers' sum γ_p."""

    def __init__(self, task: Task, copy: Copy, peers: tuple[str, ...]) -> None:
        assert copy.degree == max(len(peers), 1)
        self.x = np.zeros(task.columns)
        self.movement = 0.0  # of x_p, in the last sweep
        self.disagreement = 0.0  # its distance from the mean of the x_j
        self._task, self._copy = task, copy
        self._theirs = dict.fromkeys(peers, self.x)
        self._multipliers = np.zeros(task.columns)
        self._iteration = 0

    def take(self, copies: Mapping[str, Array]) -> None:
        """Copies that have just arrived."""
        for peer, x in copies.items():
            assert peer in self._theirs
            self._theirs[peer] = expect_reals(x, len(self.x))

    async def minimise(self) -> None:
        """x_p ← the minimiser of the augmented Lagrangian, with the other copies as they stand."""
        copy, projector, rho = self._copy, self._copy.projector, self._copy.rho.value
        # A lone node is tied to its own last copy, which is the proximal point method.
        total = sum(self._theirs.values()) if self._theirs else self.x
        centre = (total - self._multipliers / rho) / copy.degree
        x = await self._task.host.compute(
            projector.work, projector.shrink, centre, copy.lambda_, rho * copy.degree
        )
        self.movement, self.x = norm(x - self.x), x

    async def end_sweep(self, update_multipliers: bool) -> Answer | None:
        """γ_p ← γ_p + ρ Σ_j (x_p − x_j), if asked. Returns the answer if the run is over."""
        copy = self._copy
        differences = len(self._theirs) * self.x - sum(self._theirs.values())
        self.disagreement = norm(differences) / copy.degree
        if update_multipliers:
            self._multipliers = self._multipliers + copy.rho.value * differences
        self._iteration += 1
        await self._task.network.count_round()
        self._task.host.report(self._iteration, self.x, disagreement=self.disagreement)
        is_last = self._iteration >= copy.stopping.iteration_limit
        if is_last or self._iteration % _SWEEPS_PER_REVIEW == 0:
            return await self._review()
        return None

    async def _review(self) -> Answer | None:
        copy = self._copy
        travel = copy.rho.travel(self.x, self._multipliers)
        own = SweepReview(self.disagreement, self.movement, travel)
        worst = await self._task.network.reduce(own)
        copy.rho.adapt(self._iteration, worst.travel)
        is_settled = copy.stopping.is_settled(worst.disagreement, worst.movement)
        return await copy.conclude(self._iteration, self.x, is_settled)
