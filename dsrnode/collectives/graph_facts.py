"""Facts about the graph, found by nodes that each know only their own neighbours."""

from __future__ import annotations

import numpy as np

from dsrnode.collectives.network import Network


async def laplacian_bound(network: Network) -> float:
    """A bound on the largest eigenvalue of the Laplacian: the smaller of two that are local.

    Merris's is the largest degree plus mean degree of the neighbours. That of Rojo, Soto and Rojo
    is the most nodes that the two ends of a link reach together.
    """
    own = set(network.neighbours)
    theirs = (await network.untyped.exchange(network.neighbours)).values()
    by_node = len(own) + sum(map(len, theirs)) / max(len(own), 1)
    by_link = max((len(own.union(names)) for names in theirs), default=0)
    return float(min(await network.untyped.max(np.array([by_node, by_link]))))


async def diameter(network: Network) -> int:
    """The most hops between two nodes: the rounds until everyone has heard of everyone."""
    heard = np.packbits(np.arange(network.size) == network.tree.index)
    farthest = 0
    for hops in range(1, 2 * network.tree.height + 1):
        known = np.bitwise_or.reduce([heard, *(await network.untyped.exchange(heard)).values()])
        if not np.array_equal(known, heard):
            heard, farthest = known, hops
    return int(await network.untyped.max(farthest))
