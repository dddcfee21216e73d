"""Makes sure that this process may open as many descriptors as its nodes need."""

from __future__ import annotations

import asyncio
import contextlib
import sys
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

from dsrnode import limits
from dsrnode.errors import InputError

_PER_NEIGHBOUR = 3  # a connection each way, and the mailbox of the socket that dials
_PER_HANDSHAKE = 2  # the two ends of its monitor
_PER_NODE = 13  # ZeroMQ's threads, the listener's sockets, a port held for it, and files
_SPARE = 32  # for imports, a client, and sockets that are still closing
_SHARED_HANDSHAKES = 8  # at once, among the nodes of one process

_turns: ContextVar[asyncio.Semaphore | None] = ContextVar("turns", default=None)


def provide_for_node(neighbours: int) -> None:
    if _turns.get() is None:  # otherwise `shared_by` has provided for all
        _provide(
            _PER_NODE + (_PER_NEIGHBOUR + _PER_HANDSHAKE) * neighbours,
            user=f"A node with {neighbours} neighbours",
            alternative="give it fewer neighbours",
        )


@contextlib.contextmanager
def shared_by(neighbour_counts: Sequence[int]) -> Iterator[None]:
    """For nodes that all run in this process, in tasks that the block starts."""
    links = sum(neighbour_counts) // 2
    _provide(
        _PER_NODE * len(neighbour_counts)
        + _PER_NEIGHBOUR * sum(neighbour_counts)
        + _PER_HANDSHAKE * _SHARED_HANDSHAKES,
        user=f"A network of {len(neighbour_counts)} nodes and {links} links in one process",
        alternative="choose a topology with fewer links, or use simulate",
    )
    token = _turns.set(asyncio.Semaphore(_SHARED_HANDSHAKES))
    try:
        yield
    finally:
        _turns.reset(token)


def turn_to_dial() -> contextlib.AbstractAsyncContextManager[None]:
    """Only on loopback do dialers take turns; elsewhere an absent host would hold up the rest."""
    return _turns.get() or contextlib.nullcontext()


def _provide(count: int, *, user: str, alternative: str) -> None:
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = _open_now() + count + _SPARE
    wanted = needed + count + limits.CLIENTS  # ample, where it costs nothing
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return
    for target in (wanted, needed):  # macOS has a ceiling below its hard limit
        allowed = target if hard == resource.RLIM_INFINITY else min(target, hard)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))
            soft = max(soft, allowed)
    if soft < needed:
        raise InputError(
            f"{user} needs {needed:,} open files, and the system allows {soft:,}. Raise the hard "
            f"limit (ulimit -Hn, LimitNOFILE in systemd, --ulimit nofile in Docker), or "
            f"{alternative}."
        )


def _open_now() -> int:
    try:
        return len(list(Path("/dev/fd").iterdir()))
    except OSError:
        return 0
