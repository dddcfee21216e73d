"""Paths of the logistic lasso, with an intercept, against skglm, glum and adelie."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy.special import entr, expit

from benchmarks.speed.bench import Bench, Run, timed
from benchmarks.speed.real.comparison import Cells, Peer, Work, compare_on_arrays
from benchmarks.speed.real.regression import ADELIE_DIGITS, adelie_path, correlated, has_adelie

_STEPS, _QUICK_STEPS = 100, 4
_MOST_ITERATIONS = 10**4  # so that a peer's tolerance ends its run
_SIGNAL = 2.0  # the deviation of the log-odds, which leaves about a fifth of the labels wrong


def tall_path(bench: Bench) -> Cells:
    rows, columns = (1000, 20) if bench.quick else (100_000, 100)
    return _path(bench, *correlated(rows, columns, 0.7, nonzeros=columns // 5), span=1e-3)


def wide_path(bench: Bench) -> Cells:
    rows, columns = (50, 400) if bench.quick else (500, 20_000)
    return _path(bench, *correlated(rows, columns, 0.9, nonzeros=rows // 10), span=0.01)


def _path(bench: Bench, matrix: Any, signal: Any, span: float) -> Cells:
    chances = expit(_SIGNAL * signal / signal.std())
    b = 1.0 * (np.random.default_rng(1).random(len(signal)) < chances)
    steps = _QUICK_STEPS if bench.quick else _STEPS
    lambdas = np.abs(matrix.T @ (b - b.mean())).max() * np.geomspace(1, span, steps)
    data = np.asfortranarray(matrix), b, lambdas / len(b)
    gap = functools.partial(logistic_gap, matrix, b, lambdas)
    # Each run is forked from here, so none spends its time limit on compiling or importing.
    few = np.asfortranarray(matrix[:50, :20]), b[:50], data[2][:2]
    for solve_path in (_skglm, _glum):
        solve_path(*few, 0.1)
    peers = [
        Peer("skglm", functools.partial(_skglm, *data), gap),
        Peer("glum", functools.partial(_glum, *data), gap),
    ]
    if has_adelie():
        solve = functools.partial(adelie_path, bench, *data, is_logistic=True)
        peers.append(Peer("adelie", solve, gap, most_digits=ADELIE_DIGITS))
    title = "logistic, {:,} × {:,}, {} steps to {:g} λmax".format(*matrix.shape, steps, span)
    options = {"problem": "lasso", "loss": "logistic", "intercept": True, "path": steps}
    return compare_on_arrays(
        bench, Work(title, options | {"lambda_": lambdas[-1]}), matrix, b, peers
    )


def logistic_gap(matrix: Any, b: Any, lambdas: Any, x: Any) -> float:
    """The largest relative duality gap of x's columns, whose last entries are their intercepts.

    It uses the loss's conjugate, and so is never above the gap by which dsrnode stops.
    """
    gaps = []
    for lambda_, coefficients, intercept in zip(lambdas, x[:-1].T, x[-1], strict=True):
        log_odds = matrix @ coefficients + intercept
        objective = np.sum(np.logaddexp(0, log_odds) - b * log_odds)
        objective += lambda_ * np.abs(coefficients).sum()
        chances = expit(log_odds)
        curvatures = chances * (1 - chances)
        dual = b - chances - curvatures * np.sum(b - chances) / curvatures.sum()
        shares = np.clip(b - dual / max(1, np.abs(matrix.T @ dual).max() / lambda_), 0, 1)
        gaps.append(1 - np.sum(entr(shares) + entr(1 - shares)) / objective)
    return float(max(gaps))


def _skglm(matrix: Any, b: Any, alphas: Any, tolerance: float) -> Run:
    from skglm import SparseLogisticRegression

    def solve() -> Any:
        model, path = SparseLogisticRegression(tol=tolerance, warm_start=True), []
        for alpha in alphas:
            model.set_params(alpha=alpha, max_iter=_MOST_ITERATIONS).fit(matrix, 2 * b - 1)
            path.append(np.append(model.coef_, model.intercept_))
        return np.array(path).T

    return timed(solve)


def _glum(matrix: Any, b: Any, alphas: Any, tolerance: float) -> Run:
    from glum import GeneralizedLinearRegressor

    def solve() -> Any:
        model = GeneralizedLinearRegressor(
            family="binomial",
            alpha=alphas.tolist(),
            alpha_search=True,
            l1_ratio=1,
            gradient_tol=tolerance,
            max_iter=_MOST_ITERATIONS,
        ).fit(matrix, b)
        return np.vstack([model.coef_path_.T, model.intercept_path_])

    return timed(solve)
