"""The dense 5148 × 10000 lasso on four real nodes, against celer, skglm and scikit-learn"""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import celer
import numpy as np
import scipy.sparse
import skglm
from sklearn import linear_model

from benchmarks.report import table
from benchmarks.speed.bench import Bench, Problem, pass_seconds, ratio, timed

ACCURACY = 1e-6  # of the objective: dsrnode's default tolerance
_TOLERANCES = [10.0**-power for power in range(2, 13)]
_CASES = {"0.1 λmax": (0.1, 1), "0.01 λmax": (0.01, 1), "50 steps to 0.01 λmax": (0.01, 50)}


def _celer(matrix: Any, b: Any, alphas: Any, tolerance: float) -> Any:
    return celer.celer_path(matrix, b, "lasso", alphas=alphas, tol=tolerance, prune=True)[1]


def _skglm(matrix: Any, b: Any, alphas: Any, tolerance: float) -> Any:
    # Its tolerance is on a gradient, which scales with alpha.
    model = skglm.Lasso(alphas[0], fit_intercept=False, tol=tolerance * alphas[-1])
    return (
        model.fit(matrix, b).coef_[:, None]
        if len(alphas) == 1
        else model.path(matrix, b, alphas)[1]
    )


def _scikit_learn(matrix: Any, b: Any, alphas: Any, tolerance: float) -> Any:
    options = {"tol": tolerance, "max_iter": 10**5, "precompute": False, "copy_X": False}
    return linear_model.lasso_path(matrix, b, alphas=alphas, **options)[1]


PEERS = {"scikit-learn": _scikit_learn, "skglm": _skglm, "celer": _celer}


def run(bench: Bench) -> str:
    rows, columns = (154, 300) if bench.quick else (5148, 10000)
    return compare(bench, bench.gaussian(rows, columns, noise=0.01))


def compare(bench: Bench, problem: Problem) -> str:
    warnings.simplefilter("ignore")
    matrix, b = problem.load()
    pass_s = pass_seconds(matrix)
    # The peers get the layout that they want, and are not timed for the change.
    is_sparse = scipy.sparse.issparse(matrix)
    matrix = scipy.sparse.csc_matrix(matrix) if is_sparse else np.asfortranarray(matrix)
    largest = np.abs(matrix.T @ b).max()
    rows = []
    for name, (fraction, steps) in _CASES.items():
        lambdas = largest * np.geomspace(fraction, 1, steps)[::-1]
        flags = ("--topology", "ring:4", "--problem", "lasso", "--lambda", lambdas[-1])
        sides = {"dsrnode": problem.solver(*flags, *(("--path", steps) if steps > 1 else ()))}
        best = _objectives(matrix, b, lambdas, sides["dsrnode"]().x)
        cells, fastest_s = {}, math.inf
        for peer in PEERS:
            solve, seconds = _loosest(peer, matrix, b, lambdas, best, 1.5 * fastest_s)
            fastest_s, cells[peer] = min(fastest_s, seconds), f"at least {seconds:.2f}"
            if solve:
                sides[peer] = functools.partial(timed, solve)
        runs = bench.alternate(sides)
        cells |= {peer: f"{run.seconds:.2f}" for peer, run in runs.items()}
        ours = runs["dsrnode"]
        rows.append(
            [
                *(name, *(cells[side] for side in ("dsrnode", *PEERS))),
                ratio(min(runs[peer].seconds for peer in PEERS if peer in runs), ours.seconds),
                *(f"{1000 * pass_s:.0f}", ours.result["details"]["passes"], ours.result["rounds"]),
            ]
        )
    header = ("λ", "dsrnode, s", *(f"{name}, s" for name in PEERS))
    header += ("Speed-up over the best", "One pass, ms", "Passes", "Rounds")
    return table(header, rows)


def _objectives(matrix: Any, b: Any, lambdas: Any, x: Any) -> Any:
    x = x.reshape(len(x), -1)
    return np.sum((matrix @ x - b[:, None]) ** 2, axis=0) / 2 + lambdas * np.abs(x).sum(axis=0)


def _loosest(
    peer: str, matrix: Any, b: Any, lambdas: Any, best: Any, hopeless_s: float
) -> tuple[Callable[[], Any] | None, float]:
    """The peer at its loosest tolerance that comes within ACCURACY, and its time.

    None, once a run shows that it cannot be the fastest.
    """
    PEERS[peer](matrix[:, :200], b, lambdas[-2:] / len(b), 1e-2)  # skglm compiles on first use
    for tolerance in _TOLERANCES:
        solve = functools.partial(PEERS[peer], matrix, b, lambdas / len(b), tolerance)
        run = timed(solve)
        if run.seconds > hopeless_s:
            return None, run.seconds
        if (_objectives(matrix, b, lambdas, run.x) <= best * (1 + ACCURACY)).all():
            return solve, run.seconds
    raise RuntimeError(f"{peer} does not reach {ACCURACY:g}")
