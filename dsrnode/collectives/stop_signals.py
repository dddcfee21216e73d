"""StopIn and StopOut: how nodes leave two nested loops together, by neighbour messages alone.

The signals are those of "Basis Pursuit in Sensor Networks". A signal moves one hop per round, so it
has reached everyone after as many rounds as the graph's diameter. Both signals wait that long. In
every round each node sends one message to each neighbour and then reads one from each, and all
nodes leave after the same round. So no order of delivery can leave a node waiting or a message
unread.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsrnode.collectives.network import Network
from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_reals
from dsrnode.problems.arrays import Array


class InnerIterate(Message, frozen=True):
    """In each iteration of `nesterov`: **the node's copy of x**, which solves its own equations,
    as positive and negative parts. Once StopIn is up, also the rounds left in the inner loop.
    """

    iterate: Array
    rounds_left: int | None


class StopOut(Message, frozen=True):
    """After each inner loop of `nesterov`: whether some node has yet to converge, and the farthest
    that any copy is from its neighbours' or that it or its multipliers have moved.
    """

    unconverged: int  # 1 if any node heard from has not converged, or else 0
    measures: Array


class StopSignals:
    def __init__(self, network: Network, diameter: int) -> None:
        """`diameter` may be any upper bound, if it is the same at every node."""
        self._network = network
        self._diameter = diameter
        self._rounds_left: int | None = None  # of the inner loop, once StopIn is up

    async def stop_in(self, iterate: Array, converged: bool) -> tuple[dict[str, Array], bool]:
        """One round of the inner loop: the neighbours' iterates, and whether it was the last.

        The first node to converge raises StopIn. The signal goes with the iterates as a countdown.
        """
        if converged and self._rounds_left is None:
            self._rounds_left = self._diameter
        arrived = await self._network.exchange(InnerIterate(iterate, self._rounds_left))
        counts = [self._rounds_left, *(message.rounds_left for message in arrived.values())]
        left = min((count - 1 for count in counts if count is not None), default=None)
        is_last = left is not None and left <= 0
        self._rounds_left = None if is_last else left
        iterates = {
            peer: expect_reals(message.iterate, *iterate.shape) for peer, message in arrived.items()
        }
        return iterates, is_last

    async def stop_out(self, converged: bool, measures: Sequence[float]) -> tuple[bool, Array]:
        """Whether every node has converged, and the largest of each measure at any node."""
        unconverged, largest = int(not converged), np.array(measures, float)
        for _ in range(self._diameter):
            for theirs in (await self._network.exchange(StopOut(unconverged, largest))).values():
                unconverged = max(unconverged, theirs.unconverged)
                largest = np.maximum(largest, expect_reals(theirs.measures, len(measures)))
        return not unconverged, largest
