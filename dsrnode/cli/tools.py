"""Commands that start no node: generate, plot, methods and topology show."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from dsrnode.cli import reports
from dsrnode.cli.options import SeedFlag
from dsrnode.methods.registry import METHODS
from dsrnode.problems.job import flag


def generate(
    name: Annotated[str, typer.Argument(help="gaussian, sparco7, sparco11 or sparco902.")],
    out: Annotated[Path, typer.Option(help="Directory for A.npy, b.npy and x_true.npy.")],
    rows: Annotated[int | None, typer.Option(help="Default: as in the paper.")] = None,
    columns: Annotated[int | None, typer.Option(help="Default: as in the paper.")] = None,
    sparsity: Annotated[int | None, typer.Option(help="Nonzeros in the true x.")] = None,
    noise: Annotated[float, typer.Option(help="Standard deviation of the noise in b.")] = 0.0,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same problem.")] = 0,
    dtype: Annotated[str, typer.Option(metavar="float64|float32", help="Of A.")] = "float64",
) -> None:
    """Write one of the papers' test problems."""
    from dsrnode.data.generate import write_problem

    write_problem(
        name,
        out,
        rows=rows,
        columns=columns,
        sparsity=sparsity,
        noise=noise,
        seed=seed,
        dtype=dtype,
    )
    print(f"A.npy, b.npy and x_true.npy are in {out}")


def plot(
    traces: Annotated[list[Path], typer.Argument(help="Files from `simulate --trace`.")],
    out: Annotated[Path, typer.Option(help="The picture: .png, .svg or .pdf.")] = Path("plot.png"),
    measure: Annotated[str | None, typer.Option(help="Default: error, else residual.")] = None,
    against: Annotated[
        str, typer.Option(help="Any of iteration, rounds, ticks, messages, values, bytes_sent.")
    ] = "rounds,bytes_sent",
) -> None:
    """Draw convergence traces."""
    from dsrnode.simulation.traces import plot_traces, read_traces

    lines = {
        label if label == path.stem else f"{label} ({path})": rows
        for path in traces
        for label, rows in read_traces(path).items()
    }
    plot_traces(lines, out, measure, tuple(cost.strip() for cost in against.split(",")))
    print(f"The plot is in {out}")


def methods() -> None:
    """List the methods, and what each can do."""
    rows = [
        (m.name, m.partition, " ".join(m.problems), " ".join(map(flag, m.options))) for m in METHODS
    ]
    print(reports.aligned([("method", "partition", "problems", "its own options"), *rows]))


def show(
    topology: Annotated[str, typer.Argument(help="A shorthand such as ring:9, or a file.")],
    out: Annotated[Path | None, typer.Option(help="Also save a picture here.")] = None,
    seed: SeedFlag = 0,
) -> None:
    """Draw a graph, and give its diameter and weak points."""
    from dsrnode.topology import parse_topology
    from dsrnode.topology.describe import describe, draw

    graph = parse_topology(topology, seed)
    if out:
        draw(graph, out)
    print(describe(graph))
