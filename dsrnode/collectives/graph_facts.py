"""Facts about the graph, found by nodes that each know only their own neighbours."""

from __future__ import annotations

import numpy as np

from dsrnode.collectives.aggregate import Max, Term
from dsrnode.collectives.network import Network
from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_array
from dsrnode.problems.arrays import Array


class NeighbourNames(Message, frozen=True):
    """The names of the node's neighbours."""

    names: tuple[str, ...]


class LaplacianBounds(Term, frozen=True):
    """Two numbers made from the degrees of the node and its neighbours, to set a step size."""

    by_node: Max[float]
    by_link: Max[float]


class NodesHeardOf(Message, frozen=True):
    """One bit for each node of the network: whether it lies within so many hops of this one."""

    packed_bits: Array


class Eccentricity(Term, frozen=True):
    """The number of hops from the node to the one farthest from it."""

    hops: Max[int]


async def laplacian_bound(network: Network) -> float:
    """A bound on the largest eigenvalue of the Laplacian: the smaller of two that are local.

    Merris's is the largest degree plus mean degree of the neighbours. That of Rojo, Soto and Rojo
    is the most nodes that the two ends of a link reach together.
    """
    own = set(network.neighbours)
    arrived = await network.exchange(NeighbourNames(network.neighbours))
    theirs = [message.names for message in arrived.values()]
    by_node = len(own) + sum(map(len, theirs)) / max(len(own), 1)
    by_link = max((len(own.union(names)) for names in theirs), default=0)
    bounds = await network.reduce(LaplacianBounds(by_node, float(by_link)))
    return min(bounds.by_node, bounds.by_link)


async def diameter(network: Network) -> int:
    """The most hops between two nodes: the rounds until everyone has heard of everyone."""
    heard = np.packbits(np.arange(network.size) == network.tree.index)
    farthest = 0
    for hops in range(1, 2 * network.tree.height + 1):  # no two nodes are farther apart
        known = heard
        for theirs in (await network.exchange(NodesHeardOf(heard))).values():
            known = known | expect_array(theirs.packed_bits, heard.shape, "u")
        if not np.array_equal(known, heard):
            heard, farthest = known, hops
    return (await network.reduce(Eccentricity(farthest))).hops
