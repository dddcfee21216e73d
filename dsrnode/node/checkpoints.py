"""Checkpoints: the latest in memory, and a copy on disk tied to the job and the data."""

from __future__ import annotations

import enum
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from dsrnode import files, limits
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.link.codec import MalformedError, decode, encode
from dsrnode.methods.task import Task
from dsrnode.node.tickets import digest
from dsrnode.problems.arrays import Array

_MAGIC = b"dsrnode checkpoint "
_HEADER_1, _HEADER_2 = _MAGIC + b"1\n", _MAGIC + b"2\n"
_CHECKSUM_BYTES = 4


class CheckpointStore(Protocol):
    """A place for one blob that outlives the node. Failures are `InputError`s."""

    def holds_something(self) -> bool: ...

    def read(self) -> bytes: ...

    def write(self, content: bytes) -> None: ...

    def clear(self) -> None: ...


class FileCheckpointStore:
    def __init__(self, path: Path) -> None:
        self._path = path

    def __str__(self) -> str:
        return str(self._path)

    def holds_something(self) -> bool:
        return self._path.is_file()

    def read(self) -> bytes:
        try:
            with self._path.open("rb") as file:
                return file.read(min(self._path.stat().st_size, limits.MESSAGE_BYTES))
        except OSError as error:
            raise files.unreadable(self._path, error) from None

    def write(self, content: bytes) -> None:
        with files.atomic_write(self._path, private=True) as file:
            file.write(content)

    def clear(self) -> None:
        try:
            self._path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{self._path}: cannot be removed: {error.strerror}.") from None


@dataclass(frozen=True)
class Setting:
    """What a checkpoint was made for."""

    job_key: str
    shape: str  # of the whole A, as "ROWSxCOLUMNS"
    layout: str  # what else gives the state's arrays their length and meaning at this node
    data_version: int  # of the whole network


def setting_of(task: Task, job_key: str, data_version: int) -> Setting:
    share = task.share
    layout = {
        "partition": share.partition,
        "first_column": task.first_column,
        "width": share.matrix.shape[1],
        "names": share.column_names,
        "right_hand_sides": share.measurements.shape[1:],
        "is_complex": bool(task.is_complex),
    }
    shape = f"{task.rows}x{task.columns}"
    return Setting(job_key, shape, digest(ascii(layout).encode()), data_version)


class Fit(enum.IntEnum):
    """How a checkpoint suits a job, from best to worst."""

    SAME_DATA = 0
    FORMAT_1 = 1  # it suits this node's data, and does not name the others'
    OTHER_DATA = 2
    UNUSABLE = 3  # its entries may stand for other columns than the job's


@dataclass(frozen=True)
class Record:
    """A method's state, and what it was made for."""

    setting: Setting
    iteration: int
    state: dict[str, Any]
    fingerprint: Array | None = None  # format 1 has this in place of a layout and a data version

    def fit(self, setting: Setting, own_fingerprint: Array | None) -> Fit:
        if self.setting.shape != setting.shape:
            return Fit.UNUSABLE
        if self.fingerprint is not None:
            assert own_fingerprint is not None
            # Loose enough for another BLAS or thread count; each row is [number, its scale].
            change, scale = abs(self.fingerprint - own_fingerprint), abs(own_fingerprint[:, 1:])
            return Fit.UNUSABLE if (change > 1e-9 * scale).any() else Fit.FORMAT_1
        if self.setting.layout != setting.layout:
            return Fit.UNUSABLE
        return Fit.SAME_DATA if self.setting == setting else Fit.OTHER_DATA


def fingerprint(share: Share) -> Array:
    """The few numbers by which format 1 knew a share. They show its layout, but not each change."""
    rows, columns = share.matrix.shape
    probe = np.cos(np.arange(rows) ** 1.5)
    image = share.matrix.apply(np.cos(np.arange(columns) ** 1.5))
    b = share.measurements
    pairs = [(np.sum(probe @ vector), np.linalg.norm(vector)) for vector in (image, b)]
    return np.array([(rows, rows), (columns, columns), *pairs], dtype=complex)


def pack_checkpoint(record: Record) -> bytes:
    # The version is text because a sum over many nodes may outgrow the codec's integers.
    setting = vars(record.setting) | {"data_version": f"{record.setting.data_version:x}"}
    body, _ = encode({**setting, "iteration": record.iteration, "state": record.state})
    return _HEADER_2 + _checksum(body) + body


def unpack_checkpoint(content: bytes) -> Record:
    """The message of its `InputError` finishes a sentence, and holds nothing private."""
    header, rest = content[: len(_HEADER_2)], content[len(_HEADER_2) :]
    checksum, body = rest[:_CHECKSUM_BYTES], rest[_CHECKSUM_BYTES:]
    if header.startswith(_MAGIC) and header not in (_HEADER_1, _HEADER_2):
        raise InputError("is in a format that this release does not know")
    try:
        if not header.startswith(_MAGIC) or checksum != _checksum(body):
            raise MalformedError
        return _record_1(decode(body)) if header == _HEADER_1 else _record_2(decode(body))
    except (ValueError, TypeError, KeyError):
        raise InputError("is damaged") from None


def _record_1(fields: list[Any]) -> Record:
    key_and_shape, saved_fingerprint, iteration, state = fields
    job_key, _, shape = key_and_shape.rpartition(" ")
    setting = Setting(job_key, shape, layout="", data_version=0)
    return Record(setting, iteration, state, saved_fingerprint)


def _record_2(fields: dict[str, Any]) -> Record:
    data_version = int(fields["data_version"], 16)
    setting = Setting(fields["job_key"], fields["shape"], fields["layout"], data_version)
    return Record(setting, fields["iteration"], fields["state"])


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little")
