"""A schedule of one-way or time-varying links, less the links and nodes that are down."""

from __future__ import annotations

import operator

from dsrnode.collectives.network import Network
from dsrnode.methods.task import Phase
from dsrnode.topology.graph import distances


async def working_schedule(
    network: Network, schedule: tuple[Phase, ...]
) -> tuple[Phase, ...] | None:
    """None if, along the arcs that remain, some node cannot reach some other."""
    if not schedule:
        return ()

    def present(peers: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(peer for peer in peers if peer in network.neighbours)

    phases = tuple(Phase(present(each.send_to), present(each.receive_from)) for each in schedule)
    if await network.untyped.all(phases == schedule):
        return phases
    forward = sorted({peer for phase in phases for peer in phase.send_to})
    backward = sorted({peer for phase in phases for peer in phase.receive_from})

    def reaches_all(arcs: dict[str, list[list[str]]]) -> bool:
        directions = ({name: both[way] for name, both in arcs.items()} for way in (0, 1))
        return all(len(distances(targets, network.name)) == network.size for targets in directions)

    own = {network.name: [forward, backward]}
    return phases if await network.untyped.decide(own, operator.or_, reaches_all) else None
