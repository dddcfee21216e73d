"""How a node knows that a file has changed, without reading it."""

from __future__ import annotations

import time
from pathlib import Path
from typing import NamedTuple

# Two writes within one tick of a file system's clock get the same timestamp. Linux ticks at least
# every 10 ms; of the file systems that keep whole seconds, FAT is the coarsest.
_FINE_TICK_S, _COARSE_TICK_S = 0.02, 2.0


class Stamp(NamedTuple):
    inode: int
    size: int
    modified_ns: int
    changed_ns: int  # which no program can set back


def stamp_of(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def rest_of_tick_s(stamp: Stamp) -> float:
    """How long a further write could still leave this stamp as it is."""
    tick_s = _FINE_TICK_S if stamp.changed_ns % 10**9 else _COARSE_TICK_S
    age_s = (time.time_ns() - stamp.changed_ns) / 1e9
    return min(max(tick_s - age_s, 0), tick_s)  # a file server's clock may be ahead
