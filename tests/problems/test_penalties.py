"""Every penalty in the registry is held to its own definition, and solved against a search."""

import cvxpy
import numpy as np
import pytest

import dsrnode
from dsrnode.problems import job as job_module
from dsrnode.problems import problem as problem_module
from dsrnode.problems.job import Job
from dsrnode.problems.penalties import PENALTIES
from dsrnode.problems.penalties.base import Penalty
from dsrnode.problems.problem import penalty_of

GRID = np.arange(-12_000, 12_001) / 1000


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_methods_of_a_penalty_agree_with_its_value(name, nonnegative):
    penalty = penalty_of(Job(penalty=name, nonnegative=nonnegative))
    rng = np.random.default_rng(0)
    points, thresholds = rng.uniform(-3, 3, 60), rng.uniform(0.1, 2, 60)
    values, prox = penalty.value(GRID), penalty.prox(points, thresholds)
    costs = (GRID - points[:, None]) ** 2 / 2 + thresholds[:, None] * values
    assert prox == pytest.approx(GRID[costs.argmin(axis=1)], abs=2e-3), "prox"
    assert np.array_equal(prox == 0, penalty.dual_norm(points) <= thresholds), "dual_norm"
    step = penalty.prox_step(points / 3, 2 * points / 3, thresholds)
    assert points / 3 + step == pytest.approx(prox, abs=1e-12), "prox_step"
    slopes = (penalty.prox(points + 1e-7, thresholds) - prox) / 1e-7
    assert penalty.prox_slopes(points, thresholds).along == pytest.approx(slopes, abs=1e-4)
    assert penalty.is_constraint == np.isinf(values).any(), "is_constraint"
    assert penalty.is_norm == np.allclose(penalty.value(7 * GRID), 7 * values), "is_norm"
    if not penalty.is_norm:
        best = (points[:, None] * GRID - values).max(axis=1)
        assert penalty.conjugate(points) == pytest.approx(best, abs=1e-2), "conjugate"


class Lopsided(Penalty):
    """A norm of which only the three required methods are written."""

    def value(self, x):
        return np.maximum(x, -3 * x)

    def prox(self, point, thresholds):
        return point - np.clip(point, -3 * thresholds, thresholds)

    def dual_norm(self, correlations):
        return np.maximum(correlations, -correlations / 3)


class Boxed(Penalty):
    """No norm, and a constraint."""

    is_norm, is_constraint = False, True

    def value(self, x):
        return np.where(np.abs(x) <= 1, np.abs(x), np.inf)

    def prox(self, point, thresholds):
        return np.clip(point - np.clip(point, -thresholds, thresholds), -1, 1)

    def dual_norm(self, correlations):
        return np.abs(correlations)

    def conjugate(self, correlations):
        return np.maximum(np.abs(correlations) - 1, 0)


@pytest.fixture
def registered(monkeypatch):
    load = problem_module._load
    classes = {"lopsided": Lopsided, "boxed": Boxed}
    for name in classes:
        monkeypatch.setitem(PENALTIES, name, name)
    monkeypatch.setattr(problem_module, "_load", lambda *key: classes.get(key[1]) or load(*key))
    option = job_module.OPTIONS["penalty"]
    monkeypatch.setitem(vars(option), "choices", tuple(PENALTIES))


def data(rows, columns):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns))
    A[:, 1:] += 0.9 * A[:, :-1]
    return A, A[:, :5] @ [2, -2, 0.5, -0.5, 1.2]


@pytest.mark.parametrize("partition", ["rows", "columns"])
@pytest.mark.parametrize("shape", [(30, 20), (25, 600)])
@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("lopsided", {"problem": "bp"}),
        ("lopsided", {"problem": "bpdn", "sigma": 1.0}),
        ("lopsided", {"problem": "lasso", "lambda_": 1.0}),
        ("lopsided", {"problem": "lasso", "lambda_": 1.0, "l1_ratio": 0.5}),
        ("boxed", {"problem": "lasso", "lambda_": 1.0}),
        ("boxed", {"problem": "lasso", "lambda_": 1.0, "l1_ratio": 0.5, "nonnegative": True}),
        ("boxed", {"problem": "lasso", "lambda_": 0.1, "path": 4}),
    ],
)
def test_a_new_penalty_is_solved_and_proved(registered, partition, shape, name, job):
    A, b = data(*shape)
    result = dsrnode.simulate(A, b, penalty=name, partition=partition, topology="path:2", **job)
    x = cvxpy.Variable(A.shape[1], nonneg=job.get("nonnegative", False))
    penalty = cvxpy.sum(cvxpy.maximum(x, -3 * x)) if name == "lopsided" else cvxpy.norm1(x)
    limits = [cvxpy.abs(x) <= 1] if name == "boxed" else []
    if job["problem"] == "lasso":
        share = job.get("l1_ratio", 1)
        penalty = job["lambda_"] * (share * penalty + (1 - share) * cvxpy.sum_squares(x) / 2)
        penalty += cvxpy.sum_squares(A @ x - b) / 2
    else:
        limits.append(cvxpy.norm2(A @ x - b) <= job["sigma"] if "sigma" in job else A @ x == b)
    best = cvxpy.Problem(cvxpy.Minimize(penalty), limits).solve(solver="CLARABEL")
    assert (result.status, result.notes) == ("optimal", []), result.reason
    assert result.objective == pytest.approx(best, rel=3e-6)


def test_what_a_penalty_cannot_do_is_refused(registered):
    A, b = data(30, 20)
    with pytest.raises(dsrnode.InputError, match="is no norm"):
        dsrnode.simulate(A, b, penalty="boxed")
    with pytest.raises(dsrnode.InputError, match="--penalty needs real data"):
        dsrnode.simulate(A * 1j, b, penalty="lopsided")
