"""Values to msgpack and back. Arrays travel as dtype, shape and little-endian bytes."""

from __future__ import annotations

import math
import struct
from abc import ABC, abstractmethod
from typing import Any, Self

import msgpack
import msgspec
import numpy as np

from dsrnode import limits

_ARRAY, _COMPLEX = 1, 2
# A dtype's position here is its code on the wire.
_DTYPES = tuple(
    map(np.dtype, "<f8 <f4 <f2 <c16 <c8 <i8 <i4 <i2 i1 <u8 <u4 <u2 u1 ?".split())  # noqa: SIM905
)
_DTYPE_CODES = {dtype: code for code, dtype in enumerate(_DTYPES)}
_SHAPES = [struct.Struct(f"<BB{count}I") for count in range(limits.ARRAY_DIMENSIONS + 1)]
_COMPLEX_PARTS = struct.Struct("<dd")
_NUMBERS = (float, int, complex, np.number)
_SCALARS = (int, float, str)
_NUMBERS_IN_SCALAR = {float: 1, int: 1, bool: 0, str: 0, bytes: 0, type(None): 0}


class MalformedError(ValueError):
    """Bytes that no correct peer would send."""


class Encodable(ABC):
    """A field of a message that has its own form on the wire."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many numbers it holds."""

    @abstractmethod
    def to_wire(self) -> Any: ...

    @classmethod
    @abstractmethod
    def from_wire(cls, value: Any) -> Self:
        """Raises `ValueError` for a value that `to_wire` does not give."""


def encode(value: Any) -> tuple[bytes, int]:
    """The bytes of `value`, and how many numbers it holds."""
    return msgpack.packb(value, default=_pack_extension), count_numbers(value)


def decode(payload: bytes) -> Any:
    items_left = limits.CONTAINER_ITEMS

    def count_items(container: Any) -> Any:
        # A byte of input can cost 60 of memory, so the size of a message alone bounds nothing.
        nonlocal items_left
        items_left -= len(container) + 1
        if items_left < 0:
            raise MalformedError("too many items")
        return container

    counter = count_items if len(payload) > limits.CONTAINER_ITEMS else None
    try:
        value = msgpack.unpackb(
            payload,
            ext_hook=_unpack_extension,
            list_hook=counter,
            object_hook=counter,
            max_str_len=limits.TEXT_BYTES,
            max_array_len=min(len(payload), limits.CONTAINER_ITEMS),
            max_map_len=min(len(payload), limits.CONTAINER_ITEMS),
        )
    except (ValueError, TypeError, IndexError, struct.error, msgpack.UnpackException) as error:
        raise MalformedError(str(error) or type(error).__name__) from None
    _check_nesting([value], limits.NESTING_DEPTH)
    return value


def _check_nesting(items: Any, levels_left: int) -> None:
    if levels_left < 0:
        raise MalformedError("nested too deeply")
    for item in items:
        if type(item) is list:
            _check_nesting(item, levels_left - 1)
        elif type(item) is dict:
            _check_nesting(item.values(), levels_left - 1)
        elif type(item) is msgpack.Timestamp:  # the one extension that msgpack decodes by itself
            raise MalformedError("unknown extension")


def count_numbers(value: Any) -> int:
    if (count := _NUMBERS_IN_SCALAR.get(type(value))) is not None:  # most values, and quickly
        return count
    if isinstance(value, list | tuple):
        return sum(map(count_numbers, value))
    if isinstance(value, msgspec.Struct):
        return sum(map(count_numbers, _fields_to_send(value)))
    if isinstance(value, dict):
        return sum(map(count_numbers, value.values()))
    if isinstance(value, np.ndarray | Encodable):
        return value.size
    return isinstance(value, _NUMBERS)


def _fields_to_send(record: msgspec.Struct) -> list[Any]:
    """Less any at the end that have their defaults."""
    fields = list(msgspec.structs.astuple(record))
    for default in reversed(record.__struct_defaults__):
        if not _is_default(fields[-1], default):
            break
        fields.pop()
    return fields


def _is_default(field: Any, default: Any) -> bool:
    if field is default:
        return True
    if isinstance(field, _SCALARS) and isinstance(default, _SCALARS):
        return field == default and _is_negative_zero(field) == _is_negative_zero(default)
    return False


def _is_negative_zero(field: Any) -> bool:
    return field == 0 and math.copysign(1, field) < 0


def _shortened(field: Any) -> Any:
    """A float that is a whole number takes far fewer bytes as one. Its field's type restores it."""
    is_whole = type(field) is float and field.is_integer() and abs(field) < 2**31
    return int(field) if is_whole and not _is_negative_zero(field) else field


def _pack_record(record: msgspec.Struct) -> list[Any]:
    fields = [_shortened(field) for field in _fields_to_send(record)]
    code = record.__struct_config__.tag
    return fields if code is None else [code, *fields]


def _pack_extension(value: Any) -> Any:
    if isinstance(value, msgspec.Struct):
        return _pack_record(value)
    if isinstance(value, Encodable):
        return value.to_wire()
    if isinstance(value, np.ndarray):
        code = _DTYPE_CODES.get(value.dtype)
        if code is None:
            value = value.astype(value.dtype.newbyteorder("<"))
            code = _DTYPE_CODES[value.dtype]
        header = _SHAPES[value.ndim].pack(code, value.ndim, *value.shape)
        return msgpack.ExtType(_ARRAY, header + value.tobytes())
    if isinstance(value, complex):
        return msgpack.ExtType(_COMPLEX, _COMPLEX_PARTS.pack(value.real, value.imag))
    if isinstance(value, np.generic):
        return _pack_extension(complex(value)) if value.dtype.kind == "c" else value.item()
    raise TypeError(f"cannot send a {type(value).__name__}")


def _unpack_extension(code: int, data: bytes) -> Any:
    if code == _COMPLEX:
        return complex(*_COMPLEX_PARTS.unpack(data))
    if code != _ARRAY:
        raise MalformedError(f"unknown extension {code}")
    header = _SHAPES[data[1]]
    dtype_code, _, *shape = header.unpack_from(data)
    dtype = _DTYPES[dtype_code]
    if math.prod(shape) * dtype.itemsize != len(data) - header.size:
        raise MalformedError("an array's shape does not match its bytes")
    # The slice is a fresh buffer, and so aligned as BLAS wants it.
    return np.ndarray(shape, dtype, data[header.size :])
