"""The largest problems, once each (needs 8 GB of memory and of disk)"""

from __future__ import annotations

import inspect
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.report import table
from benchmarks.speed.bench import DSRNODE, MB, Bench, Run, relative_error, run_command
from dsrnode.cluster.directories import free_addresses, write_network
from dsrnode.data.source import Source
from dsrnode.problems.job import Job
from dsrnode.topology import parse_topology
from examples.fourier_image import partial_fourier, phantom

IMAGE_NODES = 4
_OPERATOR = """import runpy
def share():
    return runpy.run_path({example!r})["partial_fourier"]({size}, {node}, {nodes})
"""


def run(bench: Bench) -> str:
    rows = [_sparse_lasso(bench), _image(bench), _first_papers_largest(bench)]
    header = ("Problem", "Nodes", "Status", "Solve, s", "Whole command, s")
    return table((*header, "Largest node's peak, MB", "Error", "Passes"), rows)


def _row(title: str, run: Run, error: float | None) -> list[object]:
    return [
        *(
            title,
            run.result["nodes"],
            run.result["status"],
            f"{run.seconds:.1f}",
            f"{run.wall_s:.1f}",
        ),
        *(f"{max(run.node_peaks) / MB:.0f}", "" if error is None else f"{error:.0e}"),
        run.result["details"]["passes"],
    ]


def _sparse_lasso(bench: Bench) -> list[object]:
    rows, columns = (1000, 10_000) if bench.quick else (100_000, 1_000_000)
    problem = bench.sparse(rows, columns, entries=10 * columns, nonzeros=columns // 200)
    matrix, b = problem.load()
    weight = 0.01 * np.abs(matrix.T @ b).max()
    run = problem.run("solve", "--topology", "ring:4", "--problem", "lasso", "--lambda", weight)
    title = f"sparse lasso at 0.01 λmax, {rows:,} × {columns:,}, ten entries a column"
    return _row(title, run, None)


def _image(bench: Bench) -> list[object]:
    """Each node has its own operator, named in its config."""
    directory = Path(tempfile.mkdtemp(dir=bench.directory))
    size = 64 if bench.quick else 512
    topology, image = parse_topology(f"ring:{IMAGE_NODES}"), phantom(size).ravel()
    example = inspect.getfile(partial_fourier)
    sources = []
    for node, name in enumerate(topology.names):
        code, measurements = directory / f"{name}.py", directory / f"{name}.npy"
        code.write_text(_OPERATOR.format(example=example, size=size, node=node, nodes=IMAGE_NODES))
        np.save(measurements, partial_fourier(size, node, IMAGE_NODES) @ image)
        sources.append(Source(measurements=measurements, operator=f"{code}:share"))
    with free_addresses(IMAGE_NODES) as addresses:
        write_network(directory, topology, "rows", sources, addresses, Job())
        run = run_command([*DSRNODE, "up", directory, "--json", "--log-level", "warning"])
    error = relative_error(np.load(directory / "n0" / "x.npy"), image)
    return _row(f"{size} × {size} image from a quarter of its FFT, matrix-free", run, error)


def _first_papers_largest(bench: Bench) -> list[object]:
    rows, columns = (103, 200) if bench.quick else (30897, 60000)
    problem = bench.gaussian(rows, columns, dtype="float32")
    run = problem.run("solve", "--topology", "er:9:0.25")
    return _row(f"basis pursuit, {rows} × {columns} in float32", run, problem.error(run.x))
