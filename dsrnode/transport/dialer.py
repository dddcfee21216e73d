"""An encrypted connection to one node, kept alive, with the reason whenever it is not."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from typing import Protocol

import zmq

from dsrnode.link.machine import Timing
from dsrnode.node.threads import run_in_thread
from dsrnode.topology.addresses import Address
from dsrnode.transport.keys import KeyPair
from dsrnode.transport.sockets import (
    DONTWAIT,
    Context,
    Monitor,
    Reader,
    Socket,
    open_socket,
    resolve,
)

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.02, 1.0
_FIRST_BYTE_OF_ZEROMQ = b"\xff"
_WRONG_KEY = "{} broke off the handshake: its key is not the public_key that we have for it"
_CAUSES: dict[int, str] = {
    zmq.EVENT_CLOSED: "nothing accepts connections at {}",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "{} refused this node's key: check its public_key for us",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: _WRONG_KEY,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: _WRONG_KEY,
    zmq.EVENT_DISCONNECTED: "{} closed the connection",
}


class DialerListener(Protocol):
    @property
    def is_open(self) -> bool: ...

    def reconnected(self) -> None: ...

    def doubt(self) -> None: ...

    def frame_received(self, frame: bytes) -> None: ...


class Dialer:
    """A fresh socket for each attempt, since ZeroMQ's own can stop reconnecting for good."""

    def __init__(
        self, context: Context, address: Address, server_key: str, keys: KeyPair, timing: Timing
    ) -> None:
        self.trouble = ""
        self._context = context
        self._address = address
        self._server_key = server_key
        self._keys = keys
        self._timing = timing
        self._socket: Socket | None = None  # set while connected
        self._replies: Reader | None = None
        self._nudged = asyncio.Event()

    def transmit(self, frame: bytes) -> None:
        """Never blocks. The link resends what a full queue or a lost connection drops."""
        if self._socket:
            with contextlib.suppress(zmq.Again):
                self._socket.send(frame, DONTWAIT)
            if self._replies:
                self._replies.look_again()

    def nudge(self) -> None:
        """The peer has shown itself, so do not sit out the pause."""
        if not self._socket:
            self._nudged.set()

    async def run(
        self, listener: DialerListener, on_refusal: Callable[[], None], *, two_way: bool = False
    ) -> None:
        pause_s, attempt, refusals = _FIRST_PAUSE_S, 0, 0
        while True:
            self._nudged.clear()
            try:
                targets = [self._address]
                if not self._address.is_numeric:
                    targets = await run_in_thread(resolve, self._address)
                event = await self._call(targets[attempt % len(targets)], listener, two_way)
            except (OSError, UnicodeError):
                event, self.trouble = None, f"the name {self._address.host} does not resolve"
            except zmq.ZMQError as error:
                event, self.trouble = None, f"no socket for {self._address}: {error}"
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                pause_s, refusals = _FIRST_PAUSE_S, 0
            else:
                attempt += 1
                # A node that is stopping breaks off a handshake too, but only once.
                refusals = refusals + 1 if event not in (None, zmq.EVENT_CLOSED) else 0
                if refusals == 3:
                    on_refusal()
            await asyncio.sleep(_FIRST_PAUSE_S / 4)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await (asyncio.Event() if refusals else self._nudged).wait()
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _call(self, target: Address, listener: DialerListener, two_way: bool) -> int | None:
        """One connection, to its end. Returns how its handshake went."""
        events: asyncio.Queue[int] = asyncio.Queue()
        with contextlib.ExitStack() as stack:
            socket = stack.enter_context(open_socket(self._context, zmq.DEALER))
            socket.curve_serverkey = self._server_key.encode()
            socket.curve_publickey = self._keys.public.encode()
            socket.curve_secretkey = self._keys.secret.encode()
            socket.reconnect_ivl = -1
            socket.ipv6 = target.is_ipv6
            if two_way:
                self._replies = Reader(socket, lambda: listener.frame_received(socket.recv()))
                stack.callback(self._replies.close)
            watched = sum(_CAUSES) | zmq.EVENT_HANDSHAKE_SUCCEEDED
            stack.callback(Monitor(socket, watched, events.put_nowait).close)
            socket.connect(str(target))
            event = await self._next(events)
            if event not in (
                zmq.EVENT_HANDSHAKE_SUCCEEDED,
                zmq.EVENT_CLOSED,
                None,
            ) and not await self._greets(target):
                self.trouble = f"{self._address} accepts connections, but no node answers there"
                return None
            if event != zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.trouble = _CAUSES.get(event or 0, "{} does not answer").format(self._address)
                return event
            self._socket, self.trouble = socket, ""
            try:
                listener.reconnected()
                # A connection can be dead without closing; the link's silence gives that away.
                while await self._next(events) is None and listener.is_open:
                    pass
            finally:
                self._socket = None
            listener.doubt()
            return event

    async def _greets(self, target: Address) -> bool:
        """A forwarded port with nothing behind it breaks off a handshake as a wrong key does."""
        with contextlib.suppress(OSError):
            async with asyncio.timeout(self._timing.doubt_s):
                reader, writer = await asyncio.open_connection(target.host, target.port)
                with contextlib.closing(writer):
                    return await reader.read(1) == _FIRST_BYTE_OF_ZEROMQ
        return False

    async def _next(self, events: asyncio.Queue[int]) -> int | None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(2.0, self._timing.silence_s / 2)):
                return await events.get()
        return None
