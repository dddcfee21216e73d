"""What smbbp, dqa and gauss-seidel on columns all promise."""

import numpy as np
import pytest
import scipy.sparse

import dsrnode
from tests.support.column_cases import (
    CASES,
    INCONSISTENT,
    assert_optimal,
    assert_same_x,
    run_on_path,
    sparse_problem,
)

pytestmark = pytest.mark.parametrize("method", ["smbbp", "dqa", "gauss-seidel"])


@pytest.mark.parametrize("case", CASES)
def test_reaches_a_certified_optimum(method, case):
    A, b, nodes = CASES[case]
    assert_optimal(run_on_path(A, b, nodes, method=method), A, b)


@pytest.mark.parametrize("case", INCONSISTENT)
def test_inconsistent_equations_are_infeasible(method, case):
    assert run_on_path(*INCONSISTENT[case], 2, method=method).status == "infeasible"


def test_zero_measurements_give_zero(method):
    A, b = sparse_problem()
    answer = run_on_path(A, 0 * b, 3, method=method)
    assert (answer.status, answer.gap, answer.x.any()) == ("optimal", 0, False)


def test_meets_a_tight_tolerance(method):
    A, b = sparse_problem()
    assert_optimal(run_on_path(A, b, 2, method=method, tolerance=1e-11), A, b, 1e-11)


def test_a_tolerance_below_rounding_stops_near_the_answer(method):
    A, b = sparse_problem(8, 12)
    answer = run_on_path(A, b, 2, method=method, tolerance=1e-18, max_iterations=80)
    assert answer.status == "stopped"
    assert_same_x(answer, A, b)


def test_stops_at_the_iteration_limit(method):
    answer = run_on_path(*CASES["dense answer"], method=method, max_iterations=2)
    assert (answer.status, answer.iterations, answer.dual) == ("stopped", 2, None)
    assert "2 iterations" in answer.reason


def test_the_order_of_arrivals_changes_no_bit(method):
    A, b = sparse_problem(8, 20)
    first, second = (run_on_path(A, b, 3, method=method, shuffle_seed=seed) for seed in (None, 1))
    assert np.array_equal(first.x, second.x)


def test_simulated_on_a_grid_with_a_sparse_matrix(method):
    A, b = sparse_problem(8, 20)
    result = dsrnode.simulate(
        scipy.sparse.csr_array(A), b, topology="grid:2x3", partition="columns", method=method
    )
    assert_optimal(result, A, b)
    assert_same_x(result, A, b)
    assert [row["iteration"] for row in result.trace] == [*range(1, result.iterations + 1)]


def test_on_real_processes(method):
    A, b = sparse_problem()
    result = dsrnode.solve(A, b, topology="path:2", partition="columns", method=method)
    assert_optimal(result, A, b)
    assert_same_x(result, A, b)
