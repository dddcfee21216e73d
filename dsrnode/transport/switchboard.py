"""All of a node's sockets. A frame goes by whichever connection to its neighbour works."""

from __future__ import annotations

import asyncio
import functools
import logging
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from dsrnode.config.node_file import Config, Neighbour
from dsrnode.overlay.connection import Connection
from dsrnode.transport.dialer import Dialer
from dsrnode.transport.keys import KeyPair
from dsrnode.transport.listener import Listener
from dsrnode.transport.sockets import open_context

_WITHOUT_FILE = "check its public_key for us"
_WITH_FILE = "it holds another network file. Compare the fingerprints"


class _Dialling(NamedTuple):
    dialer: Dialer
    task: asyncio.Task[None]
    peer: Neighbour
    connection: Connection


class Switchboard:
    """A node dials every neighbour that has an address, and answers those that dial it."""

    def __init__(
        self,
        config: Config,
        keys: KeyPair,
        connections: Mapping[str, Connection],
        *,
        dropped: Counter[str],
        from_client: Callable[[str, bytes], None],
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        """`connections` are the node's own, which change with its neighbours."""
        self._config, self._keys = config, keys
        self._connections = connections
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._dialling: dict[str, _Dialling] = {}
        self._tasks: set[asyncio.Task[None]] = set()  # also those that are still hanging up
        self._context = open_context(len(config.neighbours))
        try:
            self.listener = Listener(
                self._context, config, keys, dropped, self._frame_received, from_client
            )
        except BaseException:
            self._context.destroy()
            raise
        self._dial_neighbours()

    def reconfigure(self, config: Config, keys: KeyPair) -> None:
        """After the node's connections have changed. A key that is left out is cut off."""
        self._config, self._keys = config, keys
        self._dial_neighbours()
        self.listener.reconfigure(config, keys)

    def transmit(self, peer: str, frame: bytes) -> None:
        dialling = self._dialling.get(peer)
        if dialling and dialling.dialer.is_connected:
            dialling.dialer.transmit(frame)
        elif self.listener.has_caller(peer) and not self.listener.answer(peer, frame):
            self._loop.call_soon(self._connections[peer].doubt)  # it has just hung up

    def trouble(self, peer: str) -> str:
        """Why this node cannot dial `peer`, or else why that is the one to blame."""
        if dialling := self._dialling.get(peer):
            return dialling.dialer.trouble
        if self._connections[peer].is_open:
            return ""
        name = self._config.identity.name
        return (
            f"{peer} only dials out, and is not calling. Check there that it runs, holds the "
            f"right key and settings, and can reach {name}"
        )

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks)
        self.listener.close()
        self._context.destroy()

    def _dial_neighbours(self) -> None:
        wanted = {peer.name: peer for peer in self._config.neighbours if peer.address}
        for name, dialling in list(self._dialling.items()):
            if (
                dialling.peer != wanted.get(name)
                or dialling.connection is not self._connections[name]
            ):
                self._dialling.pop(name).task.cancel()
        for name in wanted.keys() - self._dialling.keys():
            self._dial(wanted[name])

    def _dial(self, peer: Neighbour) -> None:
        assert peer.address is not None
        config, connection = self._config, self._connections[peer.name]
        dialer = Dialer(
            self._context,
            peer.address,
            peer.public_key,
            self._keys,
            config.identity.timing,
            if_refused=_WITH_FILE if config.network_file else _WITHOUT_FILE,
        )
        warn = functools.partial(self._warn_of_refusal, peer.name, dialer)
        task = self._loop.create_task(dialer.run(connection, warn))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        self._dialling[peer.name] = _Dialling(dialer, task, peer, connection)

    def _frame_received(self, peer: str, frame: bytes) -> None:
        if dialling := self._dialling.get(peer):
            dialling.dialer.nudge()
        self._connections[peer].frame_received(frame)

    def _warn_of_refusal(self, peer: str, dialer: Dialer) -> None:
        self._log.warning("cannot reach %s: %s", peer, dialer.trouble)
