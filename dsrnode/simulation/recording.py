"""`simulate --record`: every message on each link, as its receiver has it, and reading it back.

`FROM-TO.bin` is the messages end to end, each one msgpack value of the wire protocol.
`recording.json` has the version of that protocol, and names the files.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack
import msgspec

from dsrnode import files, limits
from dsrnode.errors import InputError
from dsrnode.link.codec import MalformedError, decode
from dsrnode.link.frames import PROTOCOL_VERSION
from dsrnode.link.messages import Message, code_of, read_message
from dsrnode.node.declarations import messages_between_nodes
from dsrnode.topology import Topology

INDEX_FILE = "recording.json"
_FORMAT = 1
_HELD_BYTES = 16 * limits.MIB  # over all links, before they are written


class _Index(msgspec.Struct):
    format: int
    protocol: int
    files: list[str]


class Recorder:
    """It replaces an earlier recording in the directory, and touches nothing else."""

    def __init__(self, directory: Path, topology: Topology) -> None:
        arcs = [arc for link in topology.links for arc in (link, link[::-1])]
        self._paths = {(start, end): directory / f"{start}-{end}.bin" for start, end in arcs}
        names = sorted(path.name for path in self._paths.values())
        if len({name.lower() for name in names}) < len(names):
            raise InputError("--record: two links would get one file. Use names without a hyphen.")
        self._held = {path: bytearray() for path in self._paths.values()}
        self._held_bytes = 0
        self._fault: InputError | None = None
        _clear(directory, names)
        index = _Index(_FORMAT, PROTOCOL_VERSION, names)
        files.write_text(directory / INDEX_FILE, json.dumps(msgspec.to_builtins(index), indent=1))

    def note(self, sender: str, receiver: str, payload: bytes) -> None:
        self._held.setdefault(self._paths[sender, receiver], bytearray()).extend(payload)
        self._held_bytes += len(payload)
        if self._held_bytes > _HELD_BYTES:
            self._write()

    def close(self) -> None:
        self._write()
        if self._fault:
            for path in self._paths.values():
                path.unlink(missing_ok=True)
            raise self._fault

    def _write(self) -> None:
        held, self._held, self._held_bytes = self._held, {}, 0
        try:
            for path, content in held.items() if self._fault is None else ():
                with path.open("ab") as file:
                    file.write(content)
        except OSError as error:
            self._fault = InputError(
                f"{path}: cannot be written: {error.strerror}. Give --record another place."
            )


def _clear(directory: Path, names: list[str]) -> None:
    earlier = _read_index(directory).files if (directory / INDEX_FILE).exists() else []
    for name in {*names} - {*earlier}:
        if (directory / name).exists():
            raise InputError(
                f"{directory / name}: is no part of a recording. Give --record another directory."
            )
    try:
        for path in directory.glob("*.bin"):
            if path.name in earlier:
                path.unlink()
    except OSError as error:
        raise InputError(f"{directory}: cannot be cleared: {error.strerror}.") from None


def _read_index(directory: Path) -> _Index:
    path = directory / INDEX_FILE
    try:
        return msgspec.json.decode(files.read_text(path, limits.TOPOLOGY_BYTES), type=_Index)
    except (msgspec.DecodeError, RecursionError):
        raise InputError(f"{path}: is damaged. Remove the recording, and make it again.") from None


def read_recording(path: Path) -> Iterator[Message]:
    """The messages of one link's file, in order."""
    if path.with_name(INDEX_FILE).is_file():
        index = _read_index(path.parent)
        if (index.format, index.protocol) != (_FORMAT, PROTOCOL_VERSION):
            raise InputError(
                f"{path}: was recorded with protocol {index.protocol}, and this release speaks "
                f"{PROTOCOL_VERSION}. Record it again."
            )
    kinds = {code_of(kind): kind for kind in messages_between_nodes()}
    count = 0
    try:
        for payload in _payloads(path):
            for value in contents_of(decode(payload)):
                count += 1
                yield read_message(value, kinds[value[0]])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError, msgpack.UnpackException):
        raise InputError(
            f"{path}: is damaged after {count:,} messages, or is no recording. "
            "Give a .bin file that `dsrnode simulate --record` wrote."
        ) from None


def _payloads(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file, path.open("rb") as again:
            unpacker = msgpack.Unpacker(file, max_buffer_size=2 * limits.MESSAGE_BYTES)
            while unpacker.tell() < path.stat().st_size:
                unpacker.skip()
                yield again.read(unpacker.tell() - again.tell())
    except OSError as error:
        raise files.unreadable(path, error) from None


def contents_of(value: Any) -> list[Any]:
    """An envelope starts with its channel, from 0 up, and holds a message or a bundle of them."""
    if type(value) is not list:
        raise MalformedError("no message")
    if value[0] < 0:
        return [value]
    content = value[1]
    return content if type(content[0]) is list else [content]
