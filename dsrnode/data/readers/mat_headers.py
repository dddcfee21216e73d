"""What a MATLAB file of v4 to v7 holds, told from the headers of its variables."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

_HEAD_BYTES = 4096  # far more than a variable's flags, shape and name take, compressed or not

# The file format fixes these.
_FILE_HEADER_BYTES = 128
_TAG_BYTES = 8  # two words, a value's type and its size; values are padded to a multiple of it
_CLASS_MASK = 0xFF
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_ARRAY_TYPE, _COMPRESSED_TYPE = 14, 15
_SPARSE_CLASS, _LAST_NUMBER_CLASS, _OPAQUE_CLASS = 5, 15, 17
_COMPLEX_FLAG = 0x800
_FLAGS_AT, _PARTS_AT = 16, 24  # from the start of an array


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...] | None  # None for an object, such as a string, table or datetime
    kind: str


def list_variables(file: IO[bytes]) -> list[Variable]:
    """As `scipy.io.whosmat`, which raises on a file that has any object."""
    import scipy.io

    file.seek(0)
    if scipy.io.matlab.matfile_version(file)[0] != 1:
        return [Variable(*row) for row in scipy.io.whosmat(file)]
    file_bytes = file.seek(0, io.SEEK_END)
    file.seek(0)
    file_header = file.read(_FILE_HEADER_BYTES)
    order = "<" if file_header.endswith(b"IM") else ">"
    variables = []
    end = _FILE_HEADER_BYTES
    while (start := end) < file_bytes:
        data_type, size = _words(file, start, order)
        end = start + _TAG_BYTES + size
        if data_type == _COMPRESSED_TYPE:
            head = zlib.decompressobj().decompress(file.read(min(size, _HEAD_BYTES)), _HEAD_BYTES)
        else:
            _check_parts(file, start, end, order)
            file.seek(start)
            head = file.read(min(end - start, _HEAD_BYTES))
        variables.append(_describe(file_header, head, order))
    return variables


def _describe(file_header: bytes, head: bytes, order: str) -> Variable:
    import scipy.io

    array = io.BytesIO(head)
    if _words(array, _FLAGS_AT, order)[0] & _CLASS_MASK != _OPAQUE_CLASS:
        return Variable(*scipy.io.whosmat(io.BytesIO(file_header + head))[0])
    parts = _parts(array, _PARTS_AT, order)
    name, _type_system, kind = (head[next(parts)[1]].decode("latin1") for _ in range(3))
    return Variable(name, None, kind)


def _check_parts(file: IO[bytes], start: int, end: int, order: str) -> None:
    """scipy trusts the type tags in an uncompressed array, and crashes on a damaged one."""
    data_type, flags = _words(file, start, order)[0], _words(file, start + _FLAGS_AT, order)[0]
    array_class = flags & _CLASS_MASK
    if data_type != _ARRAY_TYPE or not _SPARSE_CLASS <= array_class <= _LAST_NUMBER_CLASS:
        return
    parts = _parts(file, start + _PARTS_AT, order)
    # The shape, the name, any sparse indices, the real part and any imaginary part.
    for _ in range(3 + 2 * (array_class == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)):
        data_type, place = next(parts)
        if data_type not in _NUMBER_TYPES or place.stop > end:
            raise ValueError("the parts of an array do not fit together")


def _parts(file: IO[bytes], position: int, order: str) -> Iterator[tuple[int, slice]]:
    """The type and the place of each value from `position` on."""
    while True:
        tag, size = _words(file, position, order)
        end_of_tag = position + _TAG_BYTES
        if small_size := tag >> 16:  # a small value shares eight bytes with its tag
            start = position + _TAG_BYTES // 2
            yield tag & 0xFFFF, slice(start, start + small_size)
            position = end_of_tag
        else:
            yield tag, slice(end_of_tag, end_of_tag + size)
            position = end_of_tag + size + -size % _TAG_BYTES


def _words(file: IO[bytes], position: int, order: str) -> tuple[int, ...]:
    file.seek(position)
    raw = file.read(_TAG_BYTES)
    if len(raw) < _TAG_BYTES:
        raise ValueError("it ends within a variable")
    return struct.unpack(f"{order}II", raw)
