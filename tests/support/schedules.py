"""One-way and time-varying graphs, for the methods that follow a schedule."""

import dataclasses

import networkx as nx

from dsrnode.collectives.network import TREE
from dsrnode.methods.task import Phase
from dsrnode.topology import Topology, parse_topology, time_varying
from tests.support.bench import make_tasks, run_all


def directed(*phases):
    """A topology from lists of (sender, receiver) numbers."""
    size = 1 + max(node for phase in phases for arc in phase for node in arc)
    arcs = [[(f"n{sender}", f"n{receiver}") for sender, receiver in phase] for phase in phases]
    return Topology([f"n{node}" for node in range(size)], phases=arcs)


GRAPHS = {
    "alone": parse_topology("path:1"),
    "fixed": parse_topology("path:3"),
    "one-way, uneven": directed([(0, 1), (0, 2), (0, 3), (1, 2), (2, 3), (3, 0)]),
    "one arc at a time": directed([(2, 0)], [], [(1, 2)], [(0, 1)]),
    "changing": time_varying(parse_topology("ring:4"), phases=3),
}


def scheduled_tasks(A, b, topology, **options):
    """Tasks whose nodes fail on any use of the tree, or of an arc outside the current phase."""
    graph = nx.empty_graph(len(topology.names))
    graph.add_edges_from((int(first[1:]), int(second[1:])) for first, second in topology.links)
    tasks = []
    for task in make_tasks(A, b, graph, **options):
        schedule = tuple(Phase(*phase) for phase in topology.schedule(task.network.name))
        _confine(task.network, schedule)
        tasks.append(dataclasses.replace(task, schedule=schedule))
    return tasks


def _confine(network, schedule):
    mailbox = network.mailbox
    send = mailbox.send

    async def checked_send(peers, channel, value):
        assert channel != TREE, "the tree was used"
        if schedule:
            assert set(peers) <= set(schedule[(network.rounds - 1) % len(schedule)].send_to)
        await send(peers, channel, value)

    mailbox.send = checked_send


def common_answer(run, tasks):
    """The answer, which all nodes must share. No message may be left unread."""
    first, *others = run_all(run, tasks)
    for other in others:
        assert other.x.tobytes() == first.x.tobytes()
        assert (other.status, other.iterations) == (first.status, first.iterations)
    assert not any(any(task.network.mailbox.queues.values()) for task in tasks)
    return first
