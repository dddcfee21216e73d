"""How a job's time grows with its number of solves."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import dsrnode
from benchmarks.speed.bench import Bench, Run
from benchmarks.speed.real.comparison import Cells

_ROWS, _COLUMNS = 60, 20  # so small that the bookkeeping is most of the time
_GROWTH = 10


def more_steps(bench: Bench) -> Cells:
    return _compare(bench, "steps of a path", lambda count: ((), {"path": count}))


def more_sides(bench: Bench) -> Cells:
    return _compare(bench, "right-hand sides", lambda count: ((count,), {"lambda_": 1.0}))


def _compare(bench: Bench, kind: str, pose: Any) -> Cells:
    """`pose` gives, for a number of solves, the shape of a row of b and the job's options."""
    random = np.random.default_rng(0)
    matrix = random.standard_normal((_ROWS, _COLUMNS))

    def solve(count: int) -> Run:
        shape, options = pose(count)
        b = random.standard_normal((_ROWS, *shape))
        result = dsrnode.solve(matrix, b, problem="lasso", timeout=bench.limit_s, **options)
        if not result.ok:
            raise RuntimeError(f"{count} {kind}: {result.status}, as {result.reason}")
        return Run(result.seconds["solve"])

    fewer = 2 if bench.quick else 100
    counts = fewer, _GROWTH * fewer
    runs = bench.alternate({str(count): functools.partial(solve, count) for count in counts})
    short, long = (run.seconds for run in runs.values())
    return {
        f"A lasso of {_ROWS} × {_COLUMNS}, four nodes": kind,
        f"{counts[0]:,} of them, s": f"{short:.2f}",
        f"{counts[1]:,} of them, s": f"{long:.2f}",
        "Ratio": f"{long / short:.1f}",
    }
