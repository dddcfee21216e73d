"""The D-ADMM columns of Table 2 in "Distributed Sparse Signal Recovery for Sensor Networks"."""

from __future__ import annotations

import sys

import dsrnode
from benchmarks.papers.diht import ACCURACY, GRAPHS, PROBLEMS
from benchmarks.report import table
from dsrnode.topology import Topology

_MOST_ITERATIONS = 500
_METHOD = f"""\
One seed and the default ρ, until every node's copy is within {ACCURACY} of the signal. The paper
counts one value as one message, so its messages stand beside the values sent, which include the
set-up, the colouring and the stopping tests. The paper's links carry one value per tick, so ticks
are worked out as iterations × colours × columns."""
# (graph, problem): (messages, clock ticks)
PUBLISHED = {
    ("ER 0.25", "Random"): (1.43e8, 1.60e6),
    ("ER 0.25", "Sparco 7"): (1.11e8, 2.02e6),
    ("ER 0.25", "Sparco 11"): (5.25e8, 4.29e6),
    ("ER 0.25", "Sparco 902"): (5.58e7, 7.20e5),
    ("ER 0.75", "Random"): (1.21e9, 1.18e7),
    ("ER 0.75", "Sparco 7"): (7.33e8, 9.33e6),
    ("ER 0.75", "Sparco 11"): (4.88e9, 3.41e7),
    ("ER 0.75", "Sparco 902"): (2.67e8, 2.65e6),
    ("Geometric 0.5", "Random"): (7.22e7, 1.68e6),
    ("Geometric 0.5", "Sparco 7"): (6.06e7, 1.99e6),
    ("Geometric 0.5", "Sparco 11"): (2.37e8, 3.66e6),
    ("Geometric 0.5", "Sparco 902"): (2.94e7, 6.88e5),
}


def measure(graph: str, name: str) -> list[object]:
    problem = PROBLEMS[name]
    matrix, measurements, truth = problem.data()
    topology = problem.topology(GRAPHS[graph])
    trace = dsrnode.simulate(
        *(matrix, measurements),
        topology=topology,
        method="dadmm",
        max_iterations=_MOST_ITERATIONS,
        truth=truth,
        stop_at_error=ACCURACY,
    ).trace
    last, colours = trace[-1], _colours(topology)
    iterations = last["iteration"]
    # In the paper a message is one value, and each colour in turn sends its copies, a value a tick.
    messages, ticks = last["values"], iterations * colours * len(truth)
    row = [graph, name, iterations if last["error"] <= ACCURACY else f"capped at {iterations}"]
    row.append(colours)
    for published, measured in zip(PUBLISHED[graph, name], (messages, ticks), strict=True):
        row += [f"{published:.2e}", f"{measured:.2e}", f"{measured / published:.2f}"]
    row += [f"{last['messages']:,}", f"{last['bytes_sent'] / 1e6:,.0f}"]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return row


def _colours(topology: Topology) -> int:
    """A run that the observer ends has no details, but the colouring depends on the graph alone."""
    ones = [[1.0]] * len(topology.names)
    b = [1.0] * len(ones)
    result = dsrnode.simulate(ones, b, topology=topology, method="dadmm", max_iterations=1)
    return int(result.details["colours"])


def run(quick: bool) -> str:
    cells = [("ER 0.25", "Sparco 7")] if quick else list(PUBLISHED)
    header = ["Graph", "Problem", "Iterations", "Colours", "Published messages", "Values sent"]
    header += ["Ratio", "Published ticks", "Ticks", "Ratio", "Real messages", "MB"]
    return f"{_METHOD}\n\n{table(header, [measure(*cell) for cell in cells])}"


if __name__ == "__main__":
    print(run(False))
