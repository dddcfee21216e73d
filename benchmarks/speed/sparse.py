"""The lasso on sparse 20,000 × 100,000 data with two million entries, and four real nodes"""

from __future__ import annotations

from benchmarks.speed.bench import Bench
from benchmarks.speed.lasso import compare


def run(bench: Bench) -> str:
    if bench.quick:
        return compare(bench, bench.sparse(rows=200, columns=1000, entries=20_000, nonzeros=10))
    problem = bench.sparse(rows=20_000, columns=100_000, entries=2 * 10**6, nonzeros=1000)
    return compare(bench, problem)
