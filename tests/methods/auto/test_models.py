"""Each model against scikit-learn, HiGHS or cvxpy."""

import dataclasses
import itertools

import cvxpy
import networkx as nx
import numpy as np
import pytest
import pywt
from scipy import fft, optimize, sparse
from sklearn import datasets, linear_model

from dsrnode.errors import InputError
from dsrnode.methods.auto.run import run as run_auto
from tests.methods.auto.harness import (
    assert_proved,
    both_partitions,
    distance,
    finish,
    gaussian,
    highs,
    solve,
    solve_and_prove,
)
from tests.support.bench import make_tasks, run_all

EXACT = {"tol": 1e-14, "max_iter": 1_000_000}
TIGHT = {"problem": "lasso", "tolerance": 1e-12}


def regression(rows=45, columns=12):
    A, b, _ = gaussian(rows, columns, 4, seed=7, noise=0.1)
    return A * np.geomspace(1, 30, columns) + np.arange(columns), b + 3


@both_partitions
@pytest.mark.parametrize("scaled", [True, False])
@pytest.mark.parametrize(("nodes", "alpha", "tolerance"), [(1, 1, 1e-10), (7, 0.01, 1e-12)])
def test_diabetes(partition, scaled, nodes, alpha, tolerance):
    A, b = datasets.load_diabetes(return_X_y=True, scaled=scaled)
    expected = linear_model.Lasso(alpha, **EXACT).fit(A, b)
    answer = solve(
        A, b, partition, nodes, problem="lasso", alpha=alpha, intercept=True, tolerance=tolerance
    )
    assert_proved(answer, A - A.mean(0), b - b.mean(), "lasso", tolerance, lambda_=alpha * len(A))
    assert distance(answer.x, expected.coef_) < 1e-7
    assert answer.intercept == pytest.approx(expected.intercept_, rel=1e-7)


@both_partitions
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
def test_standardize_reports_x_in_the_original_units(partition, kind, intercept):
    A, b = regression()
    A[:, 3] = 0.7
    scales = np.where(np.arange(12) == 3, 1, A.std(0))
    expected = linear_model.Lasso(0.01, fit_intercept=intercept, **EXACT).fit(A / scales, b)
    answer = solve(
        kind(A), b, partition, alpha=0.01, standardize=True, intercept=intercept, **TIGHT
    )
    assert distance(answer.x, expected.coef_ / scales) < 1e-6
    assert (answer.intercept or 0) == pytest.approx(expected.intercept_, rel=1e-6)


@both_partitions
def test_a_constant_column_leaves_the_intercept_alone(partition):
    A, b = regression()
    A[:, 3] = 0.1
    expected = linear_model.LinearRegression().fit(np.delete(A, 3, axis=1), b)
    answer = solve(A, b, partition, problem="lasso", alpha=0, intercept=True)
    assert answer.status == "optimal"
    assert distance(answer.x, np.insert(expected.coef_, 3, 0)) < 1e-7


@both_partitions
def test_bp_with_an_intercept(partition):
    A, b, x = gaussian(30, 60, 3)
    answer = solve(A, b + 5, partition, intercept=True)
    assert distance(answer.x, x) < 1e-6
    assert answer.intercept == pytest.approx(5)


@both_partitions
@pytest.mark.parametrize("nonnegative", [True, False])
def test_elastic_net(partition, nonnegative):
    A, b, _ = gaussian(30, 60, 8, noise=0.1)
    options = {"l1_ratio": 0.3, "nonnegative": nonnegative, "lambda_": 0.15, **TIGHT}
    oracle = linear_model.ElasticNet(
        0.15 / 30, l1_ratio=0.3, positive=nonnegative, fit_intercept=False, **EXACT
    )
    assert distance(solve_and_prove(A, b, partition, **options).x, oracle.fit(A, b).coef_) < 1e-6


@both_partitions
@pytest.mark.parametrize(("free", "nonnegative"), [*itertools.product([0, 5], [True, False])])
@pytest.mark.parametrize("nonzeros", [2, 14])
def test_weighted_bp(partition, free, nonnegative, nonzeros):
    A, _, x = gaussian(20, 50, nonzeros)
    b, weights = A @ np.abs(x), np.random.default_rng(1).uniform(0.5, 2, 50)
    weights[:free] = 0
    answer = solve_and_prove(A, b, partition, 2, weights=weights, nonnegative=nonnegative)
    assert answer.objective == pytest.approx(highs(A, b, weights, nonnegative), rel=3e-6)


@both_partitions
def test_no_nonnegative_solution(partition):
    A, b, _ = gaussian(12, 12, 6)
    answer = solve(A, b, partition, nonnegative=True)
    assert answer.status == "infeasible"
    assert answer.residual == pytest.approx(optimize.nnls(A, b)[1])


