"""Bytes and simulated time to an error of 1e-2, on the D-IHT paper's problems and graphs"""

from __future__ import annotations

import math
from typing import Any

import dsrnode
from benchmarks.papers.diht import ACCURACY, GRAPHS, PROBLEMS, PUBLISHED
from benchmarks.report import plot, table
from benchmarks.speed.bench import MB, Bench, ratio

DELAY_S = 0.05
_RIVALS = ("cbdiht", "dadmm", "nesterov", "gauss-seidel", "subgradient")


def _cost(graph: str, name: str, **options: Any) -> tuple[float, float]:
    """Bytes and seconds, set-up included. Infinite if the accuracy is not reached."""
    problem = PROBLEMS[name]
    matrix, b, truth = problem.data()
    if options.get("method", "auto") in ("auto", "diht", "cbdiht"):
        options |= {"problem": "ksparse", "sparsity": problem.sparsity}
    network = {"topology": problem.topology(GRAPHS[graph]), "delay": DELAY_S}
    result = dsrnode.simulate(matrix, b, truth=truth, stop_at_error=ACCURACY, **network, **options)
    if result.error is None or result.error > ACCURACY:
        return math.inf, math.inf
    return result.bytes_sent, result.seconds["solve"]


def run(bench: Bench) -> str:
    volume, time, bars = [], [], {}
    for graph, name in [("ER 0.25", "Sparco 902")] if bench.quick else PUBLISHED:
        published_values, _ = PUBLISHED[graph, name]
        published, ours = 8 * published_values, _cost(graph, name, optimize="bytes")[0]
        diht_bytes, diht_s = _cost(graph, name, method="diht")
        bars[f"{name}, {graph}"] = published, diht_bytes, ours
        volume.append(
            [
                *(graph, name, *(f"{count / MB:.2f}" for count in (ours, published, diht_bytes))),
                ratio(published, ours),
                ratio(diht_bytes, ours),
            ]
        )
        times = {
            "diht": diht_s,
            "diht, naive": _cost(graph, name, method="diht", selection="naive")[1],
        }
        if graph == next(iter(GRAPHS)) and not bench.quick:
            # The rivals cost minutes, so each gets only the time to beat.
            limit_s = min(times.values())
            times |= {
                rival: _cost(graph, name, method=rival, timeout=limit_s)[1] for rival in _RIVALS
            }
        ours_s, best = _cost(graph, name)[1], min(times, key=times.__getitem__)
        time.append(
            [
                *(graph, name, f"{ours_s:.2f}", f"{times[best]:.2f} ({best})"),
                ratio(times[best], ours_s),
                f"{diht_s:.1f}",
            ]
        )
    if not bench.quick:
        _plot(bars)
    volume_header = ("Graph", "Problem", "`auto`, MB", "Published, MB", "Our `diht`, MB")
    volume_header += ("Published ÷ `auto`", "`diht` ÷ `auto`")
    time_header = ("Graph", "Problem", "`auto`, s", "Best paper method, s", "Speed-up")
    time_header += ("Default `diht`, s",)
    return f"{table(volume_header, volume)}\n\n{table(time_header, time)}"


def _plot(bars: dict[str, tuple[float, float, float]]) -> None:
    with plot("traffic") as (panel,):
        for position, label in enumerate(("published D-IHT", "our diht", "auto, --optimize bytes")):
            panel.plot([sizes[position] / MB for sizes in bars.values()], [*bars], "o", label=label)
        panel.set(xscale="log", xlabel="MB to an error of 1e-2")
        panel.legend(fontsize=8, loc="lower center", bbox_to_anchor=(0.4, 1), ncols=3)
