"""`--joint` against cvxpy, scikit-learn and spgl1."""

import numpy as np
import pytest
import spgl1
from scipy import sparse
from sklearn.linear_model import MultiTaskLasso, MultiTaskLassoCV

import dsrnode
from tests.methods.auto.harness import both_partitions, distance
from tests.methods.auto.structured import assert_agrees, simulate


def shared_support(rows=30, columns=60, sides=3, dtype=float):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    A = A + 1j * rng.standard_normal(A.shape) if dtype is complex else A
    x = np.zeros((columns, sides))
    x[rng.choice(columns, 5, replace=False)] = 1 + rng.standard_normal((5, sides))
    return A, A @ x + 0.3 * rng.standard_normal((rows, sides))


MODELS = {
    "weights and elastic net": {"weights": np.tile([0, 1, 2, 1, 3, 1], 10), "l1_ratio": 0.6},
    "standardize and nonnegative": {"standardize": True, "nonnegative": True},
    "groups, from a warm start": {"groups": np.arange(60) // 4, "warm_start": np.ones(60)},
}


@both_partitions
@pytest.mark.parametrize("model", MODELS)
def test_agrees_with_cvxpy(partition, model):
    job = {"problem": "lasso", "lambda_": 5.0, "partition": partition} | MODELS[model]
    assert_agrees(*shared_support(), joint=True, **job)


@both_partitions
def test_complex_data(partition):
    A, b = shared_support(12, 24, dtype=complex)
    assert_agrees(A, b, problem="bpdn", sigma=2.0, joint=True, intercept=True, partition=partition)


@pytest.mark.parametrize(("masked", "form"), [(False, sparse.csr_array), (True, np.asarray)])
def test_agrees_with_multi_task_lasso(masked, form):
    A, b = shared_support(80, 600, 4)
    peer = MultiTaskLasso(alpha=0.1, tol=1e-12).fit(A, b + 7)
    job = {"problem": "lasso", "alpha": 0.1, "intercept": True, "masked": masked}
    result = simulate(form(A), b + 7, joint=True, **job)
    assert distance(result.x, peer.coef_.T) < 1e-5
    assert result.intercept == pytest.approx(peer.intercept_)
    assert result.nonzeros == np.count_nonzero(peer.coef_)
    assert result.residual == pytest.approx(np.linalg.norm(peer.predict(A) - b - 7), rel=1e-5)
    assert np.linalg.norm(A.T @ result.dual, axis=1).max() <= 8 * (1 + 1e-10)


@both_partitions
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:spgl1")
def test_agrees_with_spg_mmv(partition):
    A, b = shared_support()
    x, *_ = spgl1.spg_mmv(A, b, 3.0, opt_tol=1e-9, iter_lim=10_000)
    result = simulate(A, b, problem="bpdn", sigma=3.0, joint=True, partition=partition)
    assert distance(result.x, x) < 1e-4
    assert result.objective == pytest.approx(np.linalg.norm(x, axis=1).sum(), rel=1e-5)


@both_partitions
def test_cross_validation_agrees_with_scikit_learn(partition):
    A, b = shared_support(60, 24)
    peer = MultiTaskLassoCV(alphas=8, cv=3, tol=1e-10).fit(A, b)
    job = {"problem": "lasso", "cv": 3, "path": 8, "intercept": True, "partition": partition}
    result = simulate(A, b, joint=True, **job)
    assert result.details["alphas"] == pytest.approx(peer.alphas_)
    assert result.details["mean_errors"] == pytest.approx(peer.mse_path_.mean(axis=1), rel=1e-4)
    assert distance(result.x, peer.coef_.T) < 1e-5


def test_refusals():
    A, b = shared_support()
    with pytest.raises(dsrnode.InputError, match="needs several right-hand sides"):
        dsrnode.simulate(A, b[:, 0], problem="lasso", lambda_=1.0, joint=True)
    with pytest.raises(dsrnode.InputError, match="a column for each right-hand side"):
        dsrnode.simulate(A, b, problem="lasso", path=5, joint=True)
