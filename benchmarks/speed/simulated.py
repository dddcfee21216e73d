"""Simulated nodes on a grid, with a 2000 × 4000 problem"""

from __future__ import annotations

from benchmarks.report import table
from benchmarks.speed.bench import MB, Bench


def run(bench: Bench) -> str:
    problem = bench.gaussian(100, 200) if bench.quick else bench.gaussian(2000, 4000)
    rows = []
    for grid in ("2x2",) if bench.quick else ("5x5", "10x20", "25x40", "40x50"):
        run = problem.run("simulate", "--topology", f"grid:{grid}")
        sent = [node["bytes_sent"] for node in run.result["per_node"].values()]
        rows.append(
            [
                *(len(sent), f"{run.wall_s:.1f}", f"{run.peak_bytes / MB:.0f}"),
                *(f"{sum(sent) / len(sent) / MB:.2f}", f"{max(sent) / MB:.2f}"),
                *(f"{problem.error(run.x):.0e}", run.result["rounds"]),
            ]
        )
    header = ("Nodes", "Whole command, s", "Peak, MB", "Sent per node, MB", "By the busiest, MB")
    return table((*header, "Error", "Rounds"), rows)
