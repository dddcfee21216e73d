"""The K entries of largest magnitude in the sum of the nodes' vectors, without summing them all.

From "Distributed Sparse Signal Recovery for Sensor Networks". Each node reads its own vector in
sorted order. An entry that nobody has read yet cannot sum to more than the values at which the
nodes stand, so the search ends once K sums reach that threshold.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from dsrnode.collectives.aggregate import Joined, Sum, Term
from dsrnode.collectives.network import Network
from dsrnode.link.messages import Message, Record, narrow
from dsrnode.link.shapes import expect_indices, expect_reals
from dsrnode.problems.arrays import Array, Indices

TOP, BOTTOM = 1, -1  # the ends of a sorted list, as the sign that makes its values descend
# A long search would wait for N/P sweeps. After this many rounds, each round goes a fixed fraction
# deeper into the lists, which bounds both the sweeps and the share of needless sums. The entries
# that are found do not depend on either number.
_SINGLE_ROUNDS = 80
_GROWTH = 1 / 8


class AllEntries(Term, frozen=True):
    """`diht --selection naive`: every entry of the node's α A_pᵀr_p outside the support of x."""

    sums: Sum[Array]


class NamedEntry(Record, frozen=True):
    index: int
    threshold: float  # τ_p: the node's own value there, with the sign of the end that it reads


class TaStep(Term, frozen=True):
    """`diht --selection ta`: the entry of the node's α A_pᵀr_p that was asked for. On its turn,
    also the position and value of its next largest entry.
    """

    sums: Sum[Array]
    named: Joined[list[NamedEntry]]


class DataRound(Term, frozen=True):
    """`diht --selection data`: the entries of the node's α A_pᵀr_p that were asked for, and the
    positions and values of its largest and its most negative entries that have no sum yet.
    """

    sums: Sum[Array]
    top_threshold: Sum[float]  # τ_top
    bottom_threshold: Sum[float]  # −τ_bottom
    named_at_top: Joined[list[int]]
    named_at_bottom: Joined[list[int]]


class AskedEntries(Message, frozen=True):
    """The positions of the entries that the search of `diht` sums next."""

    indices: Indices


class TopEntries(Message, frozen=True):
    """The positions and values of the K largest sums, which are the next x of `diht`."""

    indices: Indices
    sums: Array


@dataclass
class Tally:
    """Group sums of one number each, which are the paper's unit of cost."""

    sums: int = 0
    repeats: int = 0  # requests for a sum that another node asked for in the same round
    batches: int = 0  # sweeps of the tree that carried sums

    def count(self, sums: int) -> None:
        self.sums += sums
        self.batches += sums > 0


def largest_entries(values: Array, k: int) -> Indices:
    """Where the `k` largest magnitudes are. Ties go to the earlier place, and NaN beats all."""
    magnitudes = np.where(np.isnan(values), np.inf, np.abs(values))
    return np.argsort(-magnitudes, kind="stable")[:k]


