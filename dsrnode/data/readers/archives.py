"""Files that hold several named arrays: .npz, .mat and HDF5."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

import numpy as np

from dsrnode.data.checks import DOUBLE_BYTES, check_fits
from dsrnode.data.readers import mat_headers, npy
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
_BEST_DEFLATE_RATIO = 1032  # the format's own bound, so a file that claims more is damaged


@dataclass(frozen=True)
class Entry:
    shape: tuple[int, ...]
    read: Callable[[], Any]
    object_class: str | None = None  # of a MATLAB object, which is listed only to be refused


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
INDICES = Role(("indices",), (), "Name the right one indices.", _is_vector)
SOLUTION = Role(("x", "x_true"), ("x", "x_true"), "Name the right one x.", _is_vector)


def choose(entries: Entries, name: str | None, role: Role, where: str) -> str:
    objects = {key: entry.object_class for key, entry in entries.items() if entry.object_class}
    entries = {key: entry for key, entry in entries.items() if key not in objects}
    wanted = role.usual_names if name is None else (name,)
    if entries.keys().isdisjoint(wanted):  # another array must not be taken in an object's place
        for key in filter(objects.__contains__, wanted if entries else (*wanted, *objects)):
            raise InputError(
                f"{where}: {key} is a MATLAB {objects[key]}, which cannot be read. Save it as "
                "an array of numbers, made with double or table2array, or name another array."
            )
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

    def read(name: str, shape: tuple[int, ...], kind: str) -> Any:
        if kind not in ("sparse", "logical"):  # a logical array may be sparse too
            if math.prod(shape) > file_bytes * _BEST_DEFLATE_RATIO:
                raise ValueError(f"it is too short for {name}, announced with shape {shape}")
            check_fits(DOUBLE_BYTES * math.prod(shape), f"{where}: {name}")
        file.seek(0)
        return scipy.io.loadmat(file, variable_names=[name])[name]

    entries = {}
    for name, shape, kind in mat_headers.list_variables(file):
        if shape is None:
            entries[name] = _matlab_object(kind)
        elif kind not in _NOT_NUMBERS and not name.startswith("__"):
            entries[name] = Entry(shape, functools.partial(read, name, shape, kind))
    return entries


def _matlab_object(kind: str) -> Entry:
    return Entry(shape=(), read=lambda: None, object_class=kind)


def hdf5_entries(file: IO[bytes], where: str) -> Entries:
    """MATLAB's v7.3 variables, which are stored transposed, or plain HDF5 datasets."""
    try:
        import h5py
    except ImportError:
        raise missing_extra(f"{where}: reading MATLAB v7.3 or HDF5", "hdf5") from None

    from_matlab = file.read(len(b"MATLAB")) == b"MATLAB"
    entries: Entries = {}
    objects: list[str] = []

    def values(dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{where}: {dataset.name} is kept in other files. Save it whole.")
        entry_bytes = max(DOUBLE_BYTES, dataset.dtype.itemsize)
        check_fits(dataset.size * entry_bytes, f"{where}: {dataset.name}")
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
        kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
        if name.startswith("#") or kind in ("char", "cell") or "MATLAB_empty" in item.attrs:
            return
        if any(key.startswith(f"{outer}.") for outer in objects):
            return
        if "MATLAB_object_decode" in item.attrs:  # stored as numbers that only point to its content
            objects.append(key)
            entries[key] = _matlab_object(kind)
        elif "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            entries[key] = Entry(shape, functools.partial(sparse, item, shape))
        elif isinstance(item, h5py.Dataset) and "MATLAB_sparse" not in item.parent.attrs:
            if from_matlab and item.dtype.kind == "O":  # references, as in an array of structs
                return
            size = item.shape or ()
            entries[key] = Entry(
                size[::-1] if from_matlab else size, functools.partial(values, item)
            )

    h5py.File(file, "r").visititems(visit)
    return entries
