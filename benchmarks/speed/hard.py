"""Hard basis pursuit, 500 × 1000, on four real nodes, against spgl1 and HiGHS"""

from __future__ import annotations

import functools
import logging
from typing import Any

import numpy as np
import spgl1
from scipy.optimize import linprog

from benchmarks.report import table
from benchmarks.speed.bench import Bench, ratio, relative_error, timed

ROWS, COLUMNS = 500, 1000
_QUICK_DIVISOR = 10
ACCURACY = 1e-6
_SPGL1_ITERATIONS = 20_000


def _problems(divisor: int) -> dict[str, tuple[Any, Any]]:
    rows, columns = ROWS // divisor, COLUMNS // divisor
    # At half as many rows as columns, recovery fails from about 193 nonzeros in 1000.
    many, few = 185 // divisor, 100 // divisor
    random = np.random.default_rng(0)
    plain = random.standard_normal((rows, columns)) / np.sqrt(rows)
    correlated = plain.copy()
    for column in range(1, columns):
        correlated[:, column] = 0.9 * correlated[:, column - 1] + np.sqrt(0.19) * plain[:, column]

    def signal(values: Any) -> Any:
        x = np.zeros(columns)
        x[random.choice(columns, len(values), replace=False)] = values
        return x

    spread = random.choice([-1, 1], few) * np.geomspace(1, 1e5, few)
    return {
        f"near the threshold: {many} nonzeros": (plain, signal(random.standard_normal(many))),
        f"neighbours correlated at 0.9: {few}": (correlated, signal(random.standard_normal(few))),
        f"five decades of magnitudes: {few}": (plain, signal(spread)),
    }


def _highs(matrix: Any, b: Any) -> Any:
    parts = linprog(np.ones(2 * matrix.shape[1]), A_eq=np.hstack([matrix, -matrix]), b_eq=b).x
    positive, negative = np.split(parts, 2)
    return positive - negative


def _spgl1(matrix: Any, b: Any, tolerance: float) -> Any:
    options = {"opt_tol": tolerance, "bp_tol": tolerance, "ls_tol": tolerance}
    return spgl1.spg_bp(matrix, b, iter_lim=_SPGL1_ITERATIONS, **options)[0]


def run(bench: Bench) -> str:
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    rows = []
    problems = _problems(_QUICK_DIVISOR if bench.quick else 1)
    for number, (name, (matrix, truth)) in enumerate(problems.items()):
        b = matrix @ truth
        problem = bench.saved(f"hard-{number}", matrix, b, truth)
        highs = timed(functools.partial(_highs, matrix, b))
        sides = {
            partition: problem.solver("--topology", "ring:4", "--partition", partition)
            for partition in ("rows", "columns")
        }
        for tolerance in (1e-11, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5):  # to its loosest that will do
            solve = functools.partial(_spgl1, matrix, b, tolerance)
            if relative_error(solve(), highs.x) > ACCURACY:
                break
            sides["spgl1"] = functools.partial(timed, solve)
        runs = bench.alternate(sides)
        peer = runs.pop("spgl1", None)
        best_s = min(highs.seconds, (peer or highs).seconds)
        rows += [
            [
                *(name, partition, f"{ours.seconds:.2f}", f"{relative_error(ours.x, highs.x):.0e}"),
                f"{peer.seconds:.2f}" if peer else "does not reach 1e-6",
                *(f"{highs.seconds:.1f}", ratio(best_s, ours.seconds), ours.result["rounds"]),
            ]
            for partition, ours in runs.items()
        ]
    header = ("Problem", "Split", "dsrnode, s", "From HiGHS's x", "spgl1, s", "HiGHS (once), s")
    return table((*header, "Speed-up over the best", "Rounds"), rows)
