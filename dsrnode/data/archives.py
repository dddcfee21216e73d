"""Files that hold several named arrays: .npz, .mat and HDF5."""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

import numpy as np

from dsrnode.data import npy
from dsrnode.data.checks import check_fits
from dsrnode.errors import InputError, listing, missing_extra, suggest

_SPARSE_MEMBERS = {
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "coords",
    "offsets",
}
_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")
_BEST_DEFLATE_RATIO = 1032
_MAT_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_MAT_ARRAY, _MAT_SPARSE, _MAT_COMPLEX = 14, 5, 0x800


@dataclass(frozen=True)
class Entry:
    shape: tuple[int, ...]
    read: Callable[[], Any]


Entries: TypeAlias = dict[str, Entry]


@dataclass(frozen=True)
class Role:
    """What an array is wanted for, and how it is found when the user gives no name."""

    usual_names: tuple[str, ...]  # of these, the first that is present
    rival_names: tuple[str, ...]  # but two of these leave the choice to the user
    remedy: str
    fits: Callable[[Sequence[int]], bool]


def _is_matrix(shape: Sequence[int]) -> bool:
    return len(shape) == 2 and 1 not in shape


def _is_vector(shape: Sequence[int]) -> bool:
    return sum(size > 1 for size in shape) == 1


MATRIX = Role(("A", "X", "a"), (), "Choose A with --matrix-name.", _is_matrix)
MEASUREMENTS = Role(
    ("b", "y", "B", "Y"), ("b", "y", "B", "Y"), "Choose b with --measurements-name.", _is_vector
)
SOLUTION = Role(("x", "x_true"), ("x", "x_true"), "Name the right one x.", _is_vector)


def choose(entries: Entries, name: str | None, role: Role, where: str) -> str:
    if not entries:
        raise InputError(f"{where}: holds no array of numbers. Save each as a variable of its own.")
    if name is not None:
        matches = (
            [name] if name in entries else [key for key in entries if key.lower() == name.lower()]
        )
        if len(matches) != 1:
            raise InputError(f"{where}: has no array {name!r} of numbers. {suggest(name, entries)}")
        return matches[0]
    usual = [key for key in role.usual_names if key in entries]
    rivals = [key for key in role.rival_names if key in entries]
    fitting = [key for key, entry in entries.items() if role.fits(entry.shape)]
    for candidates in (list(entries), rivals or usual[:1] or fitting):
        if len(candidates) == 1:
            return candidates[0]
    shapes = (f"{key} ({' × '.join(map(str, entry.shape))})" for key, entry in entries.items())
    raise InputError(f"{where}: holds {listing(shapes)}. {role.remedy}")


def npz_entries(file: IO[bytes], where: str) -> Entries:
    import zipfile

    archive = zipfile.ZipFile(file)
    members = {
        info.filename.removesuffix(".npy"): info
        for info in archive.infolist()
        if info.filename.endswith(".npy")
    }

    def header(name: str) -> npy.Header:
        info = members[name]
        size = min(info.file_size, info.compress_size * _BEST_DEFLATE_RATIO)
        with archive.open(info) as member:
            return npy.parse_header(member, size, f"{where}: {name}")

    def read(name: str) -> Any:
        with archive.open(members[name]) as member:
            return npy.read_stream(member, header(name), f"{where}: {name}")

    def read_sparse() -> Any:
        import scipy.sparse

        for name in _SPARSE_MEMBERS.intersection(members):
            npy.check_readable(header(name), f"{where}: {name}")
        file.seek(0)
        return scipy.sparse.load_npz(file)

    entries = {}
    plain = list(members)
    if {"format", "shape", "data"} <= members.keys():
        entries["A"] = Entry(tuple(read("shape").tolist()), read_sparse)
        plain = [name for name in plain if name not in (*_SPARSE_MEMBERS, "_is_array")]
    return entries | {
        name: Entry(header(name).shape, functools.partial(read, name)) for name in plain
    }


