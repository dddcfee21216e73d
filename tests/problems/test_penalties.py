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

SIZES = np.logspace(-150, 150, 1201)
LINE = np.concatenate([-SIZES[::-1], [0], SIZES])
SCALES = [1e-3, 0.1, 1, 10, 100]


def maximise(gain, count):
    """Where each of `count` concave functions is largest, and its value there.

    `gain` takes a row of x for each. A concave function peaks between the neighbours of its best
    sample, so the search covers the whole line and then closes in.
    """
    xs, rows = np.tile(LINE, (count, 1)), np.arange(count)
    for level in range(8):
        with np.errstate(all="ignore"):
            gains = gain(xs)
        best = np.where(np.isnan(gains), -np.inf, gains).argmax(axis=1)
        assert level or (abs(LINE[best]) < SIZES[-1]).all(), "φ must grow faster than any c x"
        found = xs[rows, best], gains[rows, best]
        left, right = (xs[rows, np.clip(best + side, 0, xs.shape[1] - 1)] for side in (-1, 1))
        halves = np.linspace(left, found[0], 20, endpoint=False), np.linspace(found[0], right, 21)
        xs = np.concatenate(halves).T
    return found


def values_of(penalty, xs):
    with np.errstate(all="ignore"):
        return penalty.value(xs.ravel()).reshape(xs.shape)


def check_prox(penalty, points, thresholds):
    def gain(xs):
        return points[:, None] * xs - xs**2 / 2 - thresholds[:, None] * values_of(penalty, xs)

    scale, prox = np.abs(points).max(), penalty.prox(points, thresholds)
    assert prox == pytest.approx(maximise(gain, len(points))[0], abs=1e-5 * scale), "prox"
    step = penalty.prox_step(points / 3, 2 * points / 3, thresholds)
    assert points / 3 + step == pytest.approx(prox, abs=1e-12 * scale), "prox_step"
    nudge = 1e-7 * scale
    slopes = (penalty.prox(points + nudge, thresholds) - prox) / nudge
    along = penalty.prox_slopes(points, thresholds).along
    assert along == pytest.approx(slopes, abs=1e-4), "prox_slopes"


def check_dual_norm(penalty, points, thresholds):
    least = penalty.dual_norm(points)
    assert np.array_equal(penalty.prox(points, thresholds) == 0, least <= thresholds), "dual_norm"
    has_edge = (least > 0) & np.isfinite(least)
    points, least = points[has_edge], least[has_edge]
    assert not penalty.prox(points, 1.0001 * least).any(), "dual_norm is too small"
    assert penalty.prox(points, 0.9999 * least).all(), "dual_norm is too large"


def check_conjugate(penalty, points):
    _, best = maximise(lambda xs: points[:, None] * xs - values_of(penalty, xs), len(points))
    assert penalty.conjugate(points) == pytest.approx(best, rel=1e-6, abs=1e-9), "conjugate"


def check_methods(penalty):
    xs, rng = LINE[abs(LINE) < 1e9], np.random.default_rng(0)
    values = values_of(penalty, xs)
    is_homogeneous = np.allclose(values_of(penalty, 7 * xs), 7 * values, atol=0)
    assert penalty.is_norm == is_homogeneous, "is_norm"
    # Far out, an infinite value may also be an overflow.
    assert penalty.is_constraint or np.isfinite(values[abs(xs) < 500]).all(), "is_constraint"
    assert not penalty.is_constraint or np.isinf(values).any(), "is_constraint"
    for scale in SCALES:
        points = scale * rng.uniform(-3, 3, 60)
        for threshold_scale in SCALES:
            thresholds = threshold_scale * rng.uniform(0.1, 2, 60)
            check_prox(penalty, points, thresholds)
            check_dual_norm(penalty, points, thresholds)
        if not penalty.is_norm:
            check_conjugate(penalty, points)


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_methods_of_a_penalty_agree_with_its_value(name, nonnegative):
    check_methods(penalty_of(Job(penalty=name, nonnegative=nonnegative)))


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


@pytest.mark.parametrize(
    ("kind", "method", "spoil"),
    [
        (Lopsided, "prox", lambda right: np.clip(right, -50, 50)),
        (Lopsided, "prox", lambda right: right * (abs(right) > 1e-3)),
        (Lopsided, "dual_norm", lambda right: 1.001 * right),
        (Boxed, "conjugate", lambda right: 1.001 * right),
        (Boxed, "conjugate", lambda right: np.minimum(right, 50)),
    ],
)
def test_a_mistake_at_any_scale_is_found(kind, method, spoil):
    penalty = kind()
    check_methods(penalty)
    right = getattr(penalty, method)
    setattr(penalty, method, lambda *arguments: spoil(right(*arguments)))
    with pytest.raises(AssertionError, match=f"^{method}"):
        check_methods(penalty)


def test_a_conjugate_that_is_really_infinite_is_found():
    penalty = Boxed()
    penalty.value = np.abs
    with pytest.raises(AssertionError, match="must grow faster"):
        check_conjugate(penalty, np.array([2.0]))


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


@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_missing_conjugate_is_named(registered, monkeypatch, nonnegative):
    monkeypatch.delattr(Boxed, "conjugate")
    job = {"problem": "lasso", "lambda_": 1.0, "nonnegative": nonnegative}
    with pytest.raises(dsrnode.InputError, match="Boxed has is_norm = False and no `conjugate`"):
        dsrnode.simulate(*data(30, 20), penalty="boxed", **job)


@pytest.mark.parametrize(
    ("reference", "said"),
    [
        ("l2.L1", "does not start with a module"),
        ("L1", "does not start with a module"),
        ("penalties.l1.L1", "does not start with a module"),
        ("l1.l1", "l1.py has no class 'l1'. Did you mean 'L1'"),
        ("l1.np", "l1.py has no class 'np'. Choose from: L1"),
    ],
)
def test_a_wrong_line_in_the_registry_is_named(monkeypatch, reference, said):
    monkeypatch.setitem(PENALTIES, "l1", reference)
    with pytest.raises(dsrnode.InputError, match=f"PENALTIES in .* lists '{reference}', .*{said}"):
        dsrnode.simulate(*data(30, 20))
