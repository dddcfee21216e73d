"""Columns that are constant, far from zero, outsized or dependent, however A is stored."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model

import dsrnode
from dsrnode.data.matrices.blocks import as_block
from dsrnode.data.matrices.views import Shifted
from dsrnode.methods.auto.model import design, moments
from tests.methods.auto.harness import both_partitions, distance, finish, solve
from tests.methods.auto.oracle import centred
from tests.support.bench import make_tasks

EXACT = {"tol": 1e-14, "max_iter": 100_000}
KINDS = [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array, aslinearoperator]
every_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(design, "_WRITTEN_OUT", -1)


def table(rows=90, columns=8, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.integers(0, 9, (rows, columns)) * (rng.random((rows, columns)) < 0.6) * 1.0
    return A, A[:, :3] @ [0.5, -1, 2] + 0.1 * rng.standard_normal(rows)


@every_kind
@pytest.mark.parametrize("rows", [0, 7])
def test_a_shifted_block_loses_no_digit(kind, rows):
    small, anchors = table(rows)[0], np.array([1e15, 0, 0, -1e12, 0, 0, 0, 0])
    block, index = Shifted(as_block(kind(small + anchors)), anchors), np.array([3, 1, 0])
    x, r = np.linspace(0.1, 1, 8) * (1 + 1j), np.linspace(0.1, 1, rows)
    assert block.apply(x) == pytest.approx(small @ x, rel=1e-14)
    assert block.adjoint(r) == pytest.approx(small.T @ r, rel=1e-14)
    assert np.array_equal(block.columns(index).dense(), small[:, index])


@both_partitions
@every_kind
def test_offsets_in_the_columns_and_in_b_move_only_the_intercept(partition, kind, any_size):
    A, b = table()
    A[:, [0, 5]] += [1e13, -20240301]
    b += 1e11
    expected = linear_model.Lasso(0.01, **EXACT).fit(centred(A), centred(b)).coef_
    job = {"problem": "lasso", "alpha": 0.01, "intercept": True, "tolerance": 1e-11}
    tasks = make_tasks(A, b, nx.path_graph(2), partition, **job)
    for task in tasks:
        object.__setattr__(task.share, "matrix", as_block(kind(task.share.matrix.dense())))
    answer = finish(tasks)
    assert answer.status == "optimal"
    assert distance(answer.x, expected) < 1e-9
    assert answer.intercept == pytest.approx(b.mean() - A.mean(axis=0) @ expected, rel=1e-9)


@both_partitions
@every_kind
def test_a_constant_column_is_found_among_many_rows(partition, kind, any_size):
    A, b = table(rows=30_000, columns=5)
    A[:, 3], A[:, 4] = 0.1, np.where(A[:, 4], 0.3, 0.1 + 0.2)  # the second varies in its last bit
    job = {"problem": "lasso", "alpha": 0, "intercept": True, "topology": "path:2"}
    result = dsrnode.simulate(kind(A), b, partition=partition, **job)
    assert result.status == "optimal"
    assert not result.x[3:].any()
    assert distance(result.x[:3], linear_model.LinearRegression().fit(A[:, :3], b).coef_) < 1e-6


def test_an_operator_may_have_more_constant_columns_than_are_copied(monkeypatch):
    monkeypatch.setattr(design, "_WRITTEN_OUT", -1)
    monkeypatch.setattr(moments, "_COPIED_ENTRIES", 90)
    A, b = table()
    A[:, 3:] = np.arange(1, 6) / 10
    result = dsrnode.simulate(aslinearoperator(A), b, problem="lasso", alpha=0, intercept=True)
    assert (result.status, np.flatnonzero(result.x).tolist()) == ("optimal", [0, 1, 2])


@both_partitions
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_a_column_may_be_constant_on_one_training_fold(partition, kind, any_size):
    A, b = table()
    A[:, 4] = 0.1 + 1e6 * (np.arange(90) < 5)
    A[:, 0] += 1e9
    job = {"problem": "lasso", "alpha": 0, "cv": 3, "path": 2, "intercept": True}
    answer = solve(kind(A), b, partition, 2, **job)
    rest = centred(np.delete(A, 4, axis=1))
    fit = linear_model.LinearRegression().fit(rest[30:], b[30:])
    expected = np.mean((fit.predict(rest[:30]) - b[:30]) ** 2)
    assert answer.status == "optimal"
    assert answer.details["fold_errors"][0][-1] == pytest.approx(expected, rel=1e-5)


def test_a_free_cosine_that_the_intercept_covers_stays_zero(any_size):
    rng = np.random.default_rng(0)
    A = rng.dirichlet(np.ones(16), 60)  # rows of equal sums
    b = A @ fft.idct(np.eye(16)[3], norm="ortho") + 1e-3 * rng.standard_normal(60)
    job = {"problem": "lasso", "lambda_": 0.01, "weights": np.arange(16) > 0, "basis": "dct"}
    result = dsrnode.simulate(A, b, intercept=True, **job)
    assert result.status == "optimal", result.reason
    assert np.flatnonzero(np.abs(fft.dct(result.x, norm="ortho")) > 1e-12).tolist() == [3]


def test_a_large_matrix_far_from_zero_is_not_copied():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1000, 5000))
    b = A[:, :3].sum(axis=1)
    A += 1e6
    tracemalloc.start()
    try:
        answer = solve(A, b, nodes=1, problem="lasso", alpha=0.1, intercept=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (answer.status, np.flatnonzero(answer.x).tolist()) == ("optimal", [0, 1, 2])
    assert peak < A.nbytes / 2


def timestamps():
    A, b = table()
    time = np.linspace(0, 1, len(b))
    return np.column_stack([A, 1.7e18 + 3e16 * time]), b + 3 * time, np.column_stack([A, time])


@both_partitions
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_a_column_of_nanoseconds_is_as_good_as_free(partition, kind, l1_ratio):
    A, b, plain = timestamps()
    job = {"problem": "lasso", "alpha": 0.01, "l1_ratio": l1_ratio, "intercept": True}
    result = dsrnode.simulate(kind(A), b, partition=partition, **job)
    trend = np.column_stack([np.ones(len(b)), plain[:, -1]])
    flat = np.eye(len(b)) - trend @ np.linalg.pinv(trend)
    oracle = linear_model.ElasticNet(0.01, l1_ratio=l1_ratio, fit_intercept=False, **EXACT)
    assert result.status == "optimal", result.reason
    assert distance(result.x[:-1], oracle.fit(flat @ plain[:, :-1], flat @ b).coef_) < 1e-4


@both_partitions
def test_a_job_that_rounding_stops_names_the_outsized_column(partition):
    A, b, _ = timestamps()
    frame = pd.DataFrame(A, columns=[*"abcdefgh", "time"])
    job = {"problem": "lasso", "alpha": 0.01, "intercept": True, "tolerance": 1e-16}
    result = dsrnode.simulate(frame, b, partition=partition, topology="path:2", **job)
    assert result.status == "stopped"
    assert "column 'time'" in result.reason
    assert "--standardize" in result.reason


@both_partitions
@pytest.mark.parametrize("room", [1e-5, 1e-9, 1e-12])
def test_sigma_a_hair_above_the_least_residual(partition, room):
    A, b = table()
    fit, (misfit,), *_ = np.linalg.lstsq(A, b)
    answer = solve(A, b, partition, problem="bpdn", sigma=misfit**0.5 * (1 + room))
    assert answer.status == "optimal", answer.reason
    assert distance(answer.x, fit) < room**0.5


@both_partitions
@pytest.mark.parametrize(("levels", "sparsity"), [(2, 4), (3, 8)])
@pytest.mark.parametrize("options", [{}, {"optimize": "bytes"}, {"nonnegative": True}])
def test_ksparse_spends_nothing_on_a_factor_s_last_dummy(partition, levels, sparsity, options):
    rng = np.random.default_rng(1)
    A = np.eye(levels)[rng.integers(0, levels, (300, 10))].reshape(300, -1)
    x = np.zeros((10, levels))
    x[:4, 1:] = np.outer([8, 6, 4, 1], np.arange(1, levels))
    b = A @ x.ravel() + 0.1 * rng.standard_normal(300)
    job = {"problem": "ksparse", "sparsity": sparsity, "intercept": True, **options}
    answer = solve(A, b, partition, 2, **job)
    assert answer.status == "stationary"
    assert answer.residual <= np.linalg.norm(b - A @ x.ravel())


@pytest.mark.parametrize("factor", [20, 1e3])
def test_ksparse_s_last_fit_is_not_left_to_rounded_correlations(factor):
    A, b = table(seed=1)
    A[:, 3:] *= factor  # their correlations set the unit of rounding
    answer = solve(A, b, problem="ksparse", sparsity=2, optimize="bytes")
    support = answer.x != 0
    assert answer.status == "stationary"
    assert distance(answer.x[support], np.linalg.lstsq(A[:, support], b)[0]) < 1e-6
