"""Where a node's owner finds it. One without `listen` takes any loopback port, and notes it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

from dsrnode import files
from dsrnode.config.node_file import Config
from dsrnode.topology.addresses import Address

_FILE = "address"  # in the state directory


def find(config: Config) -> Address | None:
    """None if the node has not said, and so is not running.

    Its own word comes first, since the config may have been given a `listen` after it started.
    """
    with contextlib.suppress(ValueError):
        return Address.parse(files.read_text(config.state_dir / _FILE))
    return config.listen and config.listen.from_same_machine()


@contextlib.contextmanager
def published(config: Config, address: Address) -> Iterator[None]:
    path = config.state_dir / _FILE
    _remove(path)  # a node that was killed has left its own
    if config.listen is None:
        files.write_text(path, f"{address}\n")
    try:
        yield
    finally:
        _remove(path)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
