"""Lets work that nobody waits for any more end early, between two calls of a user's code."""

from __future__ import annotations

import threading
from contextvars import ContextVar

abandoned: ContextVar[threading.Event] = ContextVar("abandoned")  # of the current thread's work


class AbandonedError(BaseException):
    """Not an `Exception`, so that no handler takes it for a failure of the user's code."""


def stop_if_abandoned() -> None:
    if (flag := abandoned.get(None)) and flag.is_set():
        raise AbandonedError
