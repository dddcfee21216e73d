"""Maps parts of files so that a program that rewrites them cannot kill this process.

Reading a mapped page that is no longer in its file is a bus error. So a small file is copied, and a
large one is mapped under a Linux read lease: whoever opens it for writing waits until it is let go.
"""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import os
import signal
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any

import numpy as np

from dsrnode import files, limits
from dsrnode.data.checks import check_fits
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array

if sys.platform == "linux":
    import fcntl

COPIED_FILE_BYTES = 32 * limits.MIB  # copying this much takes about as long as a few products
_MAP_FIXED = 0x10  # which the mmap module does not name

_kept: ContextVar[list[Mapping] | None] = ContextVar("kept", default=None)


class Mapping:
    """Pages of a file that are in use for as long as their share is."""

    def __init__(self, path: Path, pages: mmap.mmap, leased: IO[bytes] | None) -> None:
        self.path = path
        self.is_leased = leased is not None
        self._pages = pages
        self._descriptor = os.dup(leased.fileno()) if leased else None

    def has_waiting_writer(self) -> bool:
        return self._descriptor is not None and not _holds_lease(self._descriptor)

    def release(self) -> None:
        """Let writers have the file. A thread that is still in a product reads zeros from now."""
        if self._descriptor is not None:
            _replace_with_zeros(self._pages)
            _drop_lease(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = None


@contextlib.contextmanager
def kept_in(mappings: list[Mapping]) -> Iterator[None]:
    """Protect what this thread maps. The caller must watch `mappings` for writers that wait."""
    token = _kept.set(mappings)
    try:
        yield
    finally:
        _kept.reset(token)


def file_bytes(path: Path, start: int, length: int) -> Array:
    """Read-only bytes of a file."""
    kept = _kept.get()
    try:
        with path.open("rb") as file:
            if kept is None:  # nobody would answer a writer
                return _as_bytes(_map(file, start, length), length)
            if os.fstat(file.fileno()).st_size <= COPIED_FILE_BYTES:
                return _copy(file, path, start, length)
            try:
                is_leased = _take_lease(file.fileno())
            except BlockingIOError:  # it is open for writing already
                return _copy(file, path, start, length)
            pages = _map(file, start, length)
            if is_leased and not _holds_lease(file.fileno()):  # a slow disk may outlast a lease
                raise changed_while_read(path)
            kept.append(Mapping(path, pages, file if is_leased else None))
            return _as_bytes(pages, length)
    except OSError as error:
        raise files.unreadable(path, error) from None
    except InputError:
        raise
    except ValueError:  # mmap found the file shorter than its header said
        raise changed_while_read(path) from None


def _map(file: IO[bytes], start: int, length: int) -> mmap.mmap:
    slack = start % mmap.ALLOCATIONGRANULARITY
    options: dict[str, Any] = {"access": mmap.ACCESS_READ}
    if hasattr(mmap, "MAP_POPULATE"):
        options = {"flags": mmap.MAP_SHARED | mmap.MAP_POPULATE, "prot": mmap.PROT_READ}
    return mmap.mmap(file.fileno(), slack + length, offset=start - slack, **options)


def _as_bytes(pages: mmap.mmap, length: int) -> Array:
    return np.frombuffer(pages, np.uint8, offset=len(pages) - length)


def _copy(file: IO[bytes], path: Path, start: int, length: int) -> Array:
    check_fits(length, str(path))
    file.seek(start)
    content = np.fromfile(file, np.uint8, length)
    if len(content) < length:
        raise changed_while_read(path)
    content.flags.writeable = False
    return content


def changed_while_read(path: Path) -> InputError:
    return InputError(f"{path}: changed while it was read. Try again once it is complete.")


def _take_lease(descriptor: int) -> bool:
    """Linux grants one to the file's owner, on a local file system."""
    if sys.platform != "linux":
        return False
    try:
        # The usual signal for a waiting writer ends the process. This one is ignored.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


def _holds_lease(descriptor: int) -> bool:
    """False from the moment that a writer asks for the file."""
    return fcntl.fcntl(descriptor, fcntl.F_GETLEASE) == fcntl.F_RDLCK


def _drop_lease(descriptor: int) -> None:
    with contextlib.suppress(OSError):  # the kernel has taken it back already
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)


def _replace_with_zeros(pages: mmap.mmap) -> None:
    """In one step and at the same address, so that every array on `pages` stays safe to read."""
    system_mmap = ctypes.CDLL(None, use_errno=True).mmap
    system_mmap.restype = ctypes.c_void_p
    address = np.frombuffer(pages, np.uint8).ctypes.data
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
    where, size, offset = ctypes.c_void_p(address), ctypes.c_size_t(len(pages)), ctypes.c_long(0)
    if system_mmap(where, size, mmap.PROT_READ, flags, -1, offset) != address:
        raise OSError(ctypes.get_errno(), "a mapped file could not be let go")
