"""StopIn and StopOut: how nodes leave two nested loops together, by neighbour messages alone.

A signal moves one hop per round, so it has reached everyone after as many rounds as the graph's
diameter. Both signals wait that long. In every round each node sends one message to each
neighbour and then reads one from each, and all nodes leave after the same round. So no order of
delivery can leave a node waiting or a message unread.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsrnode.collectives.network import Network
from dsrnode.problems.arrays import Array


class StopSignals:
    def __init__(self, network: Network, diameter: int) -> None:
        """`diameter` may be any upper bound, if it is the same at every node."""
        self._network = network
        self._diameter = diameter
        self._rounds_left: int | None = None  # of the inner loop, once StopIn is up

    async def stop_in(self, value: Any, converged: bool) -> tuple[dict[str, Any], bool]:
        """One round of the inner loop: the neighbours' values, and whether it was the last.

        The first node to converge raises StopIn. The signal rides on the values as a countdown.
        """
        if converged and self._rounds_left is None:
            self._rounds_left = self._diameter
        messages = await self._network.untyped.exchange([value, self._rounds_left])
        counts = [self._rounds_left, *(count for _, count in messages.values())]
        left = min((count - 1 for count in counts if count is not None), default=None)
        is_last = left is not None and left <= 0
        self._rounds_left = None if is_last else left
        return {peer: theirs for peer, (theirs, _) in messages.items()}, is_last

    async def stop_out(self, converged: bool, measures: Sequence[float]) -> tuple[bool, Array]:
        """Whether every node has converged, and the largest of each measure at any node."""
        worst = np.array([not converged, *measures], float)
        for _ in range(self._diameter):
            worst = np.max([worst, *(await self._network.untyped.exchange(worst)).values()], axis=0)
        return not worst[0], worst[1:]
