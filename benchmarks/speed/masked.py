"""What masks cost: on nine real nodes, and for each node as a simulated network grows"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import dsrnode
from benchmarks.report import table_of
from benchmarks.speed.bench import MB, Bench
from dsrnode.collectives.masked.network import MaskedNetwork
from dsrnode.collectives.masked.partners import partners_of
from dsrnode.collectives.masked.streams import OwnKey, Pair

_GRIDS = ("3x3", "10x10", "25x40")
# All that a node does for the masks: its keys, and encoding and masking each term.
_MASKING = (
    (OwnKey, "__init__"),
    (OwnKey, "exchange"),
    (Pair, "derive"),
    (MaskedNetwork, "_masked"),
)


def run(bench: Bench) -> str:
    return f"{_against_plain(bench)}\n\n{_growth(bench)}"


def _against_plain(bench: Bench) -> str:
    problem = bench.gaussian(103, 200) if bench.quick else bench.gaussian(5148, 10000)
    flags = "--topology", "er:9:0.25"
    runs = bench.alternate(
        {"plain": problem.solver(*flags), "masked": problem.solver(*flags, "--masked")}
    )
    plain = runs["plain"]
    return table_of(
        [
            {
                "bp": name,
                "Solve, s": f"{run.seconds:.2f} ({run.seconds / plain.seconds:.2f} ×)",
                "Whole command, s": f"{run.wall_s:.2f} ({run.wall_s / plain.wall_s:.2f} ×)",
                "Sent, MB": f"{run.result['bytes_sent'] / MB:.1f} "
                f"({run.result['bytes_sent'] / plain.result['bytes_sent']:.2f} ×)",
                "Rounds": run.result["rounds"],
                "Error": f"{problem.error(run.x):.0e}",
            }
            for name, run in runs.items()
        ]
    )


def _growth(bench: Bench) -> str:
    matrix, b = (bench.gaussian(103, 200) if bench.quick else bench.gaussian(1000, 1500)).load()
    rows, first = [], None
    for grid in _GRIDS[:1] if bench.quick else _GRIDS:
        with _timing() as spent_s:
            result = dsrnode.simulate(matrix, b, topology=f"grid:{grid}", masked=True)
        assert result.status == "optimal", result.reason
        nodes, each_s = result.nodes, sum(spent_s) / result.nodes
        first = first or (nodes, each_s)
        rows.append(
            {
                "Nodes": nodes,
                "Partners": len(partners_of(0, nodes)),
                "A node's masking, ms": f"{1000 * each_s:.1f} ({each_s / first[1]:.2f} ×)",
                "The logarithm": f"{math.log(nodes) / math.log(first[0]):.2f} ×",
                "Sent per node, MB": f"{result.bytes_sent / nodes / MB:.2f}",
                "Rounds": result.rounds,
            }
        )
    return table_of(rows)


@contextlib.contextmanager
def _timing() -> Iterator[list[float]]:
    spent_s: list[float] = []

    def timed(function: Any) -> Any:
        def call(*arguments: Any, **keywords: Any) -> Any:
            began_at = time.perf_counter()
            try:
                return function(*arguments, **keywords)
            finally:
                spent_s.append(time.perf_counter() - began_at)

        return call

    with contextlib.ExitStack() as stack:
        for owner, name in _MASKING:
            stack.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        yield spent_s
