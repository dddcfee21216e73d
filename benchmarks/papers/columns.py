"""Table 2 of "Distributed Algorithms for Sparse Reconstruction": 10 nodes, 50 × 250."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog

import dsrnode
from benchmarks.report import plot, table
from dsrnode.data.generate import generate

NODES = 10
TOLERANCE = 1e-3  # for the multiplier methods; the paper does not give its stopping test
MEASURES = ("Error in x", "Error in ‖x‖₁", "Inner iterations", "Outer iterations")


@dataclass(frozen=True)
class Variant:
    label: str
    published: tuple[float | None, ...]  # in the order of MEASURES
    options: dict[str, Any]


_SMBBP, _DQA, _GS = (
    (3.11e-2, 1.40e-2, None, 2470),
    (5.54e-3, 1.72e-3, 352, 9),
    (8.58e-3, 1.07e-3, 471, 7.56),
)
_ON_STAR = {"topology": f"star:{NODES}", "method": "dqa", "tolerance": TOLERANCE}
_ON_RING = {"topology": f"ring:{NODES}", "method": "gauss-seidel", "tolerance": TOLERANCE}
SMBBP = Variant("`smbbp`", _SMBBP, {"topology": f"star:{NODES}", "method": "smbbp"})
ONE_PASS = Variant("`smbbp`, first pass only", _SMBBP, SMBBP.options)
VARIANTS = (
    SMBBP,
    ONE_PASS,
    Variant("`dqa`", _DQA, _ON_STAR),
    Variant("`dqa --step 0.1`", _DQA, {**_ON_STAR, "step": 1 / NODES, "max_iterations": 528}),
    Variant("`gauss-seidel`", _GS, _ON_RING),
    Variant("`gauss-seidel --order random`", _GS, {**_ON_RING, "order": "random"}),
)


def run(quick: bool) -> str:
    rows, columns, seeds = (10, 50, 1) if quick else (50, 250, 10)
    results: dict[str, list[dsrnode.Result]] = {variant.label: [] for variant in VARIANTS}
    figures: dict[str, list[list[float]]] = {variant.label: [] for variant in VARIANTS}
    for seed in range(seeds):
        A, b, _ = generate("gaussian", rows=rows, columns=columns, seed=seed)  # 4% nonzeros
        parts = linprog(np.ones(2 * columns), A_eq=np.hstack([A, -A]), b_eq=b).x
        exact = parts[:columns] - parts[columns:]
        for variant in VARIANTS:
            options = {**variant.options, "partition": "columns", "truth": exact}
            if variant is ONE_PASS:
                result = results[SMBBP.label][-1]
                if result.details["passes"] > 1:
                    limit = result.details["subgradient_iterations"] + 1
                    result = dsrnode.simulate(A, b, max_iterations=limit, **options)
            else:
                result = dsrnode.simulate(A, b, **options)
            results[variant.label].append(result)
            figures[variant.label].append(_figures(result, exact))
            print(seed, variant.label, result.status, figures[variant.label][-1], file=sys.stderr)
    if not quick:
        _plot(results)
    title = f"Means of {seeds} problems of {rows} × {columns}; the paper's are 50 × 250."
    lines = [_line(v, results[v.label], np.mean(figures[v.label], axis=0)) for v in VARIANTS]
    summary = table(("Method", *MEASURES, "`optimal`"), lines)
    legend = (
        "Each cell: measured / published (ratio).\n"
        '"First pass only" is the paper\'s SMBBP, without the passes that add missing columns.\n'
        "`dqa --step 0.1` is the printed iteration, with τ = 1/P and no momentum.\n"
        "The paper's figures for `gauss-seidel` are for the cyclic order only."
    )
    return f"{title} {legend}\n\n{summary}\n\n{_smbbp_table(results, figures, columns)}"


def _figures(result: dsrnode.Result, exact: Any) -> list[float]:
    """The errors are absolute, which is the stricter reading of the paper."""
    errors = [np.linalg.norm(result.x - exact), abs(result.objective - np.abs(exact).sum())]
    # The paper's times show that it counts each block's turn as an inner iteration of M/GS.
    inner = result.iterations * (NODES if result.method == "gauss-seidel" else 1)
    return [*map(float, errors), inner, result.details.get("outer_iterations", result.iterations)]


def _line(variant: Variant, results: list[dsrnode.Result], means: Any) -> list[str]:
    cells = []
    for measured, published, form in zip(
        means, variant.published, (".2e", ".2e", ".0f", ".4g"), strict=True
    ):
        cell = published and f"{measured:{form}} / {published:{form}} ({measured / published:.2f})"
        cells.append(cell or "")
    solved = f"{sum(result.ok for result in results)} of {len(results)}"
    if "max_iterations" in variant.options and not all(result.ok for result in results):
        solved += f"; the rest capped at {variant.options['max_iterations']}"
    return [variant.label, *cells, solved]


def _smbbp_table(results: dict[str, Any], figures: dict[str, Any], columns: int) -> str:
    lines = [["Published", "15.1%", "50%"]]
    for label in (ONE_PASS.label, SMBBP.label):
        moved = np.mean([result.details["columns_moved"] for result in results[label]]) / columns
        exact = np.mean([error < 1e-6 for error, *_ in figures[label]])
        lines.append([label, f"{moved:.1%}", f"{exact:.0%}"])
    return table(("SMBBP", "Columns moved", "Exact answers (error below 1e-6)"), lines)


def _plot(results: dict[str, list[dsrnode.Result]]) -> None:
    with plot("columns") as (axes,):
        for variant in VARIANTS:
            if variant is ONE_PASS:
                continue
            traces = [[row["error"] for row in result.trace] for result in results[variant.label]]
            longest = max(map(len, traces))
            padded = [trace + trace[-1:] * (longest - len(trace)) for trace in traces]
            label = variant.label.replace("`", "")
            axes.loglog(np.arange(1, longest + 1), np.mean(padded, axis=0), label=label)
        axes.set(xlabel="iteration (for gauss-seidel, sweep)", ylabel="mean relative error in x")
        axes.set_ylim(bottom=1e-4)
        axes.legend(fontsize="small", loc="lower left")
