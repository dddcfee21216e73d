"""What nesterov, dadmm and gauss-seidel on rows all promise."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import dsrnode
from dsrnode.data.generate import generate
from dsrnode.methods.papers.consensus import whitening
from tests.support.row_cases import assert_optimal, basis_pursuit, run_on_bench, small_problem

RING = nx.cycle_graph(3)
each_method = pytest.mark.parametrize("method", ["nesterov", "dadmm", "gauss-seidel"])


@each_method
def test_the_simulator_agrees_with_highs_and_the_dual_is_a_proof(method):
    matrix, b = small_problem()
    result = dsrnode.simulate(matrix, b, topology="er:5:0.5", method=method, jitter=0.003)
    expected = basis_pursuit(matrix, b)
    assert_optimal(result, expected)
    assert result.nonzeros == np.count_nonzero(np.abs(expected) > 1e-9)
    assert np.abs(matrix.T @ result.dual).max() <= 1 + 1e-12
    assert b @ result.dual == pytest.approx(np.abs(expected).sum(), rel=1e-5)


@each_method
def test_real_processes_agree_with_highs(method):
    matrix, b = small_problem(1)
    result = dsrnode.solve(matrix, b, topology="path:2", method=method)
    assert_optimal(result, basis_pursuit(matrix, b))


@each_method
def test_an_answer_that_is_not_the_planted_signal(method):
    matrix, b, planted = generate("gaussian", rows=6, columns=12, sparsity=6, seed=1)
    expected = basis_pursuit(matrix, b)
    assert np.linalg.norm(expected - planted) > 0.1
    assert_optimal(run_on_bench(method, matrix, b, nx.path_graph(2)), expected)


@each_method
def test_the_units_of_the_data_do_not_matter(method):
    matrix, b = small_problem()
    expected = basis_pursuit(matrix, b)
    large = run_on_bench(method, 1e-8 * matrix, 1e8 * b, RING)
    small = run_on_bench(method, 1e8 * matrix, 1e-8 * b, RING)
    assert_optimal(large, 1e16 * expected)
    assert_optimal(small, 1e-16 * expected)
    assert abs(large.iterations - small.iterations) <= 10


@each_method
def test_a_tiny_entry_does_not_stall_it(method):
    matrix, _, signal = generate("gaussian", rows=18, columns=36, sparsity=3)
    signal[np.flatnonzero(signal)[0]] = 1e-4
    assert_optimal(run_on_bench(method, matrix, matrix @ signal, RING, max_iterations=400), signal)


@each_method
def test_a_lone_node(method):
    matrix, b = small_problem()
    assert_optimal(run_on_bench(method, matrix, b, nx.path_graph(1)), basis_pursuit(matrix, b))


@each_method
def test_nodes_with_one_row_or_none(method):
    matrix, b = np.array([[1.0, 3.0, 0.5], [0.0, 2.0, -1.0]]), np.array([3.0, 2.0])
    assert_optimal(run_on_bench(method, matrix, b, nx.star_graph(3)), basis_pursuit(matrix, b))


@each_method
def test_duplicate_and_zero_rows(method):
    matrix, b = small_problem()
    rows = np.repeat(np.arange(18), 2)
    factors = np.resize([1.0, 1e6, 1.0, 0.0], 36)
    answer = run_on_bench(method, factors[:, None] * matrix[rows], factors * b[rows], RING)
    assert_optimal(answer, basis_pursuit(matrix, b))


@each_method
def test_no_measurements_give_zero(method):
    matrix, b = small_problem()
    assert_optimal(run_on_bench(method, matrix, 0 * b, RING), np.zeros(36))


@each_method
@pytest.mark.parametrize("rows", [2, 4], ids=["between nodes", "within a node"])
def test_inconsistent_equations_are_infeasible(method, rows):
    matrix, b = np.ones((rows, 2)), np.resize([1.0, 2.0], rows)
    answer = run_on_bench(method, matrix, b, nx.path_graph(2), max_iterations=400)
    assert answer.status == "infeasible"
    assert "lasso" in answer.reason


@each_method
def test_the_limit_stops_it_and_a_given_rho_stays(method):
    matrix, b = small_problem()
    answer = run_on_bench(method, matrix, b, RING, max_iterations=33, rho=1e-4)
    assert (answer.status, answer.iterations, answer.details["rho"]) == ("stopped", 33, 1e-4)
    assert "33" in answer.reason


@each_method
def test_copies_that_agree_on_a_wrong_x_are_no_answer(method):
    # So large a penalty finds a solution of Ax = b at once, and then hardly moves.
    matrix, b = small_problem()
    answer = run_on_bench(method, matrix, b, nx.path_graph(2), max_iterations=110, rho=1e9)
    assert np.linalg.norm(matrix @ answer.x - b) < 1e-6
    assert answer.status == "stopped"


@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("most_entries", [1 << 22, 0], ids=["copied", "too large to copy"])
def test_sparse_matrices_and_operators(wrap, most_entries, monkeypatch):
    monkeypatch.setattr(whitening, "_MOST_FILLED_ENTRIES", most_entries)
    matrix, b = small_problem()
    result = dsrnode.simulate(wrap(1e5 * matrix), b, topology="path:2", method="dadmm")
    assert_optimal(result, 1e-5 * basis_pursuit(matrix, b))


def test_a_rho_that_would_overflow_is_refused():
    with pytest.raises(dsrnode.InputError, match="too far from the scale"):
        dsrnode.simulate(*small_problem(), method="dadmm", rho=1e299)
