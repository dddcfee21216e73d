"""Where a node keeps the bytes of its checkpoint."""

from __future__ import annotations

from pathlib import Path
from typing import Protocol

from dsrnode import files, limits
from dsrnode.errors import InputError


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
