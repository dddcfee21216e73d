import asyncio
import random

import networkx as nx
import numpy as np
import pytest

from dsrnode.collectives.stop_signals import StopSignals
from tests.support.bench import make_networks, run_all

GRAPHS = {
    "path": lambda seed: nx.path_graph(1 + seed % 5),
    "ring": lambda seed: nx.cycle_graph(3 + seed % 3),
    "star": lambda seed: nx.star_graph(2 + seed % 3),
    "random": lambda seed: nx.connected_watts_strogatz_graph(6, 2, 0.5, seed=seed),
}


@pytest.mark.parametrize("kind", GRAPHS)
def test_all_nodes_leave_both_loops_together_under_any_schedule(kind):
    for seed in range(75):
        check_schedule(GRAPHS[kind](seed), seed)


def check_schedule(graph, seed):
    draw = random.Random(seed)
    networks = make_networks(graph, shuffle_seed=seed)
    diameter = nx.diameter(graph)
    # For each node: the round at which it converges in each inner loop, and its outer verdicts.
    plans = {network.name: [draw.randint(1, 5) for _ in range(2)] for network in networks}
    verdicts = {name: [draw.random() < 0.7, True] for name in plans}

    async def node(network):
        signals, history = StopSignals(network, diameter), []
        for outer, converges_at in enumerate(plans[network.name]):
            rounds, stop_in = 0, False
            while not stop_in:
                rounds += 1
                own = np.array([outer, rounds], float)
                iterates, stop_in = await signals.stop_in(own, rounds == converges_at)
                theirs = {peer: iterate.tolist() for peer, iterate in iterates.items()}
                assert theirs == {peer: [outer, rounds] for peer in network.neighbours}
            stop_out, (slowest,) = await signals.stop_out(
                verdicts[network.name][outer], [converges_at]
            )
            history.append((rounds, slowest))
            if stop_out:
                return history
        raise AssertionError("StopOut never came")

    histories = run_all(lambda network: asyncio.wait_for(node(network), 60), networks)
    loops = 1 if all(first for first, _ in verdicts.values()) else 2
    expected = [
        (min(rounds) + max(diameter - 1, 0), max(rounds))
        for rounds in zip(*plans.values(), strict=True)
    ]
    assert histories == [expected[:loops]] * len(networks), seed
    assert not any(any(network.mailbox.queues.values()) for network in networks), seed
