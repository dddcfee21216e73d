"""Runs a coroutine to its end, for a command or a Python call that is not itself a coroutine."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from dsrnode.work_threads import wait_for_work

T = TypeVar("T")


def run_on_own_loop(
    work: Coroutine[Any, Any, T],
    make_loop: Callable[[], asyncio.AbstractEventLoop] = asyncio.SelectorEventLoop,
) -> T:
    """The loop gets a thread if the caller has one running, as in Jupyter.

    It is a selector loop on every system, since ZeroMQ's sockets need `add_reader`.
    """
    loop = make_loop()
    try:
        if _has_running_loop():
            return _run_in_thread(work, loop)
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.run(work)
    finally:
        wait_for_work(loop)  # the caller's operator must be at rest when the call returns


def _has_running_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _run_in_thread(work: Coroutine[Any, Any, T], loop: asyncio.AbstractEventLoop) -> T:
    task = loop.create_task(work)
    ended = threading.Event()

    def run() -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                runner.run(asyncio.wait([task]))
        finally:
            ended.set()

    threading.Thread(target=run, daemon=True).start()
    try:
        ended.wait()
    except KeyboardInterrupt:
        loop.call_soon_threadsafe(task.cancel)
        ended.wait()
        raise
    return task.result()
