"""The check's objective, residual and gap for any x, against plain numpy in long double."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso

import dsrnode
from dsrnode.verification import check as check_module
from dsrnode.verification import measuring
from dsrnode.verification.check import Site, check
from dsrnode.verification.claims import Claim
from tests.support.bench import make_tasks, run_all

STORAGE = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "single": lambda A: A.astype(np.float32),
    "csr": sparse.csr_array,
    "csc": sparse.csc_array,
}


def findings_for(A, b, x, partition, nodes, **job):
    async def judge(task):
        own = x[task.first_column :][: task.share.matrix.shape[1]]
        site = Site(task.job, task.share, task.network, task.host.compute, task.first_column)
        return (await check(site, [Claim("stopped", own)])).findings[0]

    return run_all(judge, make_tasks(A, b, nx.path_graph(nodes), partition, **job))


@settings(max_examples=150)
@given(
    seed=st.integers(0, 1000),
    storage=st.sampled_from(sorted(STORAGE)),
    partition=st.sampled_from(["rows", "columns"]),
    nodes=st.integers(1, 4),
    offset=st.sampled_from([0, 1e3, 2e7]),
    intercept=st.booleans(),
    standardize=st.booleans(),
    l1_ratio=st.sampled_from([1, 0.4]),
)
def test_a_lasso(seed, storage, partition, nodes, offset, intercept, standardize, l1_ratio):
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (15, 20)) * (rng.random((15, 20)) < 0.5) * 1.0
    A[:, 0], A[:, 1] = offset + 2 * rng.integers(0, 9, 15), 0.125
    b, weights = rng.standard_normal(15) + offset, rng.uniform(0.5, 2, 20)
    x = rng.standard_normal(20) * (rng.random(20) < rng.choice([0.1, 0.6]))
    model = {"intercept": intercept, "standardize": standardize, "l1_ratio": l1_ratio}
    model |= {"problem": "lasso", "alpha": 0.3, "weights": weights}
    found, *others = findings_for(STORAGE[storage](A), b, x, partition, nodes, **model)
    assert all(other == found for other in others)

    A, b = A.astype(np.longdouble), b.astype(np.longdouble)
    units = np.where((A.std(0) > 0) & standardize, A.std(0), 1)
    Z, target = (A - intercept * A.mean(0)) / units, b - intercept * b.mean()
    u, lambda_, ridge = x * units, 4.5 * l1_ratio, 4.5 * (1 - l1_ratio)
    r = target - Z @ u
    objective = r @ r / 2 + lambda_ * weights @ abs(u) + ridge * u @ u / 2
    y = r if ridge else r / max(1, np.max(abs(Z.T @ r) / (lambda_ * weights)))
    excess = np.maximum(abs(Z.T @ y) - lambda_ * weights, 0)
    bound = target @ y - y @ y / 2 - (excess @ excess / (2 * ridge) if ridge else 0)
    assert found.objective == pytest.approx(float(objective), rel=1e-7)
    assert found.residual == pytest.approx(float(np.sqrt(r @ r)), rel=1e-7)
    assert found.gap == pytest.approx(float(1 - max(bound, 0) / objective), rel=1e-6)
    assert found.nonzeros == np.count_nonzero(x)
    assert found.intercept == pytest.approx(float(intercept * (b - A @ x).mean()), rel=1e-9)


@pytest.mark.parametrize("partition", ["rows", "columns"])
@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
def test_a_job_that_times_out_has_the_true_gap_of_its_last_iterate(partition, kind):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 60)).cumsum(axis=1)
    b = A[:, ::10].sum(axis=1) + rng.standard_normal(30) + 7
    job = {"problem": "lasso", "alpha": 0.01, "intercept": True, "partition": partition}
    whole = dsrnode.simulate(kind(A), b, **job)
    result = dsrnode.simulate(kind(A), b, timeout=whole.seconds["solve"] * 0.7, **job)
    assert result.status == "stopped"
    assert result.x.any()

    def objective(x, intercept):
        return np.sum((A @ x + intercept - b) ** 2) / 2 + 0.3 * abs(x).sum()

    best = Lasso(alpha=0.01, tol=1e-9, max_iter=10**6, precompute=True).fit(A, b)
    assert result.objective == pytest.approx(objective(result.x, result.intercept))
    assert 1 - objective(best.coef_, best.intercept_) / result.objective <= result.gap + 1e-9
    assert result.gap <= 1


def test_a_path_that_times_out_says_which_lambda_its_gap_is_for():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 400)), rng.standard_normal(30)  # too wide for a single run
    whole = dsrnode.simulate(A, b, problem="lasso", path=30)
    result = dsrnode.simulate(A, b, problem="lasso", path=30, timeout=whole.seconds["solve"] * 0.7)
    lambda_ = result.details["last_lambda"]
    assert (result.status, lambda_ in whole.details["lambdas"]) == ("stopped", True)
    squares = np.sum((A @ result.x - b) ** 2)
    assert result.objective == pytest.approx(squares / 2 + lambda_ * abs(result.x).sum())
    assert result.gap is not None


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_a_long_path_is_checked_in_parts_and_counts_its_last_step(monkeypatch, partition):
    monkeypatch.setattr(check_module, "_NUMBERS_PER_ROUND", 100)
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 40)), rng.standard_normal(30)
    result = dsrnode.simulate(A, b, problem="lasso", path=10, partition=partition)
    assert result.status == "optimal"
    assert result.nonzeros == np.count_nonzero(result.x[:, -1])
    assert (abs(A.T @ result.dual).max(0) <= np.array(result.details["lambdas"]) + 1e-12).all()


@pytest.mark.parametrize("basis", ["dct", "wavelet"])
def test_nonzeros_are_coefficients_under_a_basis(basis):
    A = np.random.default_rng(0).standard_normal((200, 256))
    result = dsrnode.simulate(A, A @ np.ones(256), basis=basis, shape="16x16")
    assert result.status == "optimal"
    assert result.nonzeros == {"dct": 1, "wavelet": 64}[basis]
    assert np.count_nonzero(result.x) == 256


@pytest.mark.parametrize("partition", ["rows", "columns"])
@pytest.mark.parametrize(("offset", "written_out"), [(1e11, 1 << 20), (1e5, 0)])
@pytest.mark.parametrize("l1_ratio", [1, 0.5])
def test_an_honest_operator_far_from_zero(monkeypatch, partition, offset, written_out, l1_ratio):
    monkeypatch.setattr(measuring, "_WRITTEN_OUT", written_out)
    rng = np.random.default_rng(0)
    A = rng.integers(0, 9, (90, 8)) * 1.0
    b = A[:, :3] @ [0.5, -1, 2] + rng.standard_normal(90)
    job = {"problem": "lasso", "alpha": 0.01, "intercept": True, "l1_ratio": l1_ratio}
    near = dsrnode.simulate(A, b, **job)
    A[:, 0] += offset
    far = dsrnode.simulate(aslinearoperator(A), b, partition=partition, **job)
    assert (far.status, far.notes) == ("optimal", [])
    assert far.x == pytest.approx(near.x, abs=1e-4)
