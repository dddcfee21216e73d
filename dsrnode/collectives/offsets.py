"""Numbering rows or columns through the nodes, in the order of their names, whatever the tree."""

from __future__ import annotations

from dsrnode.collectives.aggregate import Joined, Term
from dsrnode.collectives.network import Network
from dsrnode.topology.names import natural_key


class CountsByName(Term, frozen=True):
    """The node's name, with its number of rows (for folds) or of columns (to place its block)."""

    counts: Joined[dict[str, int]]


async def offset_by_name(network: Network, count: int) -> int:
    """The sum of the counts of the nodes whose names come before this one's."""
    counts = (await network.reduce(CountsByName({network.name: count}))).counts
    own = natural_key(network.name)
    return sum(count for name, count in counts.items() if natural_key(name) < own)
