import networkx as nx
import numpy as np

import dsrnode
from dsrnode.data.generate import generate
from tests.support.row_cases import run_on_bench, small_problem


def test_an_iteration_sends_each_copy_once_over_each_link():
    matrix, b = small_problem()
    trace = dsrnode.simulate(
        matrix, b, topology="complete:4", method="dadmm", tolerance=1e-12
    ).trace
    assert trace[7]["values"] - trace[2]["values"] == 5 * 12 * 36


def test_the_colours_are_reported():
    answer = run_on_bench("dadmm", *small_problem(), nx.cycle_graph(5), max_iterations=1)
    assert answer.details["colours"] == 3


def test_the_default_rho_is_within_twice_the_best_fixed_one():
    matrix, b, truth = generate("gaussian", rows=40, columns=120, sparsity=4)

    def run(**options):
        return dsrnode.simulate(matrix, b, topology="ring:4", method="dadmm", **options)

    first = run(max_iterations=1).details["rho"]
    default, *fixed = (
        run(rho=rho, truth=truth, stop_at_error=1e-2, max_iterations=60).iterations
        for rho in (None, *first * np.array([0.1, 0.3, 3, 10]))
    )
    assert default < 60
    assert default <= 2 * min(fixed)
