"""Real nodes on a ring, as the data and the network grow"""

from __future__ import annotations

from benchmarks.report import table
from benchmarks.speed.bench import MB, Bench, Problem, Run

HEADER = ("Size", "Nodes", "Solve, s", "Whole command, s", "Sent by all, MB")
HEADER += ("By the busiest node, MB", "Largest node's peak, MB", "Error", "Passes", "Rounds")


def row(size: str, problem: Problem, run: Run) -> list[object]:
    result = run.result
    busiest = max(node["bytes_sent"] for node in result["per_node"].values())
    return [
        *(size, result["nodes"], f"{run.seconds:.2f}", f"{run.wall_s:.2f}"),
        *(f"{result['bytes_sent'] / MB:.1f}", f"{busiest / MB:.2f}"),
        *(f"{max(run.node_peaks) / MB:.0f}", f"{problem.error(run.x):.0e}"),
        *(result["details"]["passes"], result["rounds"]),
    ]


def run(bench: Bench) -> str:
    cases = [(513, 1000, 9), (1628, 3162, 9), *((5148, 10000, n) for n in (2, 4, 9, 16, 32))]
    rows = []
    for *shape, nodes in [(103, 200, 2)] if bench.quick else cases:
        problem = bench.gaussian(*shape)
        runs = bench.alternate({"dsrnode": problem.solver("--topology", f"ring:{nodes}")})
        rows.append(row("{} × {}".format(*shape), problem, runs["dsrnode"]))
    return table(HEADER, rows)
