"""A as the rows of a Fourier or cosine transform that a file of indices picks."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np

from dsrnode import limits
from dsrnode.data.checks import checked_vectors
from dsrnode.data.leeway import Leeway
from dsrnode.data.matrices.sampled import sampled_transform
from dsrnode.data.readers import archives
from dsrnode.data.readers.datafile import open_data
from dsrnode.data.readers.formats import read_measurements
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array, Indices


class Sampling(NamedTuple):
    kind: str  # fourier or dct, as the key of `Source` is named
    shape: tuple[int, ...]
    indices: Indices  # into the whole transform, row by row

    def operator(self) -> Any:
        return sampled_transform(self.kind, self.shape, self.indices)


def read_sampling(source: Source) -> Sampling | None:
    """None if the source gives A in another way."""
    kind, path = ("fourier", source.fourier) if source.fourier else ("dct", source.dct)
    if path is None:
        return None
    from dsrnode.data.readers.tables import without_remedy_for_text  # most nodes start without it

    shape = _shape_of(source.signal_shape, kind)
    try:
        with open_data(path, source.encoding) as file:
            loaded = file.array(archives.INDICES, None, Source(decimal="."))  # so 2,3 is two
    except InputError as error:
        raise InputError(without_remedy_for_text(str(error))) from None
    values = checked_vectors(loaded.values, loaded.where)
    if [name[:3].lower() for name in loaded.names or ()] == ["col", "row"]:
        values = values[:, ::-1]
    if loaded.numbered and len(values) > 1:
        values = _without_numbered_header(values, source, loaded.where)
    return Sampling(kind, shape, _flat(values, shape, kind, loaded.where))


def _shape_of(text: str | None, kind: str) -> tuple[int, ...]:
    if text is None:
        raise InputError(f"--{kind} needs --signal-shape: a length such as 1024, or such as 64x64.")
    parts = re.split(r"\s*[x×*,]\s*", text.strip().lower())
    if len(parts) > 2 or not all(re.fullmatch(r"0*[1-9][0-9]{0,11}", part) for part in parts):
        raise InputError(f"--signal-shape {text!r} is no length or shape. Write 1024 or 64x64.")
    shape = tuple(map(int, parts))
    if math.prod(shape) > limits.COLUMNS:
        raise InputError(f"--signal-shape {text} is past the limit of {limits.COLUMNS:,} entries.")
    return shape


def _without_numbered_header(values: Array, source: Source, where: str) -> Array:
    """pandas heads unnamed columns 0, 1, which may as well be indices. b's length tells."""
    b = read_measurements(source, None, Leeway(gaps_in_frames=True))
    if b.numbered and len(b.values) == len(values):
        raise InputError(
            f"{where}: its first row counts from 0, as does that of {b.where}; they may be headers "
            "or data. Remove them, or write the zeros as 0.0."
        )
    return values[1:] if len(values) - 1 == len(b.values) else values


def _flat(values: Array, shape: tuple[int, ...], kind: str, where: str) -> Indices:
    """From one index for each measurement, or for an image one for each axis."""
    has_axes = len(shape) == 2 and values.shape[1:] == (2,)
    if not has_axes and values.ndim == 2 and 1 not in values.shape:
        wanted = "one index" if len(shape) == 1 else "one index, or a row and a column,"
        raise InputError(
            f"{where}: has {values.shape[1]:,} columns. Give {wanted} on each line. "
            "For a mask, save numpy.flatnonzero(mask)."
        )
    sizes = np.array(shape if has_axes else [math.prod(shape)])
    values = values.reshape(-1, len(sizes))
    # A negative frequency is the one a whole period higher, as in numpy's fftfreq.
    may_wrap = kind == "fourier" and len(sizes) == len(shape)
    least = -(sizes // 2) * may_wrap
    is_bad = (values != np.round(values.real)) | (values.real < least) | (values.real >= sizes)
    for row, axis in np.argwhere(is_bad)[:1]:
        from_one = " Indices count from 0." * bool(values[row, axis] == sizes[axis])
        raise InputError(
            f"{where}: entry {row + 1} (counting from 1) is {values[row, axis]:.10g}, and must be "
            f"a whole number from {least[axis]} to {sizes[axis] - 1}.{from_one} "
            "Correct it, or check --signal-shape."
        )
    if len(values) == math.prod(shape) > 2 and not has_axes and np.isin(values, (0, 1)).all():
        raise InputError(f"{where}: is a mask, not indices. Save numpy.flatnonzero(mask).")
    axes = tuple(values.real.astype(np.intp).T)
    return np.asarray(np.ravel_multi_index(axes, tuple(sizes), mode="wrap"))
