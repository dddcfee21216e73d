"""Table II of "Distributed Compressed Sensing in Dynamic Networks": rounds to an error of 1e-2."""

from __future__ import annotations

import functools
import sys
from statistics import fmean
from typing import Any

import dsrnode
from benchmarks.papers.diht import ACCURACY, PROBLEMS
from benchmarks.report import plot, table
from dsrnode.topology import Topology, time_varying

Trace = list[dict[str, Any]]

GRAPHS = {
    "BA": "ba:{nodes}",
    "ER 0.25": "er:{nodes}:0.25",
    "ER 0.75": "er:{nodes}:0.75",
    "Geometric 0.5": "geometric:{nodes}:0.5",
    "Geometric 0.75": "geometric:{nodes}:0.75",
}
# In the order of GRAPHS. Sparco 11 has the better of its two columns, L = 600/64.
PUBLISHED = {
    "Sparco 902": (2200, 2500, 1800, 6500, 1800),
    "Sparco 7": (3000, 20_000, 3300, 49_000, 3500),
    "Sparco 11": (2300, 810, 770, 5700, 870),
}
_PUBLISHED_BASELINE = {
    ("ER 0.25", "Sparco 902"): "≥ 200,000",
    ("ER 0.75", "Sparco 902"): "7,400",
    ("Geometric 0.75", "Sparco 902"): "13,000",
    ("ER 0.75", "Sparco 7"): "40,000",
    ("Geometric 0.75", "Sparco 7"): "≥ 68,000",
}
# The paper divides the mean gradient of ‖A_p x − b_p‖² by L, so α = 2 / (P L).
_PAPERS_STEPS = {"Sparco 902": 2 / 2.01, "Sparco 7": 2 / 2.01, "Sparco 11": 2 / 600}
_SEEDS = 3
_MOST_ITERATIONS = 50
_BASELINE_MESSAGES = 50_000  # its cap; but it gets at least the rounds that CB-DIHT took
_METHOD = f"""\
`cbdiht` has at most {_MOST_ITERATIONS} iterations. `subgradient` runs on one seed, for about
{_BASELINE_MESSAGES:,} messages or for the rounds that `cbdiht` took, whichever is more. The paper
allows it 300,000 rounds, so a capped run neither confirms nor contradicts the published count."""


def _topology(graph: str, name: str, seed: int) -> Topology:
    return time_varying(PROBLEMS[name].topology(GRAPHS[graph], seed), seed=seed)


@functools.cache
def _trace(graph: str, name: str, seed: int, **options: Any) -> Trace:
    matrix, measurements, truth = PROBLEMS[name].data(seed)
    topology = _topology(graph, name, seed)
    trace = dsrnode.simulate(
        matrix, measurements, topology=topology, truth=truth, stop_at_error=ACCURACY, **options
    ).trace
    print(graph, name, seed, options, trace[-1], file=sys.stderr, flush=True)
    return trace


def _cbdiht(graph: str, name: str, seed: int = 0, step: float | None = None) -> Trace:
    options = {"problem": "ksparse", "sparsity": PROBLEMS[name].sparsity, "step": step}
    return _trace(graph, name, seed, method="cbdiht", max_iterations=_MOST_ITERATIONS, **options)


def _baseline(graph: str, name: str, messages: int = _BASELINE_MESSAGES) -> Trace:
    messages_per_round = fmean(map(len, _topology(graph, name, 0).phases))
    cap = max(round(messages / messages_per_round), _cbdiht(graph, name)[-1]["rounds"])
    return _trace(graph, name, 0, method="subgradient", max_iterations=cap)


def _comparison(graph: str, name: str, seeds: int, step: float | None = None) -> list[str]:
    ends = [_cbdiht(graph, name, seed, step)[-1] for seed in range(seeds)]
    rounds = [end["rounds"] for end in ends if end["error"] <= ACCURACY]
    published = PUBLISHED[name][list(GRAPHS).index(graph)]
    measured = [f"{fmean(rounds):,.0f}", f"{fmean(rounds) / published:.3f}"] if rounds else "––"
    return [name, graph, f"{len(rounds)} of {seeds}", f"{published:,}", *measured]


def _baseline_cells(graph: str, name: str, trace: Trace) -> list[str]:
    end = trace[-1]
    measured = f"{end['iteration']:,}"
    if end["error"] > ACCURACY:
        measured = f"capped at {measured}, error {end['error']:.2f}"
    return [_PUBLISHED_BASELINE.get((graph, name), "> 300,000"), measured]


def run(quick: bool) -> str:
    header = ["Problem", "Graph", "Recovered", "Published CB-DIHT", "Measured", "Ratio"]
    rows = []
    for name in ["Sparco 902"] if quick else PUBLISHED:
        for graph in ["BA"] if quick else GRAPHS:
            row = _comparison(graph, name, 1 if quick else _SEEDS)
            baseline = _baseline(graph, name, 0 if quick else _BASELINE_MESSAGES)
            rows.append(row + _baseline_cells(graph, name, baseline))
    text = f"{_METHOD}\n\n"
    text += f"Rounds to an error of {ACCURACY} at every node, with the default steps:\n\n"
    text += table([*header, "Published subgradient", "Measured"], rows)
    if quick:
        return text
    _plot()
    rows = [_comparison("BA", name, _SEEDS, step) for name, step in _PAPERS_STEPS.items()]
    return f"{text}\n\nCB-DIHT with the paper's steps:\n\n{table(header, rows)}"


def _plot() -> None:
    with plot("cbdiht", panels=len(PUBLISHED)) as panels:
        for axes, name in zip(panels, PUBLISHED, strict=True):
            curves = {"cbdiht": _cbdiht("BA", name), "subgradient": _baseline("BA", name)}
            for label, trace in curves.items():
                rounds, errors = ([row[key] for row in trace] for key in ("rounds", "error"))
                axes.semilogy([0, *rounds], [1, *errors], label=label)
            axes.axhline(ACCURACY, color="grey", linestyle=":")
            axes.set(title=f"{name}, BA graph", xlabel="rounds", ylim=(1e-3, 3))
        panels[0].set_ylabel("relative error at the worst node")
        panels[0].legend()
