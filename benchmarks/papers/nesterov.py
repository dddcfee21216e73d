"""Table 1 of "Basis Pursuit in Sensor Networks".

The two largest sizes run only on request, as in `python -m benchmarks.papers.nesterov 40000`.
A run needs a little over twice the matrix's 8 × rows × columns bytes.
"""

from __future__ import annotations

import itertools
import sys
import time
from dataclasses import dataclass
from statistics import fmean

import numpy as np

import dsrnode
from benchmarks.report import plot, table
from dsrnode.data.generate import generate

ACCURACY = 5e-5
_MOST_ITERATIONS = 1000
_METHOD = """\
Counts are means of inner iterations over the seeds; the last two columns are the worst over them.
"To error" is the iteration from which every node's copy stays within that relative error."""
# columns: (rows, inner iterations)
PUBLISHED = {
    1000: (513, 244),
    5000: (2574, 214),
    10000: (5148, 281),
    20000: (10296, 342),
    40000: (20601, 336),
    60000: (30897, 427),
}
_SEEDS = {1000: 10, 5000: 3, 10000: 2, 20000: 1}


@dataclass(frozen=True)
class Measurement:
    result: dsrnode.Result
    infeasibility: float

    @property
    def iterations_to_accuracy(self) -> int | None:
        """From which iteration on every copy stays within the paper's accuracy."""
        # The trace skips iterations when some nodes run ahead, so its rows cannot be counted.
        tail = itertools.takewhile(lambda row: row["error"] <= ACCURACY, self.result.trace[::-1])
        return min((row["iteration"] for row in tail), default=None)


def measure(columns: int, seed: int, rho: float | None = None) -> Measurement:
    rows = PUBLISHED[columns][0]
    matrix, b, truth = generate("gaussian", rows=rows, columns=columns, seed=seed)
    began = time.process_time()
    result = dsrnode.simulate(
        *(matrix, b),
        topology="er:9:0.25",
        seed=seed,
        method="nesterov",
        rho=rho,
        max_iterations=_MOST_ITERATIONS,
        truth=truth,
    )
    infeasibility = float(np.linalg.norm(matrix @ result.x - b) / np.linalg.norm(b))
    measured = Measurement(result, infeasibility)
    spent = f"{time.process_time() - began:.0f} CPU s"
    print(*_row(columns, [measured], rho), spent, sep=" | ", file=sys.stderr, flush=True)
    return measured


def run(quick: bool) -> str:
    seeds = {1000: 1} if quick else _SEEDS
    runs = {size: [measure(size, seed) for seed in range(count)] for size, count in seeds.items()}
    rows = [_row(size, measured) for size, measured in runs.items()]
    if not quick:
        rows.append(_row(1000, [measure(1000, seed, 1.0) for seed in range(seeds[1000])], 1.0))
        _plot(runs)
    return f"{_METHOD}\n\n{_table(rows)}"


def _row(columns: int, runs: list[Measurement], rho: float | None = None) -> list[object]:
    rows, published = PUBLISHED[columns]
    counts = [run.iterations_to_accuracy or _MOST_ITERATIONS for run in runs]
    stops = fmean(run.result.iterations for run in runs)
    capped = sum(not run.result.ok for run in runs)
    return [
        f"{rows:,} × {columns:,}" + (f", ρ fixed at {rho:g}" if rho else ""),
        len(runs),
        published,
        f"{fmean(counts):.0f}",
        f"{fmean(counts) / published:.2f}",
        f"{stops:.0f}" + (f" ({capped} capped at {_MOST_ITERATIONS})" if capped else ""),
        f"{stops / published:.2f}",
        f"{max(run.result.error for run in runs):.0e}",
        f"{max(run.infeasibility for run in runs):.0e}",
    ]


def _table(rows: list[list[object]]) -> str:
    header = ["Size", "Seeds", "Published inner iterations", f"To error {ACCURACY:g}", "Ratio"]
    return table([*header, "To its own stop", "Ratio", "Final error", "‖Ax − b‖/‖b‖"], rows)


def _plot(runs: dict[int, list[Measurement]]) -> None:
    with plot("nesterov") as (axes,):
        for columns, (first, *_) in runs.items():
            trace = first.result.trace
            iterations, errors = ([row[key] for row in trace] for key in ("iteration", "error"))
            (line,) = axes.semilogy(iterations, errors, label=f"{columns:,} columns")
            axes.plot(PUBLISHED[columns][1], ACCURACY, "o", color=line.get_color())
        axes.plot([], [], "o", color="grey", label="published")
        axes.axhline(ACCURACY, color="grey", linewidth=0.5)
        axes.set(xlabel="inner iterations", ylabel="relative error of the worst copy")
        axes.legend()


if __name__ == "__main__":
    sizes = [int(word) for word in sys.argv[1:]]
    print(_table([_row(size, [measure(size, 0)]) for size in sizes]) if sizes else run(False))
