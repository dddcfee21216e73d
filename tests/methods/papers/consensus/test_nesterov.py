import networkx as nx
import numpy as np
import pytest

import dsrnode
from dsrnode.collectives.network import Network
from dsrnode.data.generate import generate
from dsrnode.topology import parse_topology
from tests.support.row_cases import assert_optimal, run_on_bench, small_problem


def test_the_first_row_of_the_papers_table():
    matrix, b, truth = generate("gaussian", rows=513, columns=1000, seed=1)
    result = dsrnode.simulate(
        matrix, b, topology="er:9:0.25", seed=1, method="nesterov", truth=truth, stop_at_error=5e-5
    )
    assert result.error <= 5e-5
    assert result.iterations <= 244


@pytest.mark.parametrize("topology", ["path:4", "ring:4", "star:4", "er:4:0.6"])
def test_delays_change_neither_the_answer_nor_the_count(topology):
    matrix, _, signal = generate("gaussian", rows=16, columns=8, sparsity=2)
    graph = parse_topology(topology, 0)
    results = [
        dsrnode.simulate(
            matrix, matrix @ signal, topology=graph, method="nesterov", seed=seed, jitter=0.02
        )
        for seed in range(3)
    ]
    for result in results:
        assert_optimal(result, signal)
        assert result.iterations == results[0].iterations
        np.testing.assert_allclose(result.x, results[0].x, atol=1e-12)


def test_the_loops_leave_the_tree_alone(monkeypatch):
    sweeps = []
    broadcast = Network.broadcast
    monkeypatch.setattr(
        Network, "broadcast", lambda *arguments: sweeps.append(1) or broadcast(*arguments)
    )
    counts = []
    for limit in (1, 40):
        sweeps.clear()
        answer = run_on_bench(
            "nesterov", *small_problem(), nx.path_graph(3), max_iterations=limit, tolerance=1e-13
        )
        counts.append(len(sweeps))
    assert answer.details["outer_iterations"] > 3
    assert counts[0] == counts[1]
