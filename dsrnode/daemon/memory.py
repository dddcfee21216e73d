"""The memory of a node's process: how it is allocated, and how much it came to."""

from __future__ import annotations

import ctypes
import sys
from pathlib import Path

from dsrnode.limits import MIB

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _PR_SET_THP_DISABLE = -1, -3, 41


def reuse_freed_memory() -> None:
    """Take fewer page faults, which otherwise cost a seventh of a solve.

    It is for the whole process, so not for nodes that live inside a user's program.
    """
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None)
    # Each round frees the arrays that the next one needs again; glibc would hand them back.
    if hasattr(libc, "mallopt"):
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * MIB)
        libc.mallopt(_M_TRIM_THRESHOLD, 64 * MIB)
    # Clearing a fresh huge page takes longer than the few passes over it save.
    libc.prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def peak_memory_bytes() -> int | None:
    """This process's highest resident memory, where the system tells it."""
    if sys.platform == "linux":
        # getrusage would count the memory of whichever program started this one.
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return None
