import numpy as np
import pytest

from dsrnode import limits
from dsrnode.methods.papers.columns.reduced_pursuit import solve_reduced
from tests.support.column_cases import (
    assert_optimal,
    assert_same_x,
    oracle,
    run_on_path,
    sparse_problem,
)


def test_the_subgradient_phase_finds_the_few_columns_that_move():
    A, _ = sparse_problem(20, 100)
    b = A[:, [3, 50, 97]] @ [1, -1, 1]
    answer = run_on_path(A, b, 3, method="smbbp")
    assert_same_x(answer, A, b)
    assert answer.details["passes"] == 1
    assert answer.details["columns_moved"] <= 20


@pytest.mark.parametrize("step", [1e-12, 1e12])
def test_later_passes_repair_a_useless_subgradient_phase(step):
    A, b = sparse_problem()
    answer = run_on_path(A, b, 3, method="smbbp", step=step)
    assert_optimal(answer, A, b)
    assert answer.details["passes"] > 1


def test_stops_rather_than_send_more_columns_than_a_message_holds(monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", limits.MIB + 8 * 13)
    answer = run_on_path(*sparse_problem(), 3, method="smbbp")
    assert (answer.status, answer.details["columns_moved"]) == ("stopped", 1)
    assert "more than one node may be sent" in answer.reason


def test_procedure_1_is_least_squares_when_nothing_fits():
    random = np.random.default_rng(0)
    M, b = random.standard_normal((8, 3)), random.standard_normal(8)
    solution = solve_reduced(M, b, np.zeros(8), 1e-6)
    assert not solution.fits
    assert np.allclose(solution.u, np.linalg.lstsq(M, b)[0])
    assert np.allclose(solution.dual, b - M @ solution.u)


def test_procedure_1_is_basis_pursuit_when_many_fit():
    random = np.random.default_rng(0)
    M, b = random.standard_normal((8, 14)), random.standard_normal(8)
    solution = solve_reduced(M, b, np.zeros(8), 1e-6)
    assert solution.fits
    assert np.allclose(solution.u, oracle(M, b), atol=1e-8)
