"""The .npy format: mapped rather than copied, and only the part that a node needs."""

from __future__ import annotations

import io
import math
import os
import tokenize
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy_format

from dsrnode import files, limits
from dsrnode.data.checks import check_fits, working_dtype
from dsrnode.data.readers.mappings import changed_while_read, file_bytes
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array

MAGIC = b"\x93NUMPY"
_LONGEST_AXIS = 2**48  # past any memory; an empty array could announce it with no bytes to show
_PIECE_BYTES = 2 * limits.MIB  # read at a time, so that it is still in the cache when it is copied
_WORTH_SKIPPING_BYTES = 8 * limits.KIB  # of a row: reading so many takes as long as another call


@dataclass(frozen=True)
class Header:
    shape: tuple[int, ...]
    column_major: bool
    dtype: np.dtype[Any]
    offset: int

    @property
    def data_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def parse_header(file: IO[bytes], size_bytes: int, where: str) -> Header:
    """The header at the start of `file`, once it is known that the data is all there."""
    try:
        major, _ = npy_format.read_magic(file)
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        header = Header(*read(file), file.tell())
    except (ValueError, TypeError, RecursionError, SyntaxError, MemoryError, tokenize.TokenError):
        raise InputError(
            f"{where}: its .npy header is damaged or cut short. Copy or save the file again."
        ) from None
    present = size_bytes - header.offset
    is_short = header.data_bytes > present and not header.dtype.hasobject
    if is_short or not all(0 <= size < _LONGEST_AXIS for size in header.shape):
        raise InputError(
            f"{where}: its header announces shape {header.shape}, but only {present:,} bytes "
            "follow. The file is cut short or damaged: copy or save it again."
        )
    return header


def read_header(path: Path) -> Header | None:
    """The checked header, or None when the file is in another format."""
    try:
        if not path.is_file():  # a look into a pipe would use up its start
            path.stat()
            return None
        with path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                return None
            file.seek(0)
            header = parse_header(file, os.fstat(file.fileno()).st_size, str(path))
    except OSError as error:
        raise files.unreadable(path, error) from None
    refuse_pickle(header, str(path))
    return header


def read_part(path: Path, header: Header, rows: range, columns: range) -> Array:
    """Part of a matrix: the file's own pages where possible, else a copy.

    A copy is stored by columns, as methods pick columns out of it.
    """
    dtype = working_dtype(header.dtype, str(path))
    if not rows or not columns:
        return np.empty((len(rows), len(columns)), dtype)
    if header.column_major:
        transposed = Header(header.shape[::-1], False, header.dtype, header.offset)
        return _read_rows(path, transposed, columns, rows, dtype, "C").T
    return _read_rows(path, header, rows, columns, dtype, "F")


def _read_rows(
    path: Path,
    header: Header,
    rows: range,
    columns: range,
    dtype: np.dtype[Any],
    copy_order: Literal["C", "F"],
) -> Array:
    if dtype == header.dtype and len(columns) == header.shape[1]:
        return _map_rows(path, header, rows)
    check_fits(len(rows) * len(columns) * dtype.itemsize, str(path))
    part = np.empty((len(rows), len(columns)), dtype, copy_order)
    try:
        with path.open("rb", buffering=0) as file, np.errstate(over="ignore"):
            for at, piece in _pieces(file, header, rows, columns):
                part[at : at + len(piece)] = piece
    except EOFError:
        raise changed_while_read(path) from None
    except OSError as error:
        raise files.unreadable(path, error) from None
    return part


def _pieces(
    file: io.FileIO, header: Header, rows: range, columns: range
) -> Iterator[tuple[int, Array]]:
    """Runs of rows, each with its place among `rows`. One buffer serves them all."""
    width, itemsize = header.shape[1], header.dtype.itemsize
    skips = (width - len(columns)) * itemsize >= _WORTH_SKIPPING_BYTES
    read = columns if skips else range(width)
    step = max(1, _PIECE_BYTES // (len(read) * itemsize))
    buffer = np.empty((min(step, len(rows)), len(read)), header.dtype)
    for at in range(0, len(rows), step):
        piece = buffer[: len(rows) - at]
        for row, run in enumerate(piece if skips else [piece], rows[at]):
            file.seek(header.offset + (row * width + read.start) * itemsize)
            if file.readinto(run.reshape(-1).view(np.uint8).data) < run.nbytes:
                raise EOFError
        yield at, piece[:, columns.start - read.start : columns.stop - read.start]


def refuse_pickle(header: Header, where: str) -> None:
    if header.dtype.hasobject:
        raise InputError(
            f"{where}: holds pickled Python objects, which are never loaded. Save an array of "
            "numbers, or a sparse matrix with scipy.sparse.save_npz."
        )


def check_readable(header: Header, where: str) -> None:
    refuse_pickle(header, where)
    check_fits(header.data_bytes, where)


def read_stream(file: IO[bytes], header: Header, where: str) -> Array:
    """The whole array, from the start of a file that cannot be mapped."""
    check_readable(header, where)
    return npy_format.read_array(file, allow_pickle=False)


def _map_rows(path: Path, header: Header, rows: range) -> Array:
    row_bytes = header.shape[1] * header.dtype.itemsize
    start = header.offset + rows.start * row_bytes
    content = file_bytes(path, start, len(rows) * row_bytes)
    return content.view(header.dtype).reshape(len(rows), header.shape[1])


def write(path: Path, array: Array) -> None:
    with files.atomic_write(path) as file:
        np.save(file, array, allow_pickle=False)


def write_rows(path: Path, shape: tuple[int, int], dtype: str, pieces: Iterable[Array]) -> None:
    """Write a matrix that is never whole in memory."""
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    with files.atomic_write(path) as file:
        npy_format.write_array_header_1_0(file, header)
        for piece in pieces:
            file.write(np.ascontiguousarray(piece, dtype).data)
