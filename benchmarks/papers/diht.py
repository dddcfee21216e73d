"""The D-IHT columns of Table 2 in "Distributed Sparse Signal Recovery for Sensor Networks"."""

from __future__ import annotations

import functools
import sys
from collections import deque
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import dsrnode
from benchmarks.report import plot, table
from dsrnode.data.generate import generate
from dsrnode.problems.arrays import Array
from dsrnode.topology import Topology, parse_topology
from dsrnode.topology.graph import distances

ACCURACY = 1e-2
_SEEDS = 3
_MOST_ITERATIONS = 60
_METHOD = f"""\
A run has at most {_MOST_ITERATIONS} iterations. The paper sends one value per message, so in its
measure each group sum costs 3(P − 1) messages on P nodes, repeated requests included, and building
the trees costs 2EP on E links. Ticks in its measure are modelled: a batch of the run's mean size is
replayed with a tree for each sum and one value per link per tick, and that time is multiplied by
the number of batches. The nodes really pack a round's sums into one message per link and direction.
Those counts include the set-up, and their tick is one link delay, whatever the message's size."""


@dataclass(frozen=True)
class Problem:
    """A row of the paper's Table 1."""

    generator: str
    nodes: int
    sparsity: int
    step: float
    size: dict[str, int] = field(default_factory=dict)

    def data(self, seed: int = 0) -> tuple[Array, Array, Array]:
        """(A, b, x_true)."""
        return generate(self.generator, sparsity=self.sparsity, seed=seed, **self.size)

    def topology(self, shorthand: str, seed: int = 0) -> Topology:
        return parse_topology(shorthand.format(nodes=self.nodes), seed)


PROBLEMS = {
    "Random": Problem("gaussian", 50, 20, 1.0, {"rows": 250, "columns": 1000}),
    "Sparco 7": Problem("sparco7", 40, 20, 0.99),
    "Sparco 11": Problem("sparco11", 64, 32, 0.0025),
    "Sparco 902": Problem("sparco902", 50, 3, 0.99),
}
GRAPHS = {
    "ER 0.25": "er:{nodes}:0.25",
    "ER 0.75": "er:{nodes}:0.75",
    "Geometric 0.5": "geometric:{nodes}:0.5",
}
# (graph, problem): (messages, clock ticks)
PUBLISHED = {
    ("ER 0.25", "Random"): (1.06e6, 5.13e3),
    ("ER 0.25", "Sparco 7"): (2.23e6, 2.59e4),
    ("ER 0.25", "Sparco 11"): (3.28e6, 1.24e4),
    ("ER 0.25", "Sparco 902"): (1.48e6, 9.09e3),
    ("ER 0.75", "Random"): (1.13e6, 3.75e3),
    ("ER 0.75", "Sparco 7"): (2.27e6, 9.66e3),
    ("ER 0.75", "Sparco 11"): (3.41e6, 8.06e3),
    ("ER 0.75", "Sparco 902"): (1.54e6, 5.78e3),
    ("Geometric 0.5", "Random"): (1.05e6, 2.46e4),
    ("Geometric 0.5", "Sparco 7"): (2.23e6, 7.60e4),
    ("Geometric 0.5", "Sparco 11"): (3.26e6, 6.24e4),
    ("Geometric 0.5", "Sparco 902"): (1.46e6, 5.17e4),
}


@dataclass(frozen=True)
class Measurement:
    """A run up to the paper's accuracy. `messages` and `ticks` are in the paper's measure."""

    is_recovered: bool
    messages: int
    ticks: int
    trace: list[dict[str, Any]]


@functools.cache
def measure(graph: str, name: str, seed: int, step: float | None = None) -> Measurement:
    problem = PROBLEMS[name]
    matrix, measurements, truth = problem.data(seed)
    topology = problem.topology(GRAPHS[graph], seed)
    trace = dsrnode.simulate(
        *(matrix, measurements),
        topology=topology,
        method="diht",
        problem="ksparse",
        sparsity=problem.sparsity,
        step=step,
        max_iterations=_MOST_ITERATIONS,
        truth=truth,
        stop_at_error=ACCURACY,
    ).trace
    last = trace[-1]
    # The paper's nodes cannot see that another has asked for the same sum, so repeats count.
    sums = last["sums"] + last["repeats"]
    trees = 2 * len(topology.links) * problem.nodes
    messages = 3 * (problem.nodes - 1) * sums + trees
    ticks = last["batches"] * batch_ticks(topology, round(sums / last["batches"]))
    error = last["error"]
    print(graph, name, seed, step, f"{error:.2g}", messages, ticks, file=sys.stderr, flush=True)
    return Measurement(error <= ACCURACY, messages, ticks, trace)


