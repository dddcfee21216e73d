"""An encrypted, two-way connection to one node, kept alive, with the reason whenever it is not."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Protocol

import zmq

from dsrnode.link.machine import Timing
from dsrnode.topology.addresses import Address
from dsrnode.transport import descriptors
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
from dsrnode.work_threads import run_detached

# The pause between attempts doubles from the first to the longest. Nodes that start together then
# meet at once, and an absent one costs little. Only speed rests on these.
_FIRST_PAUSE_S = 0.02
_LONGEST_PAUSE_S = 1.0
_SHORTEST_PAUSE_S = 0.005  # even after a nudge, so that a stream of nudges cannot make it spin
_SHORTEST_PATIENCE_S = 2.0  # a busy machine needs this long, however short the heartbeat timeout
_REFUSALS_TO_REPORT = 3  # in a row. A node that is stopping breaks off a handshake too, but once
_FIRST_BYTE_OF_ZEROMQ = b"\xff"
_WRONG_KEY = "{} broke off the handshake: its key is not the public_key that we have for it"
_CAUSES: dict[int, str] = {
    zmq.EVENT_CLOSED: "nothing accepts connections at {}",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "{} refused this node's key: {remedy}",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: _WRONG_KEY,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: _WRONG_KEY,
    zmq.EVENT_DISCONNECTED: "{} closed the connection",
}


class DialerListener(Protocol):
    """The link whose frames the dialer carries."""

    @property
    def is_open(self) -> bool: ...

    def reconnected(self) -> None: ...

    def doubt(self) -> None: ...

    def frame_received(self, frame: bytes) -> None: ...


class Dialer:
    """A fresh socket for each attempt, since ZeroMQ's own can stop reconnecting for good."""

    def __init__(
        self,
        context: Context,
        address: Address,
        server_key: str,
        keys: KeyPair,
        timing: Timing,
        *,
        if_refused: str,
    ) -> None:
        """`if_refused` is the remedy for a peer that does not admit this node's key."""
        self.address = address  # for the next attempt
        self.trouble = ""
        self._if_refused = if_refused
        self._context = context
        self._server_key = server_key
        self._keys = keys
        self._timing = timing
        self._reader: Reader | None = None  # set while connected
        self._nudged = asyncio.Event()

    @property
    def is_connected(self) -> bool:
        return self._reader is not None

    def transmit(self, frame: bytes) -> None:
        """Never blocks. The link resends what a full queue or a lost connection drops."""
        if reader := self._reader:
            with contextlib.suppress(zmq.Again):
                reader.socket.send(frame, DONTWAIT)
            reader.poll_again()

    def nudge(self) -> None:
        """The peer has shown itself, so do not sit out the pause."""
        if not self._reader:
            self._nudged.set()

    async def run(self, listener: DialerListener, on_refusal: Callable[[], None]) -> None:
        """Dial, and dial again whenever the connection ends, until cancelled."""
        pause_s, failures, refusals = _FIRST_PAUSE_S, 0, 0
        while True:
            self._nudged.clear()
            event = await self._attempt(listener, failures)
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                pause_s, refusals = _FIRST_PAUSE_S, 0
            else:
                failures += 1
                refusals = refusals + 1 if event not in (None, zmq.EVENT_CLOSED) else 0
                if refusals == _REFUSALS_TO_REPORT:
                    on_refusal()
            await self._pause(pause_s, heed_nudges=not refusals)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _attempt(self, listener: DialerListener, failures: int) -> int | None:
        """A call to the host. If it has several addresses, each failure moves on to the next."""
        try:
            targets = [self.address]
            if not self.address.is_numeric:
                targets = await run_detached(resolve, self.address)
            return await self._call(targets[failures % len(targets)], listener)
        except (OSError, UnicodeError):
            self.trouble = f"the name {self.address.host} does not resolve"
        except zmq.ZMQError as error:
            self.trouble = f"no socket for {self.address}: {error}"
        return None

    async def _pause(self, pause_s: float, *, heed_nudges: bool) -> None:
        await asyncio.sleep(_SHORTEST_PAUSE_S)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(pause_s):
                await (self._nudged if heed_nudges else asyncio.Event()).wait()

    async def _call(self, target: Address, listener: DialerListener) -> int | None:
        """One connection, to its end. Returns the last event of its handshake, if it had one."""
        with open_socket(self._context, zmq.DEALER) as socket:
            socket.curve_serverkey = self._server_key.encode()
            socket.curve_publickey = self._keys.public.encode()
            socket.curve_secretkey = self._keys.secret.encode()
            socket.reconnect_ivl = -1  # never
            socket.handshake_ivl = 0  # no limit, since its expiry would look like a wrong key
            socket.ipv6 = target.is_ipv6
            async with descriptors.turn_to_dial():
                event = await self._shake_hands(socket, target)
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.trouble = ""
                await self._carry(socket, listener)
                listener.doubt()
                return event
        if event not in (zmq.EVENT_CLOSED, None) and not await self._greets(target):
            self.trouble = f"{self.address} accepts connections, but no node answers there"
            return None
        cause = _CAUSES.get(event or 0, "{} does not answer")
        self.trouble = cause.format(self.address, remedy=self._if_refused)
        return event

    async def _shake_hands(self, socket: Socket, target: Address) -> int | None:
        events: asyncio.Queue[int] = asyncio.Queue()
        watched = sum(_CAUSES) | zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        with contextlib.closing(Monitor(socket, watched, events.put_nowait)):
            socket.connect(str(target))
            event = await _within(self._timing.silence_s, events.get())
            if event == zmq.EVENT_CONNECTED:
                self.trouble = f"{self.address} does not answer"
                event = await _within(self._timing.handshake_s, events.get())
            return event

    async def _carry(self, socket: Socket, listener: DialerListener) -> None:
        """Until the connection ends. It then takes no frames, which needs no monitor to see."""
        ended = asyncio.Event()
        self._reader = Reader(
            socket, lambda: listener.frame_received(socket.recv()), on_blocked=ended.set
        )
        try:
            listener.reconnected()
            # A connection can be dead without closing; the link's silence gives that away.
            # At first the link may also be waiting for the peer's handshake with us.
            loop = asyncio.get_running_loop()
            patient_until = loop.time() + self._timing.handshake_s
            while not await _within(self._timing.silence_s / 2, ended.wait()):
                if listener.is_open:
                    patient_until = 0.0
                elif loop.time() >= patient_until:
                    return
        finally:
            self._reader.close()
            self._reader = None

    async def _greets(self, target: Address) -> bool:
        """A forwarded port with nothing behind it breaks off a handshake as a wrong key does."""
        with contextlib.suppress(OSError):
            async with asyncio.timeout(self._timing.doubt_s):
                reader, writer = await asyncio.open_connection(target.host, target.port)
                with contextlib.closing(writer):
                    return await reader.read(1) == _FIRST_BYTE_OF_ZEROMQ
        return False


async def _within(patience_s: float, awaited: Awaitable[int]) -> int | None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(max(_SHORTEST_PATIENCE_S, patience_s)):
            return await awaited
    return None
