"""Whether an answer is right for given data, by solvers that share nothing with dsrnode."""

import zlib

import numpy as np
import pytest
from scipy.optimize import linprog

# Held-out errors are not certified: a relative gap g leaves x, and so them, off by about √g.
_HELD_OUT_TOLERANCE = 2e-2


def check_answer(job, matrix, b, x, result, sites=None):
    """`sites` has the number of rows of each, by name, for folds that are spread."""
    slack = 2 * job.tolerance if result.status == "optimal" else 200 * job.tolerance
    if job.path or job.cv:
        _check_selection(job, matrix, b, x, result, slack, sites)
        return
    _check_residual(matrix, b, x, result)
    for side, column in zip(np.atleast_2d(b.T), np.atleast_2d(x.T), strict=True):
        _check_one(job, matrix, side, column, result.status, slack)


def _check_residual(matrix, b, x, result):
    residual = pytest.approx(np.linalg.norm(b - matrix @ x), abs=1e-7 * np.linalg.norm(b))
    assert result.residual == (None if result.job.get("loss") else residual), "wrong residual"


def _check_selection(job, matrix, b, x, result, slack, sites):
    largest = np.abs(matrix.T @ _slopes(b, job.delta)).max()
    grid = np.geomspace(max(largest, job.lambda_), job.lambda_, job.path)
    assert result.details["lambdas"] == pytest.approx(grid, rel=1e-6), "wrong values of lambda"
    if not job.cv:
        _check_residual(matrix, b, x[:, -1], result)
        _check_lasso(matrix, b, x.T, grid, slack, job.delta)
        return
    errors = []
    for held in _held_out(job, len(b), sites):
        used = np.setdiff1d(np.arange(len(b)), held)
        fits = _lasso_solutions(matrix[used], b[used], grid * len(used) / len(b), job.delta)
        errors.append([2 * _losses(matrix[held] @ fit - b[held], job.delta).mean() for fit in fits])
    wanted = pytest.approx(np.array(errors), abs=_HELD_OUT_TOLERANCE * np.max(errors))
    assert np.array(result.details["fold_errors"]) == wanted, "wrong held-out errors"
    chosen = result.details["lambdas"][np.argmin(np.mean(result.details["fold_errors"], axis=0))]
    assert result.details["lambda"] == pytest.approx(chosen), "not the best lambda"
    _check_residual(matrix, b, x, result)
    _check_lasso(matrix, b, [x], [chosen], slack, job.delta)


def _held_out(job, rows, sites):
    if job.folds == "consecutive":
        return np.array_split(np.arange(rows), job.cv)
    folds = spread_folds(sites, job.cv, job.seed)
    return [np.flatnonzero(folds == fold) for fold in range(job.cv)]


def spread_folds(sites, count, seed):
    """The fold of each row."""
    dealt = []
    for name, rows in sites.items():
        first = zlib.crc32(name.encode())
        dealt += [*first + np.argsort(np.random.PCG64([seed, first]).random_raw(rows))]
    return np.array(dealt) % count


def _check_one(job, matrix, b, x, status, slack):
    r, scale = b - matrix @ x, np.linalg.norm(b)
    if job.problem == "ksparse":
        assert status == "stationary" and np.count_nonzero(x) <= job.sparsity
        assert np.linalg.norm(matrix[:, x != 0].T @ r) <= slack * scale, "not stationary"
    elif job.problem == "bp":
        costs, both_signs = np.ones(2 * len(x)), np.hstack([matrix, -matrix])
        oracle = linprog(costs, A_eq=both_signs, b_eq=b, method="highs")
        assert oracle.success, "an answer to equations that have none"
        assert np.linalg.norm(r) <= slack * scale, "not feasible"
        assert abs(np.abs(x).sum() - oracle.fun) <= 5 * slack * oracle.fun, "not the least l1 norm"
    elif job.problem == "lasso":
        _check_lasso(matrix, b, [x], [job.lambda_], slack, job.delta)
    else:
        assert np.linalg.norm(r) <= job.sigma + slack * scale, "not feasible"
        # If x is the lasso's optimum at the multiplier that its residual implies, it solves bpdn.
        _check_lasso(matrix, b, [x], [np.abs(matrix.T @ r).max()], 1e-4)
        assert np.linalg.norm(r) >= job.sigma * (1 - 1e-3) or not x.any(), "slack in the constraint"


def _slopes(errors, delta):
    """Of Huber's loss, or without a `delta` of least squares."""
    return np.clip(errors, -delta, delta) if delta else errors


def _losses(errors, delta):
    return _slopes(errors, delta) * (errors - _slopes(errors, delta) / 2)


def _check_lasso(matrix, b, xs, penalties, slack, delta=None):
    def objective(x, penalty):
        return _losses(matrix @ x - b, delta).sum() + penalty * np.abs(x).sum()

    solutions = _lasso_solutions(matrix, b, penalties, delta)
    for x, best, penalty in zip(xs, solutions, penalties, strict=True):
        assert objective(x, penalty) <= objective(best, penalty) * (1 + slack), (
            "not the lasso's optimum"
        )


def _lasso_solutions(matrix, b, penalties, delta=None):
    """The lasso's path is straight between the knots that LARS finds."""
    from sklearn.linear_model import Lasso, lars_path

    if delta:  # Huber's loss is least squares with an outlier for each row, whose penalty is delta
        widened = (np.hstack([matrix, each / delta * np.eye(len(b))]) for each in penalties)
        fits = (_lasso_solutions(a, b, [each]) for a, each in zip(widened, penalties, strict=True))
        return np.vstack([*fits])[:, : matrix.shape[1]]
    alphas = np.array(penalties) / len(b)
    try:
        knots, _, path = lars_path(matrix, b, alpha_min=alphas.min(), method="lasso")
    except ValueError:  # scikit-learn's LARS fails on a few degenerate tables
        options = {"fit_intercept": False, "tol": 1e-14, "max_iter": 10**6}
        return np.array([Lasso(alpha, **options).fit(matrix, b).coef_ for alpha in alphas])
    return np.array([np.interp(alphas, knots[::-1], entry[::-1]) for entry in path]).T