@both_partitions
@pytest.mark.parametrize("problem", ["bp", "lasso", "bpdn"])
def test_complex_data_with_weights_agrees_with_cvxpy(partition, problem):
    A, b, _ = gaussian(12, 30, 8, noise=0.05, dtype=complex)
    weights, x = np.linspace(0, 2, 30), cvxpy.Variable(30, complex=True)
    norm, misfit = weights @ cvxpy.abs(x), A @ x - b
    options, objective, constraints = {
        "bp": ({}, norm, [misfit == 0]),
        "lasso": ({"lambda_": 0.01}, cvxpy.sum_squares(misfit) / 2 + 0.01 * norm, []),
        "bpdn": ({"sigma": 0.2}, norm, [cvxpy.norm(misfit) <= 0.2]),
    }[problem]
    best = cvxpy.Problem(cvxpy.Minimize(objective), constraints).solve(solver="CLARABEL")
    answer = solve_and_prove(A, b, partition, 2, problem=problem, weights=weights, **options)
    assert answer.objective == pytest.approx(best, rel=1e-5)


@both_partitions
def test_a_real_matrix_with_complex_measurements(partition):
    A, _, _ = gaussian(40, 80, 1)
    x = gaussian(40, 80, 4, dtype=complex)[2]
    assert distance(solve_and_prove(A, A @ x, partition).x, x) < 1e-7


@both_partitions
def test_each_right_hand_side_is_solved_on_its_own(partition):
    A, b = regression()
    B = np.column_stack([b, A[:, 0] - b, np.zeros(len(b))])
    expected = linear_model.Lasso(0.02, **EXACT).fit(A, B[:, :2])
    answer = solve(A, B, partition, alpha=0.02, intercept=True, **TIGHT)
    assert (answer.status, answer.dual.shape) == ("optimal", B.shape)
    assert distance(answer.x, np.column_stack([*expected.coef_, np.zeros(12)])) < 1e-7
    assert answer.intercept == pytest.approx([*expected.intercept_, 0])
    assert answer.residual == pytest.approx(np.linalg.norm(A @ answer.x + answer.intercept - B))


@both_partitions
@pytest.mark.parametrize(
    "options",
    [{}, {"problem": "lasso", "lambda_": 0.01}, {"problem": "ksparse", "sparsity": 20}],
)
def test_a_warm_start_saves_passes_and_a_bad_one_does_no_harm(partition, options):
    A, b, _ = gaussian(150, 300, 20)
    cold = solve(A, b, partition, 2, **options)
    warm = solve(A, b, partition, 2, warm_start=cold.x, **options)
    wrong = solve(A, b, partition, 2, warm_start=np.ones(300), **options)
    assert warm.details["passes"] < cold.details["passes"]
    assert warm.status == wrong.status == cold.status
    assert max(distance(warm.x, cold.x), distance(wrong.x, cold.x)) < 1e-5


@both_partitions
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_path(partition, l1_ratio):
    A, b, _ = gaussian(40, 25, 5, noise=0.1)
    alphas, expected, _ = linear_model.enet_path(A, b, l1_ratio=l1_ratio, alphas=8, **EXACT)
    answer = solve(A, b, partition, path=8, l1_ratio=l1_ratio, **TIGHT)
    assert (answer.status, answer.dual.shape) == ("optimal", (40, 8))
    assert answer.details["lambdas"] == pytest.approx(40 * alphas)
    assert distance(answer.x, expected) < 1e-6


@both_partitions
@pytest.mark.parametrize("end", [0.0, 0.05, 1e3])
def test_a_path_runs_from_the_unpenalised_columns_alone_to_the_given_lambda(partition, end):
    A, b, _ = gaussian(40, 10, 5, noise=0.1)
    weights = np.arange(10) > 1
    answer = solve(A, b, partition, path=4, lambda_=end, weights=weights, **TIGHT)
    first = b - A[:, :2] @ np.linalg.lstsq(A[:, :2], b)[0]
    assert answer.details["lambdas"][::3] == pytest.approx([max(abs(A.T @ first).max(), end), end])
    assert np.abs(answer.x[2:, 0]).max() < 1e-9
    single = solve_and_prove(A, b, partition, lambda_=end, weights=weights, **TIGHT)
    assert distance(answer.x[:, -1], single.x) < 1e-7


@pytest.mark.parametrize(
    ("partition", "graph", "kind"),
    [
        ("rows", nx.path_graph(1), np.asarray),
        ("rows", nx.star_graph(11), np.asarray),
        ("rows", nx.path_graph(2), sparse.csc_array),
        ("columns", nx.path_graph(2), np.asarray),
    ],
)
def test_cross_validation_agrees_with_scikit_learn_on_any_network(partition, graph, kind):
    A, b = regression(rows=44)
    expected = linear_model.LassoCV(alphas=6, cv=3, **EXACT).fit(A, b)
    answer = finish(make_tasks(kind(A), b, graph, partition, cv=3, path=6, intercept=True, **TIGHT))
    assert answer.status == "optimal"
    assert answer.details["mean_errors"] == pytest.approx(expected.mse_path_.mean(axis=1))
    assert answer.details["alpha"] == pytest.approx(expected.alpha_)
    assert distance(answer.x, expected.coef_) < 1e-7
    assert answer.intercept == pytest.approx(expected.intercept_)


