"""The frames of a link. Each is one msgpack array: protocol version, kind, then its fields."""

from __future__ import annotations

from typing import Any

import msgpack

from dsrnode import limits
from dsrnode.link.codec import MalformedError

PROTOCOL_VERSION = 2
_VERSION_BYTE = msgpack.packb(PROTOCOL_VERSION)

HELLO = 0  # my id, your id as I last heard it, whether I hold that session open
DATA = 1  # session, frames received, this frame's number, chunk, whether more chunks follow
STATUS = 2  # session, frames received, frames sent, resends made, whether I want a status back
RESEND = 3  # session, frames received, your resends as I last heard
GOODBYE = 4  # session, frames received

_FIELD_TYPES = {
    HELLO: (int, int, bool),
    DATA: (int, int, int, bytes, bool),
    STATUS: (int, int, int, int, bool),
    RESEND: (int, int, int),
    GOODBYE: (int, int),
}


class OversizedError(MalformedError):
    """A frame or a message past its limit."""


class VersionError(MalformedError):
    """A frame of another version of the protocol."""

    def __init__(self, version: int) -> None:
        super().__init__(f"it speaks protocol {version}, this node {PROTOCOL_VERSION}")
        self.version = version


def is_bad_arrival(error: Exception) -> bool:
    """For an error in a session, where only sending can meet the limit on a message's size."""
    return isinstance(error, MalformedError) and not isinstance(error, OversizedError)


def pack(kind: int, *fields: Any) -> bytes:
    frame: bytes = msgpack.packb((PROTOCOL_VERSION, kind, *fields))
    return frame


def other_version(frame: bytes) -> int | None:
    """The frame's version, if it is not ours. Quick for one that is."""
    if frame[1:2] != _VERSION_BYTE:
        try:
            unpack(frame)
        except MalformedError as error:
            return error.version if isinstance(error, VersionError) else None
    return None


def unpack(frame: bytes) -> tuple[int, list[Any]]:
    if len(frame) > limits.FRAME_BYTES:
        raise OversizedError(f"a frame of {len(frame)} bytes")
    try:
        version, kind, *fields = msgpack.unpackb(
            frame, max_array_len=16, max_map_len=0, max_str_len=64, max_ext_len=0
        )
    except (ValueError, TypeError, msgpack.UnpackException):
        raise MalformedError("not a frame") from None
    if type(version) is not int or type(kind) is not int:
        raise MalformedError("not a frame")
    if version != PROTOCOL_VERSION:
        raise VersionError(version)
    if tuple(map(type, fields)) != _FIELD_TYPES.get(kind):
        raise MalformedError("wrong fields")
    return kind, fields
