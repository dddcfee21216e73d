"""The watch command."""

from __future__ import annotations

import contextlib
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsrnode.cli.options import AddressFlag, address_of
from dsrnode.errors import InputError
from dsrnode.topology.addresses import LAST_PORT, LOOPBACK, Address

if TYPE_CHECKING:
    from dsrnode.config.node_file import Config
    from dsrnode.problems.arrays import Array

_DEFAULT_PORT = 8600
_SLEEP_S = 0.5  # a signal that lands on another thread is handled only when this one wakes


def watch(
    path: Annotated[
        Path, typer.Argument(help="A network's directory, or one node's config.")
    ] = Path(),
    port: Annotated[
        int, typer.Option(min=0, max=LAST_PORT, help="0 takes any free one.")
    ] = _DEFAULT_PORT,
    host: Annotated[str, typer.Option(help="Serve on this address. There is no login.")] = LOOPBACK,
    shape: Annotated[
        str | None, typer.Option(metavar="64x64", help="Show x as a picture: rows x columns.")
    ] = None,
    open_browser: Annotated[bool, typer.Option("--open", help="Open it in a browser.")] = False,
    address: AddressFlag = None,
) -> None:
    """Serve a read-only page about running nodes, until Ctrl-C."""
    from dsrnode.cluster.directories import read_network
    from dsrnode.config.node_file import CONFIG_FILE, read_own_config

    is_network = path.is_dir() and not (path / CONFIG_FILE).exists()
    if is_network and address:
        raise InputError(f"--address is that of one node, but {path} is a network. Name a config.")
    if not host.strip():
        raise InputError("--host is empty. Give an address, or 0.0.0.0 for all of this machine's.")
    configs = read_network(path) if is_network else [read_own_config(path)]
    picture = _shape(shape or (configs[0].job.shape if configs[0].job else None), bool(shape))
    with (
        until_interrupted(),
        live_view(configs, picture, open_browser, host, port, address_of(address)),
    ):
        if host not in (LOOPBACK, "localhost", "::1"):
            print(f"warning: whoever can reach {host} can read x there.", file=sys.stderr)
        wait_forever()


@contextlib.contextmanager
def live_view(
    configs: Sequence[Config],
    shape: tuple[int, int] | None,
    open_browser: bool,
    host: str = LOOPBACK,
    port: int = 0,
    node_address: Address | None = None,
    sensors: Mapping[str, Array] | None = None,
) -> Iterator[None]:
    import webbrowser

    from dsrnode.cluster.local import read_result
    from dsrnode.dashboard.server import serving
    from dsrnode.dashboard.view import describe_network
    from dsrnode.dashboard.watcher import Watcher

    watcher = Watcher(configs, read_result, node_address)
    address = Address(host.strip("[]"), port)
    with (
        serving(address, lambda: describe_network(configs, watcher.look(), shape, sensors)) as url,
        watcher.running(),
    ):
        print(f"The live view is at {url} (Ctrl-C ends it)", file=sys.stderr)
        if open_browser:  # on a thread, because some browsers return only when they are closed
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        yield


@contextlib.contextmanager
def until_interrupted() -> Iterator[None]:
    """Ctrl-C and SIGTERM leave the block quietly."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        yield


def wait_forever() -> None:
    while True:
        time.sleep(_SLEEP_S)


def _shape(text: str | None, is_required: bool) -> tuple[int, int] | None:
    from dsrnode.dashboard.view import SHOWN_ENTRIES

    found = re.fullmatch(r"([1-9][0-9]{0,4})x([1-9][0-9]{0,4})", (text or "").lower())
    if found and int(found[1]) * int(found[2]) <= SHOWN_ENTRIES:
        return int(found[1]), int(found[2])
    if is_required:
        raise InputError(
            f"--shape: {text!r} is not rows x columns, with at most {SHOWN_ENTRIES:,} pixels. "
            "Write it as 64x64."
        )
    return None
