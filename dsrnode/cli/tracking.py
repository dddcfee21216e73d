"""feed and follow: the commands around a standing job."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import json
import math
import signal
import sys
import threading
import time
from collections.abc import AsyncIterator, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from dsrnode.cli import reports
from dsrnode.cli.nodes import ask_node
from dsrnode.cli.options import DEFAULT_CONFIG, AddressFlag, ConfigFlag, address_of
from dsrnode.errors import InputError

if TYPE_CHECKING:
    from dsrnode.config.node_file import Config
    from dsrnode.problems.job import Job
    from dsrnode.problems.result import Result
    from dsrnode.topology.addresses import Address

_WRITE_INTERVAL_S = 1.0  # of --out, so that a slow disk cannot hold up the lines
_WARNING_INTERVAL_S = 60.0  # a site that is always late must not fill its log


def feed(
    config: ConfigFlag = DEFAULT_CONFIG,
    no_skip: Annotated[
        bool, typer.Option("--no-skip", help="Wait while the node's queue is full, as for a file.")
    ] = False,
    address: AddressFlag = None,
) -> None:
    """Give a node its readings from stdin, for the job of `dsrnode submit --track`.

    \b
    Each line is a frame: its number, then a reading for each of this node's rows.
    0, 1.25, -0.3, 0.8
    1, 1.27, nan, 0.7

    A bad line is reported and left out, and the exit code is then 2.
    """
    from dsrnode.config.node_file import read_own_config

    if sys.stdin is None:
        raise InputError("stdin is closed. Pipe the frames in, one to a line.")
    bad_lines: list[int] = []
    with contextlib.suppress(asyncio.CancelledError, KeyboardInterrupt):
        feeding = _feed(read_own_config(config), address_of(address), not no_skip, bad_lines)
        ask_node(_ended_by_sigterm(feeding))
    raise typer.Exit(2 if bad_lines else 0)


def follow(
    config: ConfigFlag = DEFAULT_CONFIG,
    out: Annotated[Path | None, typer.Option(help="Keep the latest x here.")] = None,
    address: AddressFlag = None,
) -> None:
    """Print a JSON line for each frame of the standing job. Ctrl-C leaves the job standing."""
    from dsrnode.config.node_file import read_own_config
    from dsrnode.data.write import check_output

    if out:
        check_output(out)
    show_frames(read_own_config(config), address_of(address), out)


def show_frames(
    config: Config, address: Address | None, out: Path | None, job: Job | None = None
) -> NoReturn:
    """Follow the standing job until it ends. A `job` is submitted, and cancelled by a signal."""
    from dsrnode.daemon import tracking_client

    printer = _FramePrinter(out)
    following = tracking_client.follow(config, address, printer.show, say, job)
    try:
        ending = ask_node(_ended_by_sigterm(following))
    except (asyncio.CancelledError, KeyboardInterrupt):
        raise typer.Exit(0) from None
    finally:
        printer.write()
    raise typer.Exit(show_ending(ending))


def show_ending(ending: Result) -> int:
    """Gives the exit code. A standing job that was told to end has done its work."""
    from dsrnode.node.job_queue import CANCELLED, TIME_LIMIT

    counts = ending.details
    tally = (
        f" {counts['solved']:,} frames were solved, and {counts['skipped']:,} skipped."
        if counts
        else ""
    )
    say(f"{ending.status}: {ending.reason}{tally}")
    is_planned = ending.status == "stopped" and ending.reason.startswith((CANCELLED, TIME_LIMIT))
    return 0 if is_planned else 1


def frame_line(result: Result) -> str:
    """A result with x's nonzeros, whose `values` take the place of the count of that name."""
    from dsrnode.problems.result import to_plain

    assert result.x is not None
    (support,) = result.x.nonzero()
    fields = result.to_dict() | {"values_sent": result.values}
    fields |= {"support": support.tolist(), "values": to_plain(result.x[support])}
    return json.dumps(fields, allow_nan=False)


class _FramePrinter:
    def __init__(self, out: Path | None) -> None:
        self._out = out
        self._unwritten: Result | None = None
        self._written_at = -math.inf

    def show(self, result: Result) -> None:
        print(frame_line(result), flush=True)
        if self._out is None:
            return
        was_due, self._unwritten = self._unwritten is not None, result
        if not was_due:
            wait_s = max(self._written_at + _WRITE_INTERVAL_S - time.monotonic(), 0)
            asyncio.get_running_loop().call_later(wait_s, self.write)

    def write(self) -> None:
        from dsrnode.results.outputs import write_result

        result, self._unwritten, self._written_at = self._unwritten, None, time.monotonic()
        if self._out and result:
            try:
                write_result(result, self._out)
            except InputError as error:  # a full disk must not end the job
                say(f"warning: {error}")


def say(text: str) -> None:
    print(reports.printable(text), file=sys.stderr, flush=True)


async def _ended_by_sigterm(work: Coroutine[Any, Any, Any]) -> Any:
    """As Ctrl-C ends it, for a command that a service manager runs."""
    task = asyncio.current_task()
    assert task is not None
    with contextlib.suppress(NotImplementedError, RuntimeError):  # on Windows, or in a thread
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    return await work


async def _feed(
    config: Config, address: Address | None, may_skip: bool, bad_lines: list[int]
) -> None:
    """`bad_lines` gets the number of the latest."""
    from dsrnode.cli.frame_lines import read_frame
    from dsrnode.daemon.tracking_client import Feeder

    numbers, warned_at = itertools.count(1), -math.inf
    async with contextlib.aclosing(Feeder(config, address, say)) as feeder:
        await feeder.connect()
        async for line in _lines_of_stdin():
            number = next(numbers)
            try:
                if (given := read_frame(line)) is None:
                    continue
                is_in_time = await feeder.feed(
                    given.frame,
                    given.readings,
                    may_skip=may_skip,
                    may_be_padded=given.ends_in_separator,
                )
            except InputError as error:
                say(f"error: stdin, line {number}: {error}")
                bad_lines[:] = [number]
                continue
            if not is_in_time and time.monotonic() > warned_at + _WARNING_INTERVAL_S:
                warned_at = time.monotonic()
                say(f"warning: stdin, line {number}: the job is already past frame {given.frame}.")


async def _lines_of_stdin() -> AsyncIterator[bytes]:
    """A thread reads, so that the link stays alive while a sensor is silent."""
    from dsrnode.cli.frame_lines import lines_of

    loop, is_wanted = asyncio.get_running_loop(), threading.Semaphore()
    lines: asyncio.Queue[bytes | None] = asyncio.Queue()
    # A reader of its own: Python cannot exit while a thread holds the lock of sys.stdin.
    stream = open(0, "rb", closefd=False)  # noqa: SIM115

    def read() -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            try:
                for line in lines_of(stream):
                    is_wanted.acquire()
                    loop.call_soon_threadsafe(lines.put_nowait, line)
            finally:
                loop.call_soon_threadsafe(lines.put_nowait, None)

    threading.Thread(target=read, daemon=True).start()
    while (line := await lines.get()) is not None:
        is_wanted.release()
        yield line