@pytest.mark.parametrize("basis", ["dct", "wavelet"])
@pytest.mark.parametrize("shape", [(64,), (16, 16)])
def test_a_signal_that_is_sparse_in_a_basis(basis, shape):
    A, _, coefficients = gaussian(40, np.prod(shape), 4)
    if basis == "dct":
        signal = fft.idctn(coefficients.reshape(shape), norm="ortho").ravel()
    else:
        _, layout = pywt.coeffs_to_array(pywt.wavedecn(np.zeros(shape), "db4", "periodization"))
        bands = pywt.array_to_coeffs(coefficients.reshape(shape), layout)
        signal = pywt.waverecn(bands, "db4", "periodization").ravel()
    answer = solve(A, A @ signal, basis=basis, shape="x".join(map(str, shape)))
    assert answer.status == "optimal"
    assert distance(answer.x, signal) < 1e-7
    assert answer.objective == pytest.approx(np.abs(coefficients).sum())


@both_partitions
@pytest.mark.parametrize("intercept", [True, False])
def test_logistic_loss(partition, intercept):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 20)) + 0.5 * intercept
    margins = A[:, [2, 9, 15]] @ [2, -2, 1.5] + intercept + rng.logistic(size=300)
    labels = 1.0 * (margins > 0)
    answer = solve(
        A, labels, partition, 2, problem="ksparse", sparsity=3, loss="logistic", intercept=intercept
    )
    oracle = linear_model.LogisticRegression(C=np.inf, fit_intercept=intercept, tol=1e-10)
    oracle.fit(A[:, [2, 9, 15]], labels)
    assert (answer.status, np.flatnonzero(answer.x).tolist()) == ("stationary", [2, 9, 15])
    assert distance(answer.x[[2, 9, 15]], oracle.coef_[0]) < 1e-4
    assert (answer.intercept or 0) == pytest.approx(np.ravel(oracle.intercept_)[0], abs=1e-3)


def with_loss(tasks, loss):
    return [dataclasses.replace(t, share=dataclasses.replace(t.share, loss=loss)) for t in tasks]


@both_partitions
def test_a_custom_loss_undoes_saturating_sensors(partition):
    def loss(predictions, measurements):
        error = np.tanh(predictions) - measurements
        return error @ error / 2, error / np.cosh(predictions) ** 2

    A, b, x = gaussian(60, 100, 4)
    options = {"problem": "ksparse", "sparsity": 4, "loss": "custom"}
    answer = finish(
        with_loss(make_tasks(A, np.tanh(b), nx.path_graph(2), partition, **options), loss)
    )
    assert answer.status == "stationary"
    assert distance(answer.x, x) < 1e-5


@both_partitions
def test_nonnegative_ksparse(partition):
    A, b, _ = gaussian(40, 60, 8, noise=0.01)
    answer = solve(A, b, partition, problem="ksparse", sparsity=5, nonnegative=True)
    support = answer.x > 0
    assert (answer.status, np.count_nonzero(answer.x), support.sum()) == ("stationary", 5, 5)
    assert distance(answer.x[support], optimize.nnls(A[:, support], b)[0]) < 1e-6


KSPARSE = {"problem": "ksparse", "sparsity": 1}


@pytest.mark.parametrize(
    ("b", "options", "words"),
    [
        (np.ones(6) * 1j, {"nonnegative": True}, "needs real data"),
        (np.ones(6), {"basis": "dct", "nonnegative": True}, "does not go with"),
        (np.ones(6), {"basis": "dct", "shape": "2x2"}, "has 4 entries"),
        (np.ones(6), {"basis": "dct", "shape": "three"}, "not a shape"),
        (np.ones(6), {"basis": "wavelet"}, "even sides"),
        (np.ones((6, 2)), {"problem": "lasso", "path": 3}, "one right-hand side"),
        (np.ones(6), {"problem": "lasso", "cv": 7}, "needs as many rows"),
        (np.ones(6), {"warm_start": np.ones((9, 2))}, "has the shape"),
        (np.ones(6), {"warm_start": np.ones(9) * 1j}, "is complex"),
        (
            np.array([0, 1, 0, 1, 0, 2.0]),
            {**KSPARSE, "loss": "logistic"},
            "n2: b holds another label",
        ),
        (np.array([0, 1, 1, 1, 1, -1.0]), {**KSPARSE, "loss": "logistic"}, "both -1 and 0"),
        (np.ones(6), {**KSPARSE, "loss": "custom"}, "needs a function"),
    ],
)
def test_every_node_refuses_alike(b, options, words):
    async def refusal(task):
        with pytest.raises(InputError, match=words) as caught:
            await run_auto(task)
        return str(caught.value)

    tasks = make_tasks(np.ones((6, 9)), b, nx.path_graph(3), **options)
    assert len(set(run_all(refusal, tasks))) == 1
