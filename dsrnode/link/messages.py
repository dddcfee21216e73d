"""Typed messages. Everything that a node sends above the link is one of these.

A class declares its message once: its name, its meaning (the first paragraph of its docstring)
and its fields. On the wire it is a list: a code for the class, then the fields in order, less
any at the end that have their defaults. docs/privacy.md lists them all, and a test keeps it so.
"""

from __future__ import annotations

import zlib
from typing import Any, TypeVar, get_args

import msgspec
import numpy as np

from dsrnode.link.codec import Encodable, MalformedError
from dsrnode.problems.arrays import Array

M = TypeVar("M", bound="Message")
R = TypeVar("R", bound="Record")

_CODES = 1 << 16  # a code then takes three bytes; a test keeps the classes' codes apart


def _code_of(qualified_name: str) -> int:
    return zlib.crc32(qualified_name.encode()) % _CODES


class Record(msgspec.Struct, frozen=True, array_like=True, forbid_unknown_fields=True):
    """Named fields within a message."""


class Message(Record, frozen=True, tag=_code_of):
    """Renaming a subclass, or changing its fields, changes the protocol.

    A small message that crosses every link may set its own code, as in `tag=-1`. Those from -1 to
    -32 take one byte, and no name gives them.
    """


def code_of(kind: type[Message]) -> int:
    code = kind.__struct_config__.tag
    assert isinstance(code, int)
    return code


def read_message(value: Any, *kinds: type[M]) -> M:
    """What `codec.decode` gave, as whichever of these messages it is."""
    code = value[0] if type(value) is list and value else None
    for kind in kinds:
        if type(code) is int and code == code_of(kind):
            return read_value(value, kind)
    wanted = " or ".join(kind.__name__ for kind in kinds)
    raise MalformedError(f"another message came in place of {wanted}")


def read_value(value: Any, kind: type[R]) -> R:
    """What `codec.decode` gave, as this record. Each field is checked."""
    try:
        return msgspec.convert(value, kind, dec_hook=_read_field)
    except (msgspec.ValidationError, OverflowError) as error:
        raise MalformedError(f"a bad {kind.__name__}: {error}") from None


def narrow(indices: Array) -> Array:
    """Indices in the smallest type that holds them, to send."""
    least, largest = int(indices.min(initial=0)), int(indices.max(initial=0))
    return indices.astype(np.min_scalar_type(min(least, -largest - 1) if least < 0 else largest))


def _read_field(kind: Any, value: Any) -> Any:
    """For the types that msgspec does not know. It checks the class of what is returned."""
    if kind is complex:
        return complex(value) if type(value) in (int, float) else value
    if isinstance(value, np.ndarray):
        are_indices = get_args(kind)[1:] == (np.dtype[np.intp],)
        if are_indices and (value.dtype.kind not in "iu" or value.ndim != 1):
            raise ValueError("indices must be a list of whole numbers")
    if isinstance(kind, type) and issubclass(kind, Encodable):
        return kind.from_wire(value)
    return value
