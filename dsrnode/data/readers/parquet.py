"""Parquet tables."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from dsrnode.data.checks import check_fits
from dsrnode.data.leeway import Leeway
from dsrnode.data.levels import coded
from dsrnode.data.readers import cells
from dsrnode.data.readers.tables import (
    Table,
    choose_columns,
    provenance_of,
    rows_to_drop,
    split_in_place,
    text_columns_remedy,
)
from dsrnode.data.source import Source
from dsrnode.errors import InputError, missing_extra


def _open(file: IO[bytes], where: str) -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise missing_extra(f"{where}: reading Parquet", "parquet") from None
    return pyarrow.parquet.ParquetFile(file, pre_buffer=False)


def read_cells(file: IO[bytes], source: Source, where: str) -> dict[str, list[str]]:
    parquet = _open(file, where)
    names = parquet.schema_arrow.names
    chosen = choose_columns([*map(cells.tidy, names)], source, where).features
    stored = parquet.read([names[at] for at in chosen], use_threads=False).to_pydict()
    return {
        name: ["" if cell is None else str(cell) for cell in column]
        for name, column in stored.items()
    }


def read_parquet(file: IO[bytes], source: Source, where: str, leeway: Leeway) -> Table:
    parquet = _open(file, where)
    import pyarrow as arrow

    schema, rows = parquet.schema_arrow, parquet.metadata.num_rows
    index_levels = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    ranges = _named_ranges(index_levels, schema.names, rows)
    fields = [*schema, *(arrow.field(name, arrow.int64()) for name in ranges)]
    names = [cells.tidy(field.name) for field in fields]
    choice = choose_columns(names, source, where)
    features = choice.features
    if not source.features:  # a frame's index labels its rows, and is data only when asked for
        index = {level for level in index_levels if isinstance(level, str)}.union(ranges)
        features = [at for at in features if fields[at].name not in index]
    used = features + choice.targets
    not_numeric = [at for at in used if not _is_numeric(fields[at].type)]
    allowed = {at for at in not_numeric if at in features and leeway.takes_text_in(names[at])}
    if text := [names[at] for at in not_numeric if at not in allowed]:
        remedy = text_columns_remedy(text, source)
        raise InputError(f"{where}: column {text[0]!r} is not numeric. {remedy}")

    dtype = _working_dtype([fields[at].type for at in used])
    check_fits(2 * dtype.itemsize * rows * len(used), where)
    stored = parquet.read([fields[at].name for at in used if at < len(schema)], use_threads=False)
    values = np.empty((rows, len(used)), dtype)
    levels = {}
    for position, at in enumerate(used):
        if (name := fields[at].name) in ranges:
            values[:, position] = ranges[name]
        elif at in allowed:
            values[:, position], levels[names[at]] = coded(stored[name].to_pylist())
        else:
            values[:, position] = stored[name].cast(arrow.float64(), safe=False).to_numpy()
    used_names = [names[at] for at in used]
    dropped = rows_to_drop(
        values, used_names, range(1, rows + 1), source, f"{where}: row", keeps_gaps=leeway.gaps
    )
    count = len(features)
    provenance = provenance_of(dropped, used_names[count:], levels)
    matrix, targets = split_in_place(values, count, dropped)
    matrix = matrix.astype(_working_dtype([fields[at].type for at in features]), copy=False)
    return Table(matrix, targets, used_names[:count], provenance=provenance)


def _named_ranges(levels: Sequence[Any], columns: Sequence[str], rows: int) -> dict[str, range]:
    """The index levels of evenly spaced integers, which pandas describes and does not store."""
    ranges = {
        str(level["name"]): range(level["start"], level["stop"], level["step"])
        for level in levels
        if isinstance(level, dict) and level["kind"] == "range" and level["name"] is not None
    }
    # A tool that filters rows may copy the description, which then no longer holds.
    return {
        name: labels
        for name, labels in ranges.items()
        if len(labels) == rows and name not in columns
    }


def _is_numeric(kind: Any) -> bool:
    from pyarrow import types

    tests = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null
    return any(test(kind) for test in tests)


def _working_dtype(kinds: Sequence[Any]) -> np.dtype[Any]:
    """Single precision if some columns have it, and it holds the others exactly."""
    import pyarrow as arrow

    exact = {arrow.bool_(), arrow.int8(), arrow.uint8(), arrow.int16(), arrow.uint16()}
    is_single = set(kinds) - exact - {arrow.float16()} == {arrow.float32()}
    return np.dtype(np.float32 if is_single else np.float64)
