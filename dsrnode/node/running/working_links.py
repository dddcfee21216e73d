"""A schedule of one-way or time-varying links, less the links and nodes that are down."""

from __future__ import annotations

from dsrnode.collectives.aggregate import AllOf, Joined, Term
from dsrnode.collectives.network import Network
from dsrnode.link.messages import Message
from dsrnode.methods.task import Phase
from dsrnode.topology.graph import distances


class ScheduleIntact(Term, frozen=True):
    """With one-way or scheduled links: whether all of the node's are up."""

    holds_no_data = True

    is_intact: AllOf


class WorkingArcs(Term, frozen=True):
    """If some scheduled links are down: the node's name, and whom it can send to and hear from."""

    holds_no_data = True

    send_to: Joined[dict[str, list[str]]]
    receive_from: Joined[dict[str, list[str]]]


class ArcsConnected(Message, frozen=True):
    """Whether, along the scheduled links that work, every node can reach every other."""

    is_connected: bool


async def working_schedule(
    network: Network, schedule: tuple[Phase, ...]
) -> tuple[Phase, ...] | None:
    """None if, along the arcs that remain, some node cannot reach some other."""
    if not schedule:
        return ()

    def present(peers: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(peer for peer in peers if peer in network.neighbours)

    def judge(arcs: WorkingArcs) -> ArcsConnected:
        """It is enough that the root reaches all, and that all reach the root."""
        reached = (distances(way, network.name) for way in (arcs.send_to, arcs.receive_from))
        return ArcsConnected(all(len(nodes) == network.size for nodes in reached))

    phases = tuple(Phase(present(each.send_to), present(each.receive_from)) for each in schedule)
    if (await network.reduce(ScheduleIntact(phases == schedule))).is_intact:
        return phases
    send_to = sorted({peer for phase in phases for peer in phase.send_to})
    receive_from = sorted({peer for phase in phases for peer in phase.receive_from})
    own = WorkingArcs({network.name: send_to}, {network.name: receive_from})
    return phases if (await network.decide(own, judge, ArcsConnected)).is_connected else None
