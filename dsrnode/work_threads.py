"""Long work, off the event loop. A thread cannot be cancelled: it runs on after its caller."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from dsrnode import abandonment

T = TypeVar("T")

# Work that still runs though its caller was cancelled, and that caller's loop.
_abandoned: dict[Future[Any], asyncio.AbstractEventLoop] = {}


async def run_in_thread(function: Callable[..., T], *arguments: Any, alone: bool = True) -> T:
    """Like `asyncio.to_thread`, but if `alone`, never beside work that this loop has abandoned.

    That work may be inside a user's operator, which need not bear two calls at once. The loop
    can close without waiting for it. Python's exit does wait, or it would abort a thread in C++.
    """
    loop = asyncio.get_running_loop()
    while alone and (earlier := _abandoned_by(loop)):
        await asyncio.wait([_ending(work) for work in earlier])
    is_abandoned = threading.Event()

    def run() -> T:
        abandonment.abandoned.set(is_abandoned)
        return function(*arguments)

    work = _start(run, daemon=False)
    try:
        await _ending(work)
    except asyncio.CancelledError:
        is_abandoned.set()
        _abandoned[work] = loop
        work.add_done_callback(_abandoned.pop)
        raise
    return work.result()


async def run_detached(function: Callable[..., T], *arguments: Any) -> T:
    """For a blocking system call, which waits for nothing and which nothing waits for."""
    work = _start(lambda: function(*arguments), daemon=True)
    await _ending(work)
    return work.result()


def wait_for_work(loop: asyncio.AbstractEventLoop) -> None:
    """Block until all that `loop` abandoned has ended."""
    concurrent.futures.wait(_abandoned_by(loop))


def _abandoned_by(loop: asyncio.AbstractEventLoop) -> list[Future[Any]]:
    return [work for work, owner in _abandoned.copy().items() if owner is loop]


def _start(function: Callable[[], T], *, daemon: bool) -> Future[T]:
    work: Future[T] = Future()

    def run() -> None:
        try:
            work.set_result(function())
        except Exception as error:
            work.set_exception(error)
        except BaseException as error:  # others wait for this work to end, however it does
            work.set_exception(RuntimeError(repr(error)))

    threading.Thread(target=run, daemon=daemon).start()
    return work


def _ending(work: Future[Any]) -> asyncio.Future[None]:
    """Done when the work is, however it went."""
    loop = asyncio.get_running_loop()
    ending: asyncio.Future[None] = loop.create_future()

    def settle() -> None:
        if not ending.done():
            ending.set_result(None)

    def tell_loop(_: object) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(settle)

    work.add_done_callback(tell_loop)
    return ending
