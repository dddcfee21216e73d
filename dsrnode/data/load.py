"""From a `Source` or from Python objects to checked data."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode import files, limits
from dsrnode.data import checks, frames
from dsrnode.data.leeway import STRICT, Leeway
from dsrnode.data.levels import read_levels
from dsrnode.data.matrices import operators
from dsrnode.data.matrices.blocks import as_block
from dsrnode.data.provenance import Provenance
from dsrnode.data.readers import formats, npy
from dsrnode.data.readers.datafile import Loaded
from dsrnode.data.sampling import read_sampling
from dsrnode.data.share import Share
from dsrnode.data.source import Source
from dsrnode.errors import InputError, suggest
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import PARTITIONS
from dsrnode.problems.losses.base import LossFunction

_MOST_ROWS = 10**12  # so that the sum over a network fits an integer on the wire
_NOTE_CHARACTERS = 500  # a note travels to every node, and is shown in every result


@dataclass(frozen=True, eq=False)
class Dataset:
    matrix: Any  # ndarray, scipy sparse array or scipy LinearOperator
    measurements: Array
    column_names: list[str] | None = None
    loss: LossFunction | None = None
    provenance: Provenance = field(default_factory=Provenance)

    def part(self, partition: str, start: int, stop: int) -> Dataset:
        rows, columns = _ranges(self.matrix.shape, partition, [start, stop], "the data")
        if (len(rows), len(columns)) == self.matrix.shape:
            return self
        if operators.is_operator(self.matrix):
            matrix = operators.operator_part(self.matrix, rows, columns)
        else:
            matrix = self.matrix[rows.start : rows.stop, columns.start : columns.stop]
            if isinstance(matrix, np.ndarray) and not matrix.flags.forc:
                matrix = matrix.copy()
        return self._around(matrix, rows, columns)

    def share(self, partition: str, first_column: int | None) -> Share:
        block = as_block(self.matrix)
        return Share(
            partition,
            block,
            self.measurements,
            self.column_names,
            first_column=first_column if partition == "columns" else None,
            loss=self.loss,
            provenance=self.provenance,
        )

    def _around(self, matrix: Any, rows: range, columns: range) -> Dataset:
        names = self.column_names and self.column_names[columns.start : columns.stop]
        measurements = self.measurements[rows.start : rows.stop].copy()
        provenance = self.provenance.of_rows(rows, len(self.measurements)).of_columns(names)
        return Dataset(matrix, measurements, names, self.loss, provenance)


def load_dataset(source: Source, leeway: Leeway = STRICT) -> Dataset:
    """All the data, for a command that splits it."""
    if source.span is not None or source.first_column is not None:
        raise InputError("span and first_column describe one node's share. Leave them out here.")
    dataset = _load(source, "rows", leeway)
    check_not_empty(dataset.matrix.shape, source.origin)
    return dataclasses.replace(dataset, provenance=dataset.provenance.of_whole_file())


def load_share(source: Source, partition: str, leeway: Leeway = STRICT) -> Share:
    """One node's data. It may have no rows or no columns."""
    check_partition(partition)
    first = source.first_column
    if first is not None and partition != "columns":
        raise InputError('first_column needs partition = "columns". Change one or the other.')
    if first is not None and not 0 <= first <= limits.COLUMNS:
        raise InputError(f"first_column must be from 0 to {limits.COLUMNS:,}, not {first}.")
    dataset = _load(source, partition, leeway)
    return dataset.share(partition, source.span[0] if first is None and source.span else first)


def dataset_from_arrays(A: Any, b: Any, leeway: Leeway = STRICT) -> Dataset:
    """Checked data from lists, arrays, sparse matrices, data frames or linear operators."""
    dataset = _checked(*frames.loaded_pair(A, b, leeway), leeway, keeps_gaps=leeway.gaps_in_arrays)
    check_not_empty(dataset.matrix.shape, "A")
    return dataset


def read_vector(path: Path) -> Array:
    """A true signal, weights or a warm start: (columns,) or (columns, right-hand sides)."""
    values = checks.checked_vectors(formats.read_solution(Path(path)), str(path))
    return values.ravel() if 1 in values.shape else values


def describe_npy(source: Source, leeway: Leeway = STRICT) -> tuple[npy.Header, Dataset] | None:
    """For a .npy matrix, its header and the rest of the data, checked without reading A."""
    formats.check_source(source)
    if source.levels or _keeps_gaps(source, leeway):
        return None
    header = npy.read_header(Path(source.matrix)) if source.matrix else None
    if header is None or len(header.shape) != 2:
        return None
    where = str(source.matrix)
    checks.check_shape(header.shape, where)
    checks.working_dtype(header.dtype, where)
    b = formats.read_measurements(source, header.shape[0], leeway)
    measurements = checks.checked_measurements(
        b.values, header.shape, b.where, where, gaps=leeway.gaps_in_frames
    )
    provenance = Provenance(_target_names(b, measurements))
    return header, Dataset(
        None, measurements, _read_names(source, header.shape[1]), provenance=provenance
    )


def check_partition(partition: str) -> None:
    if partition not in PARTITIONS:
        raise InputError(f"unknown partition {partition!r}. {suggest(str(partition), PARTITIONS)}")


def check_not_empty(shape: tuple[int, ...], where: str) -> None:
    if 0 in shape:
        raise InputError(
            f"{where}: has {shape[0]} rows and {shape[1]} columns, so there is nothing to solve. "
            "Check that this is the right data."
        )


def _keeps_gaps(source: Source, leeway: Leeway) -> bool:
    return leeway.gaps if source.table or source.levels else leeway.gaps_in_arrays


