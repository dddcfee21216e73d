"""Chooses links among sites of which only some can be dialled."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from dsrnode.topology.graph import Link, Topology

MOST_CORE_LINKS = 6  # of one site, to others that can be dialled: two of a ring, and four across
_LINKS_OF_A_CALLER = 2  # so that it survives the loss of either


def dialable_topology(names: Sequence[str], reachable: Sequence[str]) -> Topology:
    """The `reachable` sites form a core, and the others share its sites out evenly.

    With n in the core, no two sites are more than ⌈log₂ n⌉ + 2 links apart. With n ≥ 2, no site is
    the only way between others.
    """
    assert reachable or len(names) == 1
    links, turns = _core_links(reachable), itertools.cycle(reachable)
    in_core = set(reachable)
    for caller in (name for name in names if name not in in_core):
        links += [(caller, next(turns)) for _ in range(min(_LINKS_OF_A_CALLER, len(reachable)))]
    return Topology(names, links)


def _core_links(names: Sequence[str]) -> list[Link]:
    """All pairs if they are few. Or else a ring, and de Bruijn's links from i to 2i and 2i + 1."""
    count = len(names)
    if count <= MOST_CORE_LINKS + 1:
        return list(itertools.combinations(names, 2))
    pairs = ((at, to % count) for at in range(count) for to in (at + 1, 2 * at, 2 * at + 1))
    return [(names[at], names[to]) for at, to in pairs if at != to]
