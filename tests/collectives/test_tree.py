import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode.collectives.aggregate import Joined, Sum, Term
from dsrnode.link.messages import Message
from dsrnode.problems.arrays import Array
from dsrnode.topology import parse_topology
from tests.support.inject import simulate_with

shapes = st.sampled_from(["path:{}", "ring:{}", "star:{}", "er:{}:0.4", "ba:{}", "grid:2x{}"])


class Marks(Term, frozen=True):
    marks: Sum[Array]


class Visitors(Term, frozen=True):
    names: Joined[list[str]]


class Greeting(Message, frozen=True):
    name: str


@settings(max_examples=40)
@given(shapes, st.integers(1, 9), st.integers(0, 10**6))
def test_any_graph_under_any_delays_gets_one_leader_a_spanning_tree_and_exact_sums(
    shape, size, seed
):
    graph, seen = parse_topology(shape.format(size), seed), {}
    names = sorted(graph.names)

    async def method(task):
        network = task.network
        own = np.array([name == network.name for name in names], dtype=float)
        target = seed % network.size
        seen[network.name] = {
            "tree": network.tree,
            "counted": (await network.reduce(Marks(own))).marks,
            "leader": (await network.broadcast(Greeting(network.name), Greeting)).name,
            "collected": (await network.gather(Visitors([network.name]), target)).names,
            "heard": await network.exchange(Greeting(network.name)),
        }

    assert simulate_with(method, topology=graph, seed=seed, jitter=0.02).ok
    trees = {name: entry["tree"] for name, entry in seen.items()}
    (leader,) = {entry["leader"] for entry in seen.values()}
    assert sorted(tree.index for tree in trees.values()) == list(range(len(names)))
    for name, entry in seen.items():
        tree = entry["tree"]
        assert (entry["counted"] == 1).all()
        assert entry["heard"] == {peer: Greeting(peer) for peer in graph.neighbours(name)}
        assert (tree.parent is None) == (name == leader)
        assert all(trees[child].parent == name for child in tree.children)
        if tree.parent:
            assert name in trees[tree.parent].children
            assert tree.depth == trees[tree.parent].depth + 1
        if tree.index == seed % len(names):
            assert sorted(entry["collected"]) == names
    if trees[leader].height > 2:
        distances = nx.shortest_path_length(nx.Graph(graph.links), leader)
        assert {name: tree.depth for name, tree in trees.items()} == distances


@pytest.mark.parametrize(("topology", "radius"), [("path:9", 4), ("star:7", 1), ("ring:10", 5)])
def test_the_root_is_at_the_centre(topology, radius):
    heights = set()

    async def method(task):
        heights.add(task.network.tree.height)

    simulate_with(method, topology=topology)
    assert heights == {radius}


def test_setting_up_a_dense_network_takes_a_few_messages_per_link():
    async def method(task):
        pass

    result = simulate_with(method, topology="complete:20")
    links = 20 * 19 // 2
    assert result.messages <= 5 * links
    assert result.ticks <= 9


def test_traffic_at_a_node_does_not_grow_with_the_network():
    async def method(task):
        for _ in range(5):
            await task.network.reduce(Marks(np.ones(500)))

    def busiest(size):
        result = simulate_with(method, topology=f"ring:{size}")
        return max(node["bytes_sent"] for node in result.per_node.values())

    assert busiest(100) < 1.02 * busiest(10)
