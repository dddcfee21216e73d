"""Real work on real nodes and on 50 ms links, against central solvers at the same duality gap"""

from __future__ import annotations

import sys
from collections.abc import Callable

from benchmarks.report import table_of
from benchmarks.speed.bench import Bench
from benchmarks.speed.real import growth, logistic, reading, regression, signals
from benchmarks.speed.real.comparison import Cells

ROWS: dict[str, Callable[[Bench], Cells]] = {
    "diabetes": regression.diabetes,
    "diabetes-columns": regression.diabetes_by_columns,
    "golub-cv": regression.golub_cv,
    "golub-path": regression.golub_path,
    "right-hand-sides": signals.right_hand_sides,
    "tall-cv": regression.tall_cv,
    "wide-path": regression.wide_path,
    "logistic-tall": logistic.tall_path,
    "logistic-wide": logistic.wide_path,
    "photograph": signals.photograph,
    "photograph-large": signals.large_photograph,
    "deconvolution": signals.deconvolution,
    "csv": reading.clean_csv,
    "csv-missing": reading.csv_with_missing_value,
    "more-steps": growth.more_steps,
    "more-sides": growth.more_sides,
}
_NEED_GOLUB = ("golub-cv", "golub-path")
_METHOD = """\
Jobs have four nodes unless a row says otherwise. dsrnode's gap is its final check's. Each central
solver runs at its loosest tolerance whose gap, measured from its x, is within the job's tolerance.
The time on 50 ms links is simulated, and leaves out computing. Products are those with the operator
and with its adjoint, at one node."""


def run(bench: Bench) -> str:
    tables: dict[tuple[str, ...], list[Cells]] = {}  # rows with the same columns share a table
    left_out = []
    for name in bench.only or ROWS:
        if name in _NEED_GOLUB and not regression.has_golub(bench):
            left_out.append(f"`{name}`")
            continue
        cells = ROWS[name](bench)
        print(f"{name}: {cells}", file=sys.stderr, flush=True)
        tables.setdefault(tuple(cells), []).append(cells)
    parts = [table_of(rows) for rows in tables.values()]
    if any("Rounds" in columns for columns in tables):
        parts.append(_METHOD)
    if left_out:
        parts.append(
            f"Left out: {', '.join(left_out)}. Give `--data DIR`, where "
            f"DIR/{regression.GOLUB_FILE} holds the gene expressions of Golub et al. (1999) "
            "as `A`, and labels of ±1 as `b`."
        )
    return "\n\n".join(parts)
