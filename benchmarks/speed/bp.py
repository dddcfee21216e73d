"""Basis pursuit on nine real, encrypted nodes, against spgl1"""

from __future__ import annotations

import sys
from typing import Any

import spgl1

from benchmarks.report import plot, table_of
from benchmarks.speed.bench import (
    DSRNODE,
    MB,
    Bench,
    Problem,
    Run,
    pass_seconds,
    ratio,
    run_command,
    timed,
)

NODES = 9
SIZES = ((5148, 10000), (10296, 20000))
_QUICK_SIZES = ((103, 200),)
PARTITIONS = ("rows", "columns")
_SCRIPT = "import sys, numpy, spgl1; spgl1.spg_bp(*map(numpy.load, sys.argv[1:]))"


def run(bench: Bench) -> str:
    speed, whole, runs = [], [], {}
    for shape in _QUICK_SIZES if bench.quick else SIZES:
        problem, size = bench.gaussian(*shape), "{} × {}".format(*shape)
        runs[size], pass_s, share_bytes = _measure(bench, problem)
        peer, script = runs[size]["spgl1"], runs[size]["script"]
        for partition in PARTITIONS:
            ours = runs[size][partition]
            speed.append(
                {
                    "Size": size,
                    "Split": partition,
                    "dsrnode, s": f"{ours.seconds:.2f}",
                    "spgl1, s": f"{peer.seconds:.2f}",
                    "Speed-up": ratio(peer.seconds, ours.seconds),
                    "Error": f"{problem.error(ours.x):.0e}",
                    "spgl1's error": f"{problem.error(peer.x):.0e}",
                    "One pass, ms": f"{1000 * pass_s:.0f}",
                    "Passes": ours.result["details"]["passes"],
                    "Rounds": ours.result["rounds"],
                }
            )
            whole.append(
                {
                    "Size": size,
                    "Split": partition,
                    "Whole command, s": f"{ours.wall_s:.2f}",
                    "spgl1 script, s": f"{script.seconds:.2f}",
                    "Speed-up": ratio(script.seconds, ours.wall_s),
                    "A node's share, MB": f"{share_bytes / MB:.0f}",
                    "Largest node's peak, MB": f"{max(ours.node_peaks) / MB:.0f}",
                }
            )
    if not bench.quick:
        _plot(runs)
    help_run = bench.alternate({"help": lambda: run_command([*DSRNODE, "--help"])})["help"]
    help_line = f"`dsrnode --help` takes {help_run.seconds:.2f} s."
    return "\n\n".join([table_of(speed), table_of(whole), help_line])


def _measure(bench: Bench, problem: Problem) -> tuple[dict[str, Run], float, float]:
    matrix, b = problem.load()
    script = [sys.executable, "-c", _SCRIPT, problem.matrix_file, problem.directory / "b.npy"]
    sides: dict[str, Any] = {
        partition: problem.solver("--topology", f"er:{NODES}:0.25", "--partition", partition)
        for partition in PARTITIONS
    }
    sides["spgl1"] = lambda: timed(lambda: spgl1.spg_bp(matrix, b)[0])
    sides["script"] = lambda: run_command(script)
    return bench.alternate(sides), pass_seconds(matrix), matrix.nbytes / NODES


def _plot(runs: dict[str, dict[str, Run]]) -> None:
    with plot("speed", len(runs)) as panels:
        for panel, (size, sides) in zip(panels, runs.items(), strict=True):
            labels = ["spgl1", *(f"nine nodes,\n{partition}" for partition in PARTITIONS)]
            seconds = [sides[name].seconds for name in ("spgl1", *PARTITIONS)]
            panel.bar_label(panel.bar(labels, seconds, color=["0.6", "C0", "C0"]), fmt="%.2f")
            panel.set(title=size, ylabel="seconds")
