"""Cross-validation and paths of the lasso, against scikit-learn, celer and adelie."""

from __future__ import annotations

import functools
import math
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import celer
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import scale

from benchmarks.speed.bench import Bench, Run, timed
from benchmarks.speed.real.comparison import Cells, Peer, Work, compare_on_arrays

GOLUB_FILE = "golub.npz"
_FOLDS = 5
_STEPS, _QUICK_STEPS = 100, 4
_DEFAULT_SPAN = 1e-3  # a path's last λ over its first, in dsrnode as in scikit-learn
_MOST_EPOCHS = 10**6  # so that a peer's tolerance ends its run
# adelie pins numpy below 2, so it cannot share dsrnode's environment.
_ADELIE_PYTHON = ["uv", "run", "--quiet", "--isolated", "--no-project", "--with=adelie", "python"]
ADELIE_DIGITS = 26  # its tolerance is on the square of a step


def diabetes(bench: Bench, partition: str = "rows") -> Cells:
    matrix, b = load_diabetes(return_X_y=True, scaled=False)
    return _cross_validation(bench, "diabetes", matrix, b, partition, is_standardized=True)


def diabetes_by_columns(bench: Bench) -> Cells:
    return diabetes(bench, "columns")


def has_golub(bench: Bench) -> bool:
    return bench.data is not None and (bench.data / GOLUB_FILE).exists()


def golub_cv(bench: Bench) -> Cells:
    matrix, b = _golub(bench)
    return _cross_validation(bench, "Golub", matrix, b, "rows")


def golub_path(bench: Bench) -> Cells:
    matrix, b = _golub(bench)
    return _path(bench, "Golub", matrix, b, "columns", span=_DEFAULT_SPAN)


