import networkx as nx
import numpy as np
import pytest
from sklearn.linear_model import Lasso

import dsrnode
from dsrnode.data.generate import generate
from tests.support.row_cases import assert_optimal, run_on_bench, small_problem

LASSO = {"method": "gauss-seidel", "problem": "lasso"}


def noisy_problem(rows=18, columns=36):
    return generate("gaussian", rows=rows, columns=columns, sparsity=3, noise=0.02)[:2]


def lasso(matrix, b, alpha):
    return Lasso(alpha, fit_intercept=False, tol=1e-14, max_iter=100_000).fit(matrix, b).coef_


@pytest.mark.parametrize("solver", [dsrnode.simulate, dsrnode.solve])
def test_the_lasso_agrees_with_scikit_learn(solver):
    matrix, b = noisy_problem()
    result = solver(matrix, b, topology="ring:3", alpha=0.003, **LASSO)
    assert_optimal(result, lasso(matrix, b, 0.003), 1e-4)


@pytest.mark.parametrize(
    ("shape", "nodes", "scale"), [((18, 36), 1, 1e8), ((40, 6), 3, 1e-8), ((3, 4), 4, 1.0)]
)
def test_the_lasso_at_any_shape_and_scale(shape, nodes, scale):
    matrix, b = noisy_problem(*shape)
    answer = run_on_bench(
        *("gauss-seidel", scale * matrix, b, nx.path_graph(nodes)),
        problem="lasso",
        alpha=0.01 * scale,
    )
    assert_optimal(answer, lasso(matrix, b, 0.01) / scale, 1e-4)


def test_a_large_penalty_gives_zero_and_none_gives_least_squares():
    matrix, b = noisy_problem(40, 6)
    heavy, free = (
        run_on_bench("gauss-seidel", matrix, b, nx.path_graph(3), problem="lasso", lambda_=penalty)
        for penalty in (1e12, 0.0)
    )
    assert_optimal(heavy, np.zeros(6))
    assert free.status == "stationary"
    np.testing.assert_allclose(free.x, np.linalg.lstsq(matrix, b)[0], atol=1e-5)


def test_sweeps_are_pipelined():
    # Without a pipeline, a sweep along a path of 12 would take at least 6 ticks.
    one, nine = (
        dsrnode.simulate(
            *small_problem(), topology="path:12", method="gauss-seidel", max_iterations=limit
        )
        for limit in (1, 9)
    )
    assert (one.iterations, nine.iterations) == (1, 9)
    assert nine.ticks - one.ticks == 8 * 2
