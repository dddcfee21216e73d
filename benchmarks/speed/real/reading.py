"""Reading a large CSV as a node does, against pandas. Each read has a new process to itself."""

from __future__ import annotations

import functools
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.speed.bench import MB, Bench, Run, ratio
from benchmarks.speed.real.comparison import Cells, seconds_cell
from benchmarks.speed.real.time_limit import UNFINISHED

_COLUMNS = 50
_BLOCK_ROWS = 10_000
_SCRIPT = """import pathlib, re, sys, time
{imports}
path = pathlib.Path(sys.argv[1])
began_at, busy_before_s = time.perf_counter(), time.process_time()
rows = {count_rows}
seconds, busy_s = time.perf_counter() - began_at, time.process_time() - busy_before_s
peak_kib = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(seconds, busy_s, peak_kib, rows)
"""
_DSRNODE = _SCRIPT.format(
    imports="from dsrnode.data.load import load_share\nfrom dsrnode.data.source import Source",
    count_rows="load_share(Source(table=path, target='y', drop_missing={drop_missing}), 'rows')"
    ".matrix.shape[0]",
)
_PANDAS = _SCRIPT.format(imports="import pandas", count_rows="len(pandas.read_csv(path))")


def clean_csv(bench: Bench) -> Cells:
    return _compare(bench, has_missing=False)


def csv_with_missing_value(bench: Bench) -> Cells:
    return _compare(bench, has_missing=True)


def _compare(bench: Bench, *, has_missing: bool) -> Cells:
    rows = 2000 if bench.quick else 1_000_000
    with tempfile.TemporaryDirectory(dir=bench.directory) as directory:
        path = Path(directory, "table.csv")
        _write_table(path, rows, has_missing=has_missing)
        read = functools.partial(_read, bench, path)
        runs = bench.alternate(
            {
                "dsrnode": lambda: read(
                    _DSRNODE.format(drop_missing=has_missing), rows - 1 if has_missing else rows
                ),
                "pandas": lambda: read(_PANDAS, rows),
            }
        )
        file_bytes = path.stat().st_size
    ours, theirs = runs["dsrnode"], runs["pandas"]
    are_finished = math.isfinite(ours.seconds + theirs.seconds)
    return {
        "Reading a CSV": f"{rows:,} × {_COLUMNS}"
        + (", with one `NA` in its last row" if has_missing else ""),
        "File, MB": f"{file_bytes / MB:.0f}",
        "dsrnode, s": seconds_cell(bench, ours),
        "pandas, s": seconds_cell(bench, theirs),
        "Speed-up": ratio(theirs.seconds, ours.seconds) if are_finished else "",
        "In processor time": ratio(theirs.processor_s, ours.processor_s) if are_finished else "",
        "dsrnode's peak, MB": f"{ours.peak_bytes / MB:.0f}" if ours.peak_bytes else "",
        "pandas' peak, MB": f"{theirs.peak_bytes / MB:.0f}" if theirs.peak_bytes else "",
    }


def _write_table(path: Path, rows: int, *, has_missing: bool) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        print(*(f"x{column}" for column in range(_COLUMNS - 1)), "y", sep=",", file=file)
        for start in range(0, rows - 1, _BLOCK_ROWS):
            block = random.standard_normal((min(_BLOCK_ROWS, rows - 1 - start), _COLUMNS))
            np.savetxt(file, block, fmt="%.6f", delimiter=",")
        first, *rest = (f"{value:.6f}" for value in random.standard_normal(_COLUMNS))
        print("NA" if has_missing else first, *rest, sep=",", file=file)


def _read(bench: Bench, path: Path, script: str, expected_rows: int) -> Run:
    try:
        output = subprocess.check_output(
            [sys.executable, "-c", script, path], text=True, timeout=bench.limit_s
        )
    except subprocess.TimeoutExpired:
        return UNFINISHED
    seconds, busy_s, peak_kib, rows = output.split()
    if int(rows) != expected_rows:
        raise RuntimeError(f"{rows} rows were read from {path}, not {expected_rows}.")
    return Run(float(seconds), processor_s=float(busy_s), peak_bytes=1024 * int(peak_kib))