def _load(source: Source, partition: str, leeway: Leeway) -> Dataset:
    described = describe_npy(source, leeway)
    if described and source.matrix:
        header, rest = described
        where = str(source.matrix)
        rows, columns = _ranges(header.shape, partition, source.span, where)
        matrix = npy.read_part(Path(source.matrix), header, rows, columns)
        checks.checked_matrix(matrix, where, rest.column_names, (rows.start, columns.start))
        dataset = rest._around(matrix, rows, columns)
    else:
        dataset = _load_whole(source, leeway)
        if source.span is not None:
            _ranges(dataset.matrix.shape, partition, source.span, "the data")
            if partition == "columns":  # the span counts the columns of the whole file
                dataset = dataclasses.replace(
                    dataset, provenance=dataset.provenance.of_whole_file()
                )
            dataset = dataset.part(partition, *source.span)
    loss = operators.load_function(source.loss) if source.loss else None
    return dataclasses.replace(
        dataset, loss=loss, provenance=_as_stated(dataset.provenance, source)
    )


def _as_stated(provenance: Provenance, source: Source) -> Provenance:
    """With what the config says of the data's earlier life."""
    earlier = source.rows_dropped or 0
    if not 0 <= earlier <= _MOST_ROWS:
        raise InputError(f"rows_dropped must be from 0 to {_MOST_ROWS:,}, not {earlier}.")
    if len(source.note or "") > _NOTE_CHARACTERS:
        raise InputError(f"note is longer than {_NOTE_CHARACTERS} characters. Shorten it.")
    return dataclasses.replace(
        provenance,
        targets=provenance.targets or tuple(map(str, source.target_name or ())),
        rows_dropped=provenance.rows_dropped + earlier,
        note=provenance.note or source.note,
    )


def _load_whole(source: Source, leeway: Leeway) -> Dataset:
    if source.operator:
        matrix = Loaded(operators.build_operator(source.operator), source.operator)
        b = formats.read_measurements(source, getattr(matrix.values, "shape", (None,))[0], leeway)
    elif sampling := read_sampling(source):
        matrix = Loaded(sampling.operator(), source.origin)
        b = formats.read_measurements(source, len(sampling.indices), leeway)
    else:
        matrix, b = formats.read_problem(source, leeway)
    dataset = _checked(matrix, b, leeway, keeps_gaps=_keeps_gaps(source, leeway))
    if (names := _read_names(source, dataset.matrix.shape[1])) is not None:
        if dataset.provenance.levels:
            raise InputError(f"{matrix.where}: has its own names. Leave out column_names.")
        dataset = dataclasses.replace(dataset, column_names=names)
    if source.levels:
        levels = read_levels(source.levels, dataset.matrix, dataset.column_names)
        provenance = dataclasses.replace(dataset.provenance, levels=levels)
        dataset = dataclasses.replace(dataset, provenance=provenance)
    return dataset


def _checked(loaded: Loaded, loaded_b: Loaded, leeway: Leeway, *, keeps_gaps: bool) -> Dataset:
    matrix, where, names = loaded.values, loaded.where, loaded.names
    b_where, gaps_in_b, has_gaps = loaded_b.where, keeps_gaps or leeway.gaps_in_frames, False
    b = checks.checked_vectors(loaded_b.values, b_where, gaps=gaps_in_b)
    if operators.is_operator(matrix):
        matrix = operators.checked_operator(matrix, where)
    else:
        if isinstance(matrix, np.ndarray) and matrix.ndim == 1 and b.size == 1:
            matrix = matrix[None]  # a node's single row, saved as A[i]
        if checks.is_sparse(matrix):  # before an absurd number of rows costs any memory
            checks.check_shape(matrix.shape, where)
            checks.checked_measurements(b, matrix.shape, b_where, where, gaps=gaps_in_b)
        if keeps_gaps:
            matrix, has_gaps = checks.checked_with_gaps(matrix, where, names)
        else:
            matrix = checks.checked_matrix(matrix, where, names)
    b = checks.checked_measurements(b, matrix.shape, b_where, where, gaps=gaps_in_b)
    provenance = dataclasses.replace(
        loaded.provenance,
        targets=_target_names(loaded_b, b),
        has_gaps=has_gaps or (keeps_gaps and bool(np.isnan(b).any())),
    )
    return Dataset(matrix, b, names, provenance=provenance)


def _target_names(loaded: Loaded, b: Array) -> tuple[str, ...]:
    """None if b was stored as a row, whose header names samples."""
    names = loaded.names or ()
    return tuple(names) if len(names) == (b.shape[1] if b.ndim > 1 else 1) else ()


def _ranges(
    shape: tuple[int, ...], partition: str, span: list[int] | None, where: str
) -> tuple[range, range]:
    rows, columns = range(shape[0]), range(shape[1])
    if span is None:
        return rows, columns
    total = len(rows if partition == "rows" else columns)
    if [type(end) for end in span] != [int, int] or not 0 <= span[0] <= span[1] <= total:
        raise InputError(
            f"span = {span} does not fit {where}, which has {total} {partition}. "
            f"Give [start, stop] with 0 <= start <= stop <= {total}."
        )
    return (range(*span), columns) if partition == "rows" else (rows, range(*span))


def _read_names(source: Source, columns: int) -> list[str] | None:
    if source.column_names is None:
        return None
    text = files.read_text(source.column_names, limits.MESSAGE_BYTES)
    try:
        names = json.loads(text)
    except (ValueError, RecursionError):
        names = None
    return checks.checked_names(names, columns, str(source.column_names))
