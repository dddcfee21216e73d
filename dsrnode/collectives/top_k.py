"""The K entries of largest magnitude in the sum of the nodes' vectors, without summing them all.

From "Distributed Sparse Signal Recovery for Sensor Networks" (Patterson, Eldar, Keidar). Each node
reads its own vector in sorted order. An entry that nobody has read yet cannot sum to more than the
values at which the nodes stand, so the search ends once K sums reach that threshold.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsrnode.collectives.network import Network
from dsrnode.problems.arrays import Array, Indices

TOP, BOTTOM = 1, -1  # the ends of a sorted list, as the sign that makes its values descend
# A long search would wait for N/P sweeps. After this many rounds, each round goes a fixed fraction
# deeper into the lists, which bounds both the sweeps and the share of needless sums.
_SINGLE_ROUNDS = 80
_GROWTH = 1 / 8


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
        self._best_index: Indices = np.empty(0, np.intp)
        self._best_sums: Array = np.empty(0)
        self.threshold = math.inf  # at the root: the latest bound on what has not been summed

    def know(self, index: Indices, sums: Array) -> None:
        """Give sums that are known already. The nodes' own values for these entries are ignored."""
        self._is_summed[index] = True
        self._keep_best(index, sums)

    async def run(self, selection: str) -> Array:
        if selection == "data":
            return await self.absolute_threshold()
        if selection == "ta":
            await self.threshold_pass(TOP)
            return await self.threshold_pass(BOTTOM)
        return await self.sum_everything()

    async def sum_everything(self) -> Array:
        rest = np.flatnonzero(~self._is_summed)

        def choose(sums: Array) -> dict[str, Any]:
            self._keep_best(rest, sums)
            return self._outcome()

        self._tally.count(len(rest))
        return self._vector(await self._network.untyped.decide(self._values[rest], np.add, choose))

    async def threshold_pass(self, end: int) -> Array:
        """TA, from one end of the lists: the nodes take turns to name one entry each.

        One pass from the top is the whole of TA when no value is negative. A sweep carries the sum
        for one step's entry, and the entry that the next node names.
        """
        network = self._network
        last_named = np.full(network.size, math.inf)  # τ_p, at the root
        asked: Indices = np.empty(0, np.intp)
        turn = 0

        def choose(total: list[Any]) -> dict[str, Any]:
            sums, named = total
            self._keep_best(asked, sums)
            self.threshold = float(last_named.sum())
            if not named or self._is_complete():
                return self._outcome()
            entry, last_named[turn] = named[0]
            return {"ask": entry}

        while True:
            entries = self._next_entries(end, 1) if network.tree.index == turn else []
            named = [[entry, end * float(self._values[entry])] for entry in entries]
            order = await network.untyped.decide([self._values[asked], named], _join, choose)
            self._tally.count(len(asked))
            if "ask" not in order:
                return self._vector(order)
            asked, turn = np.array([order["ask"]]), (turn + 1) % network.size
            self._is_summed[asked] = True

    async def absolute_threshold(self) -> Array:
        """DATA: in each round every node names an entry, from the end with the larger threshold.

        A sweep carries the sums of one round, both thresholds, and the entries named for the next.
        """
        network = self._network
        asked: Indices = np.empty(0, np.intp)

        def choose(total: list[Any]) -> dict[str, Any]:
            sums, thresholds, named_at_top, named_at_bottom = total
            self._keep_best(asked, sums)
            self.threshold = float(thresholds.max())  # max(τ_top, −τ_bottom)
            if not named_at_top or self._is_complete():
                return self._outcome()
            named = named_at_top if thresholds[0] >= thresholds[1] else named_at_bottom
            return {"ask": np.unique(named).astype(np.uint32)}

        depth = 0  # how many entries each node has named
        while True:
            count = 1 if depth < _SINGLE_ROUNDS else int(depth * _GROWTH)
            top, bottom = self._next_entries(TOP, count), self._next_entries(BOTTOM, count)
            thresholds = self._values[[top[0], bottom[0]]] * [TOP, BOTTOM] if top else np.zeros(2)
            own = [self._values[asked], thresholds, top, bottom]
            order = await network.untyped.decide(own, _join, choose)
            self._tally.count(len(asked) + len(thresholds))
            if "ask" not in order:
                return self._vector(order)
            asked, depth = order["ask"], depth + count
            self._is_summed[asked] = True
            self._tally.repeats += network.size * len(top) - len(asked)

    def _next_entries(self, end: int, count: int) -> list[int]:
        """The first `count` entries from `end` that have no sum yet, or all that are left."""
        entries, at = self._lists[end], self._read[end]
        while at < len(entries) and self._is_summed[entries[at]]:
            at += 1
        self._read[end] = at
        unsummed = (int(entry) for entry in entries[at:] if not self._is_summed[entry])
        return list(itertools.islice(unsummed, count))

    def _keep_best(self, index: Indices, sums: Array) -> None:
        index = np.concatenate([self._best_index, index])
        sums = np.concatenate([self._best_sums, sums])
        best = largest_entries(sums, self._k)
        self._best_index, self._best_sums = index[best], sums[best]

    def _is_complete(self) -> bool:
        if len(self._best_sums) < self._k:
            return self.threshold <= 0  # nothing but zeros is left
        return bool(self.threshold <= np.abs(self._best_sums).min(initial=math.inf))

    def _outcome(self) -> dict[str, Any]:
        return {"index": self._best_index.astype(np.uint32), "sums": self._best_sums}

    def _vector(self, outcome: dict[str, Any]) -> Array:
        vector = np.zeros(len(self._values))
        vector[outcome["index"]] = outcome["sums"]
        return vector


def _join(left: list[Any], right: list[Any]) -> list[Any]:
    """Arrays are added, and lists are put end to end."""
    return [a + b for a, b in zip(left, right, strict=True)]