def mat_entries(file: IO[bytes], where: str) -> Entries:
    import scipy.io

    file_bytes = file.seek(0, 2)
    _check_mat_tags(file, file_bytes)

    def read(name: str, shape: tuple[int, ...], kind: str) -> Any:
        if kind not in ("sparse", "logical"):  # a logical array may be sparse too
            if math.prod(shape) > file_bytes * _BEST_DEFLATE_RATIO:
                raise ValueError(f"it is too short for {name}, announced with shape {shape}")
            check_fits(8 * math.prod(shape), f"{where}: {name}")
        file.seek(0)
        return scipy.io.loadmat(file, variable_names=[name])[name]

    file.seek(0)
    return {
        name: Entry(shape, functools.partial(read, name, shape, kind))
        for name, shape, kind in scipy.io.whosmat(file)
        if kind not in _NOT_NUMBERS and not name.startswith("__")
    }


def _check_mat_tags(file: IO[bytes], file_bytes: int) -> None:
    """scipy trusts the type tags in an uncompressed v5 array, and crashes on a damaged one."""
    file.seek(126)
    order = {b"IM": "<", b"MI": ">"}.get(file.read(2))

    def words_at(position: int) -> tuple[int, ...]:
        file.seek(position)
        return struct.unpack(f"{order}II", file.read(8))

    end = 128
    while order and end + 32 <= file_bytes:
        kind, size = words_at(end)
        flags = words_at(end + 16)[0]
        position, end = end + 24, end + 8 + size
        if kind != _MAT_ARRAY or not _MAT_SPARSE <= flags & 0xFF <= 15:
            continue
        # The shape, the name, any sparse indices, the real part and any imaginary part.
        for _ in range(3 + 2 * (flags & 0xFF == _MAT_SPARSE) + bool(flags & _MAT_COMPLEX)):
            kind, size = words_at(position)
            position += 8 if kind >> 16 else 8 + size + -size % 8  # small values share the tag
            if kind & 0xFFFF not in _MAT_NUMBER_TYPES or position > end + 7:
                raise ValueError("the parts of an array do not fit together")


def hdf5_entries(file: IO[bytes], where: str) -> Entries:
    """MATLAB's v7.3 variables, which are stored transposed, or plain HDF5 datasets."""
    try:
        import h5py
    except ImportError:
        raise missing_extra(f"{where}: reading MATLAB v7.3 or HDF5", "hdf5") from None

    from_matlab = file.read(6) == b"MATLAB"
    entries = {}

    def values(dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{where}: {dataset.name} is kept in other files. Save it whole.")
        check_fits(dataset.size * max(8, dataset.dtype.itemsize), f"{where}: {dataset.name}")
        if dataset.size and not dataset.id.get_storage_size():
            raise ValueError(f"{dataset.name} was never written")
        stored = dataset[()]
        if dataset.dtype.names == ("real", "imag"):
            stored = stored["real"] + 1j * stored["imag"]
        return stored.T if from_matlab else stored

    def sparse(group: Any, shape: tuple[int, int]) -> Any:
        import scipy.sparse

        data, rows = (values(group[key]) if key in group else np.zeros(0) for key in ("data", "ir"))
        parts = data, rows.astype(np.int64), values(group["jc"]).astype(np.int64)
        return scipy.sparse.csc_array(parts, shape=shape)

    def visit(name: str, item: Any) -> None:
        key = name.replace("/", ".") if from_matlab else name
        kind = item.attrs.get("MATLAB_class", b"")
        if name.startswith("#") or kind in (b"char", b"cell") or "MATLAB_empty" in item.attrs:
            return
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            entries[key] = Entry(shape, functools.partial(sparse, item, shape))
        elif isinstance(item, h5py.Dataset) and "MATLAB_sparse" not in item.parent.attrs:
            size = item.shape or ()
            entries[key] = Entry(
                size[::-1] if from_matlab else size, functools.partial(values, item)
            )

    h5py.File(file, "r").visititems(visit)
    return entries
