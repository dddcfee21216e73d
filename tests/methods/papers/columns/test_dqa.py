import numpy as np
import pytest

import dsrnode
from tests.support.column_cases import assert_optimal, run_on_path, sparse_problem


def test_a_fixed_step_and_penalty_give_the_printed_iteration():
    random = np.random.default_rng(0)
    A, b, rho, step = random.standard_normal((6, 3)), random.standard_normal(6), 1e3, 0.25
    x, squares = np.zeros(3), (A * A).sum(axis=0)
    for _ in range(3):
        pull = A.T @ (b - A @ x) + squares * x  # with one column a node, (9) has a closed form
        y = np.sign(pull) * np.maximum(np.abs(pull) - 1 / rho, 0) / squares
        x += step * (y - x)
    answer = run_on_path(A, b, 3, method="dqa", step=step, rho=rho, max_iterations=3)
    assert np.allclose(answer.x, y, rtol=1e-9)
    assert answer.details == {"outer_iterations": 1, "rho": rho}


def test_the_default_step_needs_under_half_the_iterations_of_the_papers():
    A, b = sparse_problem()
    default, printed = (run_on_path(A, b, 4, method="dqa", step=step) for step in (None, 1 / 4))
    assert_optimal(printed, A, b)
    assert default.iterations < printed.iterations / 2


def test_a_step_above_one_over_the_nodes_is_refused():
    with pytest.raises(dsrnode.InputError, match="at most 1/4"):
        dsrnode.simulate(
            *sparse_problem(), topology="ring:4", partition="columns", method="dqa", step=0.3
        )
