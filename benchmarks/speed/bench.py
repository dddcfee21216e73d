"""Problems on disk, timed runs of the command, and medians of alternating runs."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from dsrnode.data.generate import write_problem

DSRNODE = [sys.executable, "-m", "dsrnode"]
MB = 1e6


@dataclass(frozen=True)
class Run:
    seconds: float
    x: Any = None
    wall_s: float = 0.0  # of the whole command
    result: dict[str, Any] = field(default_factory=dict)
    peak_bytes: int = 0  # of the command's own process
    processor_s: float = 0.0  # of all its threads, where that is measured
    products: int = 0  # with an operator or its adjoint, at one node, where they are counted

    @property
    def node_peaks(self) -> list[int]:
        return [node["peak_memory_bytes"] for node in self.result["per_node"].values()]


@dataclass(frozen=True)
class Problem:
    directory: Path

    @property
    def matrix_file(self) -> Path:
        return next(self.directory.glob("A.np[yz]"))

    def load(self) -> tuple[Any, Any]:
        path = self.matrix_file
        matrix = np.load(path) if path.suffix == ".npy" else scipy.sparse.load_npz(path)
        return matrix, np.load(self.directory / "b.npy")

    def error(self, x: Any) -> float:
        return relative_error(x, np.load(self.directory / "x_true.npy"))

    def run(self, command: str, *flags: object) -> Run:
        out = self.directory / "x.npy"
        data = ("--matrix", self.matrix_file, "--measurements", self.directory / "b.npy")
        run = run_command([*DSRNODE, command, *data, *flags, "--out", out, "--json"])
        return Run(run.seconds, np.load(out), run.wall_s, run.result, run.peak_bytes)

    def solver(self, *flags: object) -> Callable[[], Run]:
        return lambda: self.run("solve", *flags)


@dataclass(frozen=True)
class Bench:
    directory: Path
    repeats: int
    quick: bool = False  # tiny sizes, which only show that a section runs
    # Only the section `real` has these:
    only: Sequence[str] = ()  # the names of its rows to run; by default all
    limit_s: float = 300.0  # for each run of each side
    data: Path | None = None  # the folder of data that no package ships

    def gaussian(
        self, rows: int, columns: int, noise: float = 0, dtype: str = "float64"
    ) -> Problem:
        """The first paper's kind of problem: N(0, 1/rows) entries and 4% nonzeros."""
        directory = self.directory / f"gaussian-{rows}x{columns}-{noise}-{dtype}"
        if not (directory / "x_true.npy").exists():
            size = {"rows": rows, "columns": columns, "sparsity": round(0.04 * columns)}
            write_problem("gaussian", directory, noise=noise, dtype=dtype, **size)
        return Problem(directory)

    def sparse(self, rows: int, columns: int, entries: int, nonzeros: int) -> Problem:
        random = np.random.default_rng(0)
        places = random.integers(rows, size=entries), random.integers(columns, size=entries)
        matrix = scipy.sparse.csc_array(
            (random.standard_normal(entries), [p.astype(np.int32) for p in places]), (rows, columns)
        )
        truth = np.zeros(columns)
        truth[random.choice(columns, nonzeros, replace=False)] = random.standard_normal(nonzeros)
        b = matrix @ truth + 0.01 * random.standard_normal(rows)
        return self.saved(f"sparse-{rows}x{columns}", matrix, b, truth)

    def saved(self, name: str, matrix: Any, b: Any, truth: Any) -> Problem:
        directory = self.directory / name
        directory.mkdir(parents=True, exist_ok=True)
        if scipy.sparse.issparse(matrix):
            scipy.sparse.save_npz(directory / "A.npz", matrix, compressed=False)
        else:
            np.save(directory / "A.npy", matrix)
        np.save(directory / "b.npy", b)
        np.save(directory / "x_true.npy", truth)
        return Problem(directory)

    def alternate(self, sides: Mapping[str, Callable[[], Run]]) -> dict[str, Run]:
        """Each side's last run, with the medians of its times."""
        runs: dict[str, list[Run]] = {name: [] for name in sides}
        for _ in range(self.repeats):
            for name, side in sides.items():
                runs[name].append(side())
                print(f"  {name}: {runs[name][-1].seconds:.3f} s", file=sys.stderr, flush=True)
        return {
            name: dataclasses.replace(
                each[-1],
                seconds=statistics.median(run.seconds for run in each),
                processor_s=statistics.median(run.processor_s for run in each),
                wall_s=statistics.median(run.wall_s for run in each),
            )
            for name, each in runs.items()
        }


def run_command(command: list[Any], *, may_stop: bool = False) -> Run:
    """If the command prints a result, `seconds` is that result's solve time.

    It must succeed, unless `may_stop` allows a result that has no answer.
    """
    began_at = time.perf_counter()
    peak_bytes, output = 0, None
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        while output is None:
            peak_bytes = max(peak_bytes, _peak_bytes(process.pid))
            with contextlib.suppress(subprocess.TimeoutExpired):
                output, _ = process.communicate(timeout=0.1)
    wall_s = time.perf_counter() - began_at
    has_stopped = process.returncode == 1 and output.startswith("{")
    if process.returncode and not (may_stop and has_stopped):
        raise RuntimeError(f"{command} failed:\n{output}")
    result = json.loads(output) if output.startswith("{") else {}
    seconds = result["seconds"]["solve"] if result else wall_s
    return Run(seconds, None, wall_s, result, peak_bytes)


def _peak_bytes(pid: int) -> int:
    """From /proc, because a child's getrusage starts at the peak of the process that made it."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(found[1]) if found else 0


def timed(function: Callable[[], Any]) -> Run:
    began_at = time.perf_counter()
    x = function()
    return Run(time.perf_counter() - began_at, x)


def pass_seconds(matrix: Any) -> float:
    """The physical limit: one product with A, on all cores."""
    vector = np.ones(matrix.shape[1], matrix.dtype)
    return statistics.median(timed(lambda: matrix @ vector).seconds for _ in range(5))


def relative_error(x: Any, truth: Any) -> float:
    return float(np.linalg.norm(x - truth) / np.linalg.norm(truth))


def ratio(theirs: float, ours: float) -> str:
    """Above 1 where dsrnode needs less."""
    value = theirs / ours
    return f"{value:.2f} ×" if value >= 0.1 else f"{value:.2g} ×"