class Search:
    """One node's part in one search. All nodes must make the same calls on it.

    The root keeps the best sums and takes every decision. A result is the vector of sums with all
    but its `k` largest magnitudes set to zero, with the same bits at every node.
    """

    def __init__(self, network: Network, values: Array, k: int, tally: Tally) -> None:
        self._network, self._values, self._k, self._tally = network, values, k, tally
        self._is_summed = np.zeros(len(values), bool)
        ascending = np.argsort(values, kind="stable")
        self._lists = {TOP: ascending[::-1], BOTTOM: ascending}
        self._read = {TOP: 0, BOTTOM: 0}
        self._best = TopEntries(np.empty(0, np.intp), np.empty(0))
        self.threshold = math.inf  # at the root: the latest bound on what has not been summed

    def know(self, indices: Indices, sums: Array) -> None:
        """Give sums that are known already. The nodes' own values for these entries are ignored."""
        self._is_summed[indices] = True
        self._keep_best(indices, sums)

    async def run(self, selection: str) -> Array:
        if selection == "data":
            return await self.absolute_threshold()
        if selection == "ta":
            await self.threshold_pass(TOP)
            return await self.threshold_pass(BOTTOM)
        assert selection == "naive"
        return await self.sum_everything()

    async def sum_everything(self) -> Array:
        rest = np.flatnonzero(~self._is_summed)

        def choose(total: AllEntries) -> TopEntries:
            self._keep_best(rest, total.sums)
            return self._outcome()

        self._tally.count(len(rest))
        own = AllEntries(self._values[rest])
        return self._vector(await self._network.decide(own, choose, TopEntries))

    async def threshold_pass(self, end: int) -> Array:
        """TA, the threshold algorithm, from one end of the lists.

            repeat, for each node p in turn:
                p names its next entry that has no sum;  τ_p ← its own value there
                sum that entry over all nodes, and keep the K best sums
            until the least of those reaches Σ_p τ_p

        One pass from the top is the whole of TA when no value is negative. A sweep carries the sum
        for one step's entry, and the entry that the next node names.
        """
        network = self._network
        thresholds = np.full(network.size, math.inf)  # τ_p, at the root
        asked: Indices = np.empty(0, np.intp)
        turn = 0

        def choose(total: TaStep) -> AskedEntries | TopEntries:
            self._keep_best(asked, total.sums)
            self.threshold = float(thresholds.sum())
            if not total.named or self._is_complete():
                return self._outcome()
            thresholds[turn] = total.named[0].threshold
            return self._request([total.named[0].index])

        while True:
            entries = self._next_entries(end, 1) if network.tree.index == turn else []
            named = [NamedEntry(entry, end * float(self._values[entry])) for entry in entries]
            total = await network.gather(TaStep(self._values[asked], named))
            reply = await self._announce(choose(total) if network.is_root else None)
            self._tally.count(len(asked))
            if isinstance(reply, TopEntries):
                return self._vector(reply)
            asked, turn = self._mark_summed(reply), (turn + 1) % network.size

    async def absolute_threshold(self) -> Array:
        """DATA, the distributed absolute threshold algorithm.

            repeat: τ_top, τ_bottom ← Σ_p of the first values without a sum, at each end of p's list
                    every node names that entry, at the end whose threshold is larger in magnitude
                    sum the named entries over all nodes, and keep the K largest in magnitude
            until the least of those reaches max(τ_top, −τ_bottom)

        A sweep carries the sums of one round, both thresholds, and the entries named for the next.
        """
        network, values = self._network, self._values
        asked: Indices = np.empty(0, np.intp)

        def choose(total: DataRound) -> AskedEntries | TopEntries:
            self._keep_best(asked, total.sums)
            self.threshold = float(np.maximum(total.top_threshold, total.bottom_threshold))
            if not total.named_at_top or self._is_complete():
                return self._outcome()
            is_top = total.top_threshold >= total.bottom_threshold
            return self._request(total.named_at_top if is_top else total.named_at_bottom)

        depth = 0  # how many entries each node has named
        while True:
            count = 1 if depth < _SINGLE_ROUNDS else int(depth * _GROWTH)
            top, bottom = self._next_entries(TOP, count), self._next_entries(BOTTOM, count)
            own = DataRound(
                sums=values[asked],
                top_threshold=TOP * float(values[top[0]]) if top else 0.0,
                bottom_threshold=BOTTOM * float(values[bottom[0]]) if bottom else 0.0,
                named_at_top=top,
                named_at_bottom=bottom,
            )
            total = await network.gather(own)
            reply = await self._announce(choose(total) if network.is_root else None)
            self._tally.count(len(asked) + 2)  # the thresholds are sums too
            if isinstance(reply, TopEntries):
                return self._vector(reply)
            asked, depth = self._mark_summed(reply), depth + count
            self._tally.repeats += network.size * len(top) - len(asked)

    def _next_entries(self, end: int, count: int) -> list[int]:
        """The first `count` entries from `end` that have no sum yet, or all that are left."""
        entries, at = self._lists[end], self._read[end]
        while at < len(entries) and self._is_summed[entries[at]]:
            at += 1
        self._read[end] = at
        unsummed = (int(entry) for entry in entries[at:] if not self._is_summed[entry])
        return list(itertools.islice(unsummed, count))

    def _keep_best(self, indices: Indices, sums: Array) -> None:
        sums = np.concatenate([self._best.sums, expect_reals(sums, len(indices))])
        indices = np.concatenate([self._best.indices, indices])
        best = largest_entries(sums, self._k)
        self._best = TopEntries(indices[best], sums[best])

    def _is_complete(self) -> bool:
        if len(self._best.sums) < self._k:
            return self.threshold <= 0  # nothing but zeros is left
        return bool(self.threshold <= np.abs(self._best.sums).min(initial=math.inf))

    def _request(self, named: list[int]) -> AskedEntries:
        return AskedEntries(narrow(expect_indices(np.unique(named), len(self._values))))

    def _outcome(self) -> TopEntries:
        return TopEntries(narrow(self._best.indices), self._best.sums)

    async def _announce(self, reply: AskedEntries | TopEntries | None) -> AskedEntries | TopEntries:
        arrived = await self._network.broadcast(reply, AskedEntries, TopEntries)
        assert isinstance(arrived, AskedEntries | TopEntries)
        return arrived

    def _mark_summed(self, request: AskedEntries) -> Indices:
        asked = expect_indices(request.indices, len(self._values))
        self._is_summed[asked] = True
        return asked

    def _vector(self, top: TopEntries) -> Array:
        vector = np.zeros(len(self._values))
        indices = expect_indices(top.indices, len(vector))
        vector[indices] = expect_reals(top.sums, len(indices))
        return vector