def tall_cv(bench: Bench) -> Cells:
    rows, columns = (1000, 20) if bench.quick else (100_000, 100)
    matrix, b = correlated(rows, columns, correlation=0.7, nonzeros=columns // 5)
    return _cross_validation(bench, "neighbours correlated at 0.7", matrix, b, "rows")


def wide_path(bench: Bench) -> Cells:
    rows, columns = (50, 400) if bench.quick else (500, 20_000)
    matrix, b = correlated(rows, columns, correlation=0.9, nonzeros=rows // 10)
    name = "neighbours correlated at 0.9"
    return _path(bench, name, matrix, b, "rows", span=0.01, with_adelie=True)


def _golub(bench: Bench) -> tuple[Any, Any]:
    with np.load(bench.data / GOLUB_FILE) as arrays:
        matrix, b = arrays["A"].astype(float), arrays["b"].astype(float)
    return matrix[:, :20] if bench.quick else matrix, b


def correlated(rows: int, columns: int, correlation: float, nonzeros: int) -> tuple[Any, Any]:
    """Autoregressive columns, and coefficients and noise, all standard normal."""
    random = np.random.default_rng(0)
    matrix = random.standard_normal((rows, columns))
    fresh_share = math.sqrt(1 - correlation**2)
    for column in range(1, columns):
        matrix[:, column] = correlation * matrix[:, column - 1] + fresh_share * matrix[:, column]
    truth = np.zeros(columns)
    truth[random.choice(columns, nonzeros, replace=False)] = random.standard_normal(nonzeros)
    return matrix, matrix @ truth + random.standard_normal(rows)


def _cross_validation(
    bench: Bench, name: str, matrix: Any, b: Any, partition: str, *, is_standardized: bool = False
) -> Cells:
    """The peer's gap is that of its final fit, as it does not give the folds' coefficients."""
    steps = _QUICK_STEPS if bench.quick else _STEPS
    options = {"problem": "lasso", "cv": _FOLDS, "path": steps}
    flags = f"--cv {_FOLDS}"
    if is_standardized:
        options |= {"intercept": True, "standardize": True}
        flags += " --intercept --standardize"
    peer_matrix = np.asfortranarray(scale(matrix) if is_standardized else matrix)
    peer_b = b - b.mean() if is_standardized else b

    def fit(tolerance: float) -> Run:
        model = LassoCV(
            alphas=steps,
            cv=_FOLDS,
            fit_intercept=is_standardized,
            tol=tolerance,
            max_iter=_MOST_EPOCHS,
        )
        return timed(lambda: model.fit(peer_matrix, b))

    def gap(model: LassoCV) -> float:
        return lasso_gap(peer_matrix, peer_b, np.array([model.alpha_ * len(b)]), model.coef_)

    work = Work(_title(name, matrix, f"`{flags}`", partition), options, partition=partition)
    return compare_on_arrays(bench, work, matrix, b, [Peer("`LassoCV`", fit, gap)])


def _path(
    bench: Bench,
    name: str,
    matrix: Any,
    b: Any,
    partition: str,
    *,
    span: float,
    with_adelie: bool = False,
) -> Cells:
    steps = _QUICK_STEPS if bench.quick else _STEPS
    lambdas = np.abs(matrix.T @ b).max() * np.geomspace(1, span, steps)
    peer_matrix, alphas = np.asfortranarray(matrix), lambdas / len(b)
    gap = functools.partial(lasso_gap, matrix, b, lambdas)
    peers = [Peer("celer", functools.partial(_celer, peer_matrix, b, alphas), gap)]
    lacks_adelie = with_adelie and not has_adelie()
    if with_adelie and not lacks_adelie:
        solve = functools.partial(adelie_path, bench, peer_matrix, b, alphas)
        peers.append(Peer("adelie", solve, gap, most_digits=ADELIE_DIGITS))
    title = _title(name, matrix, f"{steps} steps to {span:g} λmax", partition)
    options = {"problem": "lasso", "path": steps, "lambda_": lambdas[-1]}
    cells = compare_on_arrays(bench, Work(title, options, partition=partition), matrix, b, peers)
    if lacks_adelie:
        cells["Central solver, s"] += "; adelie: could not be installed"
    return cells


def _title(name: str, matrix: Any, job: str, partition: str) -> str:
    rows, columns = matrix.shape
    return f"{name}, {rows:,} × {columns:,}, {job}, {partition} split"


def lasso_gap(matrix: Any, b: Any, lambdas: Any, x: Any) -> float:
    """The largest relative duality gap of x's columns, with the scaled residuals as dual points."""
    x = x.reshape(len(x), -1)
    residuals = b[:, None] - matrix @ x
    objectives = np.sum(residuals**2, axis=0) / 2 + lambdas * np.abs(x).sum(axis=0)
    duals = residuals / np.maximum(1, np.abs(matrix.T @ residuals).max(axis=0) / lambdas)
    bounds = b @ duals - np.sum(duals**2, axis=0) / 2
    return float(np.max(1 - bounds / objectives))


def _celer(matrix: Any, b: Any, alphas: Any, tolerance: float) -> Run:
    options = {"alphas": alphas, "tol": tolerance, "max_epochs": _MOST_EPOCHS, "prune": True}
    return timed(lambda: celer.celer_path(matrix, b, "lasso", **options)[1])


def has_adelie() -> bool:
    try:
        return subprocess.run([*_ADELIE_PYTHON, "-c", "import adelie"]).returncode == 0
    except FileNotFoundError:  # there is no uv
        return False


def adelie_path(
    bench: Bench, matrix: Any, b: Any, alphas: Any, tolerance: float, *, is_logistic: bool = False
) -> Run:
    script = Path(__file__).with_name("adelie_script.py")
    with tempfile.TemporaryDirectory(dir=bench.directory) as directory:
        problem, answer = Path(directory, "problem.npz"), Path(directory, "answer.npz")
        np.savez(
            problem, matrix=matrix, b=b, alphas=alphas, tolerance=tolerance, is_logistic=is_logistic
        )
        subprocess.run([*_ADELIE_PYTHON, script, problem, answer], check=True)
        with np.load(answer) as arrays:
            return Run(float(arrays["seconds"]), arrays["x"])
