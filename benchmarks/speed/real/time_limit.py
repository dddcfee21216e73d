"""A time limit for a call that has none of its own."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import os
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection

from benchmarks.speed.bench import Run

UNFINISHED = Run(math.inf)


def within(limit_s: float, call: Callable[[], Run]) -> Run:
    """The call's run, or UNFINISHED. It runs in a fork, so it has the data without a copy."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_answer, args=(call, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit_s) else UNFINISHED
    except EOFError:
        raise RuntimeError("A measurement failed. Its own error is printed above.") from None
    finally:
        child.kill()
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)  # whatever the call started
        child.join()
        receiver.close()


def _answer(call: Callable[[], Run], sender: Connection) -> None:
    os.setsid()
    sender.send(call())
