"""Writing the answer as .npy, .mat, .csv or .tsv."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode import files
from dsrnode.data.readers import npy
from dsrnode.errors import InputError, listing
from dsrnode.problems.arrays import Array

SUFFIXES = (".npy", ".mat", ".csv", ".tsv")
LABEL_HEADING = "column"
INTERCEPT_LABEL = "(intercept)"
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_LAMBDAS_HEADINGS = ["lambda", "alpha"]
_FORMULA_STARTS = ("=", "+", "-", "@")


def check_output(path: Path) -> None:
    """Refuse, before any work is done, a path that the answer could not be written to."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a directory. Name a file, such as {path / 'x.npy'}.")
        parent = next(parent for parent in path.absolute().parents if parent.exists())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Choose another place.") from None
    _check_suffix(path)
    if not parent.is_dir():
        raise InputError(f"{path}: {parent} is a file, not a directory. Choose another place.")
    if not os.access(parent, os.W_OK | os.X_OK):
        raise InputError(f"{path}: {parent} cannot be written to. Choose another place.")


def write_solution(
    path: Path,
    x: Array,
    *,
    names: Sequence[str] | None = None,
    first_column: int = 0,
    intercept: Any = None,
    lambdas: Sequence[float] | None = None,
    alphas: Sequence[float] | None = None,
) -> None:
    """Write x, whole or not at all. A .npy file holds x alone.

    A path's λs go into a .mat file, but beside a table, into `lambdas_file(path)`: programs read
    the table by its headings and by its shape, so it has no place for them.
    """
    path, x = Path(path), np.asarray(x)
    suffix = _check_suffix(path)
    if suffix == ".npy":
        npy.write(path, x)
    elif suffix == ".mat":
        by_column = {"intercept": intercept, "lambdas": lambdas, "alphas": alphas}
        _write_mat(path, x, names, first_column, by_column)
    else:
        labels = range(first_column, first_column + len(x)) if names is None else names
        headings = ["x"] if x.ndim == 1 else [f"x{side + 1}" for side in range(x.shape[1])]
        _write_table(path, x, labels, headings, intercept)
        if lambdas is not None and alphas is not None:
            steps = np.column_stack([lambdas, alphas])
            _write_table(lambdas_file(path), steps, headings, _LAMBDAS_HEADINGS)


def lambdas_file(table: Path) -> Path:
    return table.with_name(f"{table.stem}.lambdas{table.suffix}")


def holds_lambdas(path: Path) -> bool:
    """Whether `write_solution` wrote this file, as opposed to a user who chose the same name."""
    delimiter = _DELIMITERS.get(path.suffix.lower())
    if delimiter is None or not os.access(path, os.R_OK) or not path.is_file():
        return False
    opening = delimiter.join([LABEL_HEADING, *_LAMBDAS_HEADINGS]).encode() + b"\n"
    with path.open("rb") as file:
        return file.read(len(opening)) == opening


def _check_suffix(path: Path) -> str:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: unknown format. End the name in one of {listing(SUFFIXES)}.")
    return path.suffix.lower()


def _write_mat(
    path: Path,
    x: Array,
    names: Sequence[str] | None,
    first_column: int,
    by_column: Mapping[str, Any],
) -> None:
    import scipy.io

    variables: dict[str, Any] = {"x": x}
    if names is not None:
        variables["names"] = np.array(names, dtype=object)  # a cell array
    if first_column:
        variables["first_column"] = first_column
    for name, values in by_column.items():
        if values is not None:
            variables[name] = np.reshape(values, (1, -1))
    with files.atomic_write(path) as file:
        scipy.io.savemat(file, variables, oned_as="column")


def _write_table(
    path: Path, x: Array, labels: Sequence[str] | range, headings: list[str], intercept: Any = None
) -> None:
    delimiter = _DELIMITERS[path.suffix.lower()]
    values = x.reshape(len(x), len(headings))
    cells = [as_text(str(label)) for label in labels]
    if intercept is not None:
        values = np.vstack([values, np.broadcast_to(intercept, len(headings))])
        cells.append(INTERCEPT_LABEL)
    if values.dtype.kind == "c":  # spreadsheets have no complex numbers
        headings = [f"{heading}_{part}" for heading in headings for part in ("real", "imag")]
        values = np.ascontiguousarray(values, np.complex128).view(np.float64)
    text = io.StringIO()
    # Quoting every label keeps it one cell even where a spreadsheet splits at semicolons.
    quoting: Any = csv.QUOTE_MINIMAL if isinstance(labels, range) else csv.QUOTE_NONNUMERIC
    text.write(delimiter.join([LABEL_HEADING, *headings]) + "\n")
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting)
    writer.writerows([cell, *row] for cell, row in zip(cells, values.tolist(), strict=True))
    content = text.getvalue()
    # Excel reads UTF-8 only after a byte-order mark.
    files.write_text(path, content if content.isascii() else "\ufeff" + content)


def as_text(name: str) -> str:
    return "'" + name if name.lstrip().startswith(_FORMULA_STARTS) else name
