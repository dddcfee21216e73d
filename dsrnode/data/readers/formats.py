"""Finding A, b or x in the files that a `Source` names, whatever their formats."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from typing import Any

from dsrnode.data.leeway import STRICT, Leeway
from dsrnode.data.readers import archives
from dsrnode.data.readers.datafile import FORMAT_KEYS, DataFile, Loaded, open_data
from dsrnode.data.readers.table_layout import SURELY_A_HEADER
from dsrnode.data.source import Source
from dsrnode.data.write import INTERCEPT_LABEL, LABEL_HEADING
from dsrnode.errors import InputError

_MATRIX_KEYS = {"matrix_name", "features", "drop", "header"}  # never applied to the file of b


def check_source(source: Source) -> None:
    given = [
        name for name in ("matrix", "table", "operator", "fourier", "dct") if getattr(source, name)
    ]
    if not given:
        raise InputError("no data. Give --matrix and --measurements, or --table and --target.")
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each say what A is. Give one of them.")
    if source.signal_shape is not None and not (source.fourier or source.dct):
        raise InputError("--signal-shape is for --fourier or --dct. For a basis, use --shape.")
    if source.table and (source.measurements or source.measurements_name):
        raise InputError(
            "--table takes b from its --target column. Drop --measurements, or use --matrix."
        )
    for name in ("target", "drop_missing"):
        if getattr(source, name) and not source.table:
            raise InputError(f"{_spelled(name)} needs --table, which holds both A and b.")


def read_problem(source: Source, leeway: Leeway) -> tuple[Loaded, Loaded]:
    path = source.table or source.matrix
    assert path is not None
    with open_data(path, source.encoding) as file:
        if source.measurements:
            own = Leeway(gaps=leeway.gaps_in_arrays)
            matrix = file.array(archives.MATRIX, source.matrix_name, source, own)
            b = _read_b(source, file.keys - {"measurements_name"}, leeway)
            return _settle_numbered(matrix, b)
        check_honoured(source, file.keys, file)
        if file.kind == "svmlight":
            return file.labelled(source)
        if source.table:
            return _read_table(file, source, leeway)
        if file.is_archive:
            matrix = file.array(archives.MATRIX, source.matrix_name, source)
            b = file.array(archives.MEASUREMENTS, source.measurements_name, source)
            if b.where != matrix.where:
                return matrix, b
    other = ", or use --table and --target" if file.is_table else ""
    raise InputError(f"{path} gives only A. Give b with --measurements{other}.")


def read_measurements(source: Source, rows: int | None, leeway: Leeway = STRICT) -> Loaded:
    """b, for a matrix that needs none of the source's options."""
    if source.measurements is None:
        raise InputError(f"{source.origin} gives only A. Give b with --measurements.")
    b = _read_b(source, set(), leeway)
    return _without_first_row(b) if b.numbered and len(b.values) - 1 == rows else b


def read_solution(path: Path) -> Any:
    """A vector in any format, the ones that `write_solution` writes included."""
    with open_data(path) as file:
        if not file.is_table:
            return file.array(archives.SOLUTION, None, Source()).values
        table = file.table(Source(), LABEL_HEADING)
    values = table.features
    if table.labels and table.labels[-1] == INTERCEPT_LABEL:
        values = values[:-1]
    parts = [name.rpartition("_")[2] for name in table.names or ()]
    if parts and parts == ["real", "imag"] * (len(parts) // 2):
        return values[:, ::2] + 1j * values[:, 1::2]
    return values


def _read_table(file: DataFile, source: Source, leeway: Leeway) -> tuple[Loaded, Loaded]:
    if not file.is_table:
        raise InputError(f"{file.where}: is a {file.kind} file, not a table. Use --matrix.")
    if not source.target:
        raise InputError(f"{file.where}: name the column that is b with --target.")
    table = file.table(source, leeway=leeway.for_table())
    matrix = Loaded(table.features, file.where, table.names, provenance=table.provenance)
    return matrix, Loaded(table.targets, file.where, [*table.provenance.targets])


def _read_b(source: Source, honoured: set[str], leeway: Leeway) -> Loaded:
    assert source.measurements is not None
    name = source.measurements_name
    with open_data(source.measurements, source.encoding) as file:
        check_honoured(source, honoured | (file.keys - _MATRIX_KEYS), file)
        features = [name] if name else None
        own = dataclasses.replace(source, features=features, drop=None, header=None)
        return file.array(archives.MEASUREMENTS, name, own, leeway.for_measurements())


def check_honoured(source: Source, honoured: set[str], file: DataFile) -> None:
    for name in sorted(FORMAT_KEYS - honoured):
        value = getattr(source, name)
        if value is not None and value is not False and value not in ([], ()):
            where = source.matrix or source.table or file.where
            raise InputError(
                f"{_spelled(name)} does not apply to data such as {where}. Leave it out."
            )


def _spelled(name: str) -> str:
    is_flag = Source.__dataclass_fields__[name].metadata["flag"]
    return "--" + name.replace("_", "-") if is_flag else name


def _settle_numbered(matrix: Loaded, b: Loaded) -> tuple[Loaded, Loaded]:
    """pandas heads unnamed columns 0, 1, 2, ...; the other file tells whether that is data."""
    if not (matrix.numbered or b.numbered) or matrix.values.ndim != 2:
        return matrix, b
    rows, columns = matrix.values.shape
    shape = b.values.shape
    measured = math.prod(shape) if 1 in shape or not shape else shape[0]  # b may be a row
    if matrix.numbered and rows == measured + 1:
        return _without_first_row(matrix), b
    if b.numbered and measured == rows + 1:
        return matrix, _without_first_row(b)
    if not (matrix.numbered and b.numbered and rows == measured):
        return matrix, b
    if columns < SURELY_A_HEADER:
        raise InputError(
            f"{matrix.where}: its first row counts from 0, as does that of {b.where}; they may be "
            "headers or data. Remove them, or write the zeros as 0.0."
        )
    return _without_first_row(matrix), _without_first_row(b)


def _without_first_row(loaded: Loaded) -> Loaded:
    return Loaded(loaded.values[1:], loaded.where)
