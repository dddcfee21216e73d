"""Numbering rows or columns through the nodes, in the order of their names, whatever the tree."""

from __future__ import annotations

from dsrnode.collectives.aggregate import Joined, Term
from dsrnode.collectives.network import Network
from dsrnode.topology.names import natural_key


class CountsByName(Term, frozen=True):
    """The node's name, with its number of rows (for folds) or of columns (to place its block)."""

    counts: Joined[dict[str, int]]


async def counts_by_name(network: Network, count: int) -> dict[str, int]:
    """Every node's count, in the order of their names."""
    counts = (await network.reduce(CountsByName({network.name: count}))).counts
    return {name: counts[name] for name in sorted(counts, key=natural_key)}


def offset_among(counts: dict[str, int], name: str) -> int:
    """The sum of the counts of the nodes whose names come before this one."""
    own = natural_key(name)
    return sum(count for other, count in counts.items() if natural_key(other) < own)


async def offset_by_name(network: Network, count: int) -> int:
    return offset_among(await counts_by_name(network, count), network.name)
