"""From all the data to one share per node, in memory or in files."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dsrnode import files, limits
from dsrnode.data import load
from dsrnode.data.checks import is_sparse
from dsrnode.data.leeway import STRICT, Leeway
from dsrnode.data.levels import write_levels
from dsrnode.data.load import Dataset
from dsrnode.data.matrices.operators import is_operator
from dsrnode.data.readers import npy
from dsrnode.data.sampling import Sampling, read_sampling
from dsrnode.data.share import Share
from dsrnode.data.source import Source
from dsrnode.errors import InputError, listing
from dsrnode.problems.arrays import Array


def even_spans(total: int, parts: int) -> list[tuple[int, int]]:
    """Consecutive [start, stop) whose lengths differ by at most one, the longer ones first."""
    size, extra = divmod(total, parts)
    return list(itertools.pairwise(part * size + min(part, extra) for part in range(parts + 1)))


def split(dataset: Dataset, partition: str, parts: int) -> list[Share]:
    return [
        dataset.part(partition, start, stop).share(partition, start)
        for start, stop in _spans_of(dataset.matrix.shape, partition, parts)
    ]


def write_shards(
    source: Source, partition: str, directories: list[Path], *, copy: bool, leeway: Leeway = STRICT
) -> list[Source]:
    """One source per directory. Without `copy`, a .npy matrix is pointed at where it is."""
    source = _absolute(source)
    described = load.describe_npy(source, leeway)
    if described and not copy:
        shape = described[0].shape
        load.check_not_empty(shape, str(source.matrix))
        return _pointers(source, _spans_of(shape, partition, len(directories)))
    dataset = dataclasses.replace(load.load_dataset(source, leeway), loss=None)
    parts = _spans_of(dataset.matrix.shape, partition, len(directories))
    if partition == "rows" and (sampling := read_sampling(source)):
        return [
            _write_samples(source, sampling, dataset, slice(*span), directory.absolute())
            for span, directory in zip(parts, directories, strict=True)
        ]
    if is_operator(dataset.matrix):  # code cannot be cut up
        return _pointers(source, parts)
    return [
        dataclasses.replace(
            write_dataset(dataset.part(partition, start, stop), directory),
            first_column=start if partition == "columns" else None,
            loss=source.loss,
        )
        for (start, stop), directory in zip(parts, directories, strict=True)
    ]


def write_dataset(dataset: Dataset, directory: Path) -> Source:
    """Save A.npy (A.npz if sparse), b.npy and any names. An operator is saved as its entries."""
    if dataset.loss is not None:
        raise InputError(
            "a Python function cannot be handed to other processes. Use dsrnode.simulate, or "
            'name it in each node\'s config: loss = "file.py:function".'
        )
    directory = directory.absolute()
    matrix = directory / ("A.npz" if is_sparse(dataset.matrix) else "A.npy")
    if is_sparse(dataset.matrix):
        import scipy.sparse

        with files.atomic_write(matrix) as file:
            scipy.sparse.save_npz(file, dataset.matrix, compressed=False)
    else:
        npy.write(matrix, _entries(dataset))
    npy.write(directory / "b.npy", dataset.measurements)
    names = None
    if dataset.column_names is not None:
        names = directory / "columns.json"
        files.write_text(names, json.dumps(dataset.column_names) + "\n")
    levels = None
    if dataset.provenance.is_raw:
        levels = directory / "levels.json"
        write_levels(levels, dataset.provenance.levels)
    return Source(
        matrix=matrix,
        measurements=directory / "b.npy",
        column_names=names,
        levels=levels,
        target_name=[*dataset.provenance.targets] or None,
        rows_dropped=dataset.provenance.rows_dropped or None,
        note=dataset.provenance.note,
    )


def _write_samples(
    source: Source, sampling: Sampling, dataset: Dataset, rows: slice, directory: Path
) -> Source:
    indices, b = directory / "indices.npy", directory / "b.npy"
    npy.write(indices, sampling.indices[rows])
    npy.write(b, dataset.measurements[rows])
    return Source(
        measurements=b,
        fourier=indices if source.fourier else None,
        dct=indices if source.dct else None,
        signal_shape=source.signal_shape,
    )


def reorder_columns(share: Share, names: Sequence[str]) -> Share:
    """The share with its columns in the order of `names`, matched as a person would."""
    own = share.column_names
    if own is None or own == list(names):
        return share
    from dsrnode.data.readers.cells import loosely

    position = {name: at for at, name in enumerate(own)}
    wanted = list(names)
    if position.keys() != set(wanted):
        loose = {loosely(name): at for at, name in enumerate(own)}
        if len(loose) == len(own) and len(set(map(loosely, wanted))) == len(wanted):
            position, wanted = loose, list(map(loosely, wanted))
    if position.keys() != set(wanted):
        lacking = [
            repr(name) for name, key in zip(names, wanted, strict=True) if key not in position
        ]
        extra = [repr(own[position[key]]) for key in sorted(position.keys() - set(wanted))]
        causes = [f"lacks {listing(lacking)}"] * bool(lacking)
        causes += [f"also has {listing(extra)}"] * bool(extra)
        raise InputError(
            f"its columns differ from the network's: it {' and '.join(causes)}. "
            "Rename them, or choose the same ones everywhere with `features` or `drop`."
        )
    order = np.array([position[key] for key in wanted], dtype=np.intp)
    levels = share.provenance.levels
    renamed = {
        new: levels[own[at]] for new, at in zip(names, order, strict=True) if own[at] in levels
    }
    return dataclasses.replace(
        share,
        matrix=share.matrix.columns(order),
        column_names=list(names),
        provenance=dataclasses.replace(share.provenance, levels=renamed),
    )


def _spans_of(shape: tuple[int, ...], partition: str, parts: int) -> list[tuple[int, int]]:
    load.check_partition(partition)
    return even_spans(shape[0] if partition == "rows" else shape[1], parts)


def _pointers(source: Source, parts: list[tuple[int, int]]) -> list[Source]:
    return [dataclasses.replace(source, span=list(span)) for span in parts]


def _absolute(source: Source) -> Source:
    for key in dataclasses.fields(source):
        value = getattr(source, key.name)
        if value is not None and key.metadata["kind"] is Path:
            value = Path(value).absolute()
        elif value and key.name in ("operator", "loss"):
            value = str(Path(value).absolute())
        source = dataclasses.replace(source, **{key.name: value})
    return source


def _entries(dataset: Dataset) -> Array:
    matrix = dataset.matrix
    if not is_operator(matrix):
        return np.asarray(matrix)
    rows, columns = matrix.shape
    if rows * columns * matrix.dtype.itemsize > limits.MESSAGE_BYTES:
        raise InputError(
            f"an operator of {rows:,} × {columns:,} is too large to hand to other processes as a "
            "matrix. Use dsrnode.simulate, or name it in each node's config: "
            'operator = "file.py:function".'
        )
    entries = np.empty(matrix.shape, matrix.dtype)
    for row in range(rows):
        entries[row] = matrix.rmatvec(np.eye(1, rows, row, matrix.dtype)[0]).conj()
    return entries
