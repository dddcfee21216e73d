"""A checkpoint as bytes: a line that names the format, a CRC-32, and the fields in msgpack."""

from __future__ import annotations

import zlib
from typing import Any

from dsrnode.errors import InputError
from dsrnode.link.codec import MalformedError, decode, encode
from dsrnode.node.checkpoints.saved_state import SavedState, Setting

_MAGIC = b"dsrnode checkpoint "
_HEADER_1, _HEADER_2 = _MAGIC + b"1\n", _MAGIC + b"2\n"
_CHECKSUM_BYTES = 4


def pack_checkpoint(saved: SavedState) -> bytes:
    # The version is text because a sum over many nodes may outgrow the codec's integers.
    setting = vars(saved.setting) | {"data_version": f"{saved.setting.data_version:x}"}
    body, _ = encode({**setting, "iteration": saved.iteration, "state": saved.state})
    return _HEADER_2 + _checksum(body) + body


def unpack_checkpoint(content: bytes) -> SavedState:
    """The message of its `InputError` finishes a sentence, and holds nothing private."""
    header, rest = content[: len(_HEADER_2)], content[len(_HEADER_2) :]
    checksum, body = rest[:_CHECKSUM_BYTES], rest[_CHECKSUM_BYTES:]
    if header.startswith(_MAGIC) and header not in (_HEADER_1, _HEADER_2):
        raise InputError("is in a format that this release does not know")
    try:
        if not header.startswith(_MAGIC) or checksum != _checksum(body):
            raise MalformedError
        return _read_format_1(decode(body)) if header == _HEADER_1 else _read_format_2(decode(body))
    except (ValueError, TypeError, KeyError):
        raise InputError("is damaged") from None


def _read_format_1(fields: list[Any]) -> SavedState:
    key_and_shape, saved_fingerprint, iteration, state = fields
    job_key, _, shape = key_and_shape.rpartition(" ")
    setting = Setting(job_key, shape, layout="", data_version=0)
    return SavedState(setting, iteration, state, saved_fingerprint)


def _read_format_2(fields: dict[str, Any]) -> SavedState:
    data_version = int(fields["data_version"], 16)
    setting = Setting(fields["job_key"], fields["shape"], fields["layout"], data_version)
    return SavedState(setting, fields["iteration"], fields["state"])


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")