def batch_ticks(topology: Topology, sums: int) -> int:
    """How long `sums` group sums take together if a link carries one value each way per tick.

    As in the paper, each has its own shortest-path tree, with the nodes taking turns as the root:
    a request goes down, partial sums come up, and the total goes down.
    """
    names = topology.names
    trees = [_shortest_path_tree(topology, names[at % len(names)]) for at in range(sums)]
    owed = [{name: len(below) for name, below in children.items()} for _, children in trees]
    queues: dict[tuple[str, str], deque[tuple[int, str]]] = {}

    def handle(name: str, number: int, kind: str) -> None:
        parents, children = trees[number]
        owed[number][name] -= kind == "partial"
        sends = [] if kind == "partial" else [(child, kind) for child in children[name]]
        if kind != "total" and not owed[number][name]:
            totals = [(child, "total") for child in children[name]]
            sends = [(parents[name], "partial")] if name in parents else totals
        for peer, next_kind in sends:
            queues.setdefault((name, peer), deque()).append((number, next_kind))

    for number in range(sums):
        handle(names[number % len(names)], number, "request")
    ticks = 0
    while arrivals := [(to, *queue.popleft()) for (_, to), queue in queues.items() if queue]:
        ticks += 1
        for arrival in arrivals:
            handle(*arrival)
    return ticks


def _shortest_path_tree(
    topology: Topology, root: str
) -> tuple[dict[str, str], dict[str, list[str]]]:
    """Each node's parent and children."""
    hops = distances({name: topology.neighbours(name) for name in topology.names}, root)
    parents: dict[str, str] = {}
    children: dict[str, list[str]] = {name: [] for name in hops}
    for name in list(hops)[1:]:
        parents[name] = next(peer for peer in topology.neighbours(name) if hops[peer] < hops[name])
        children[parents[name]].append(name)
    return parents, children


def run(quick: bool) -> str:
    cells = [("ER 0.25", "Sparco 902")] if quick else list(PUBLISHED)
    seeds = range(1 if quick else _SEEDS)
    default = {cell: [measure(*cell, seed) for seed in seeds] for cell in cells}
    sections = {
        "In the paper's measure, with the default step": _against_paper(default),
        "What the nodes really sent in those runs": _real_traffic(default),
    }
    if not quick:
        fixed = {
            (graph, name): [measure(graph, name, seed, PROBLEMS[name].step) for seed in seeds]
            for graph, name in cells
            if graph == "ER 0.25"
        }
        sections["In the paper's measure, with the paper's steps"] = _against_paper(fixed)
        _plot(default, fixed)
    note = f"Means over the runs, of {len(seeds)}, that reached an error of {ACCURACY}."
    return "\n\n".join(
        [note, _METHOD, *(f"{title}:\n\n{text}" for title, text in sections.items())]
    )


Runs = dict[tuple[str, str], list[Measurement]]


def _against_paper(runs: Runs) -> str:
    rows = []
    for cell, all_runs in runs.items():
        good = [run for run in all_runs if run.is_recovered]
        row = [*cell, f"{len(good)} of {len(all_runs)}"]
        for published, measure_name in zip(PUBLISHED[cell], ("messages", "ticks"), strict=True):
            row.append(f"{published:,.0f}")
            if good:
                mean = fmean(getattr(run, measure_name) for run in good)
                row += [f"{mean:,.0f}", f"{mean / published:.2f}"]
            else:
                row += ["–", "–"]
        rows.append(row)
    header = ["Graph", "Problem", "Recovered", "Published messages", "Measured", "Ratio"]
    return table([*header, "Published ticks", "Measured", "Ratio"], rows)


def _real_traffic(runs: Runs) -> str:
    keys = ("iteration", "sums", "messages", "values", "bytes_sent", "ticks")
    rows = [
        [*cell, *(f"{fmean(end[key] for end in ends):,.0f}" for key in keys)]
        for cell, all_runs in runs.items()
        if (ends := [run.trace[-1] for run in all_runs if run.is_recovered])
    ]
    header = ["Graph", "Problem", "Iterations", "Sums", "Messages", "Values", "Bytes", "Ticks"]
    return table(header, rows)


def _plot(default: Runs, fixed: Runs) -> None:
    with plot("diht", panels=2) as (per_iteration, convergence):
        for label, runs in (("paper's step", fixed), ("default step", default)):
            trace = runs["ER 0.25", "Sparco 7"][0].trace
            totals = [0, *(row["sums"] for row in trace)]
            counts = [totals[at + 1] - totals[at] for at in range(len(trace))]
            per_iteration.semilogy(range(1, len(trace) + 1), counts, "o-", label=label)
        per_iteration.set(xlabel="iteration", ylabel="group sums", title="Sparco 7")
        per_iteration.legend()
        for name in PROBLEMS:
            trace = default["ER 0.25", name][0].trace
            sums, errors = ([row[key] for row in trace] for key in ("sums", "error"))
            convergence.semilogy([0, *sums], [1, *errors], "o-", label=name)
        convergence.set(xlabel="group sums so far", ylabel="relative error", title="Default step")
        convergence.legend()
