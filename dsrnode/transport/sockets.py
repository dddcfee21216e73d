"""ZeroMQ sockets on an asyncio loop, without a future for every message."""

from __future__ import annotations

import asyncio
import itertools
import socket as system_socket
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import zmq
from zmq.utils.monitor import parse_monitor_message

from dsrnode import limits
from dsrnode.topology.addresses import Address
from dsrnode.transport import descriptors

Socket: TypeAlias = zmq.Socket[bytes]
Context: TypeAlias = zmq.Context[Socket]

# Plain integers: arithmetic on pyzmq's enums costs microseconds on every message.
DONTWAIT, _EVENTS, _POLLIN = int(zmq.DONTWAIT), int(zmq.EVENTS), int(zmq.POLLIN)
_POLLOUT = int(zmq.POLLOUT)
_SOCKETS_PER_NEIGHBOUR = 6  # a dealer and its monitor's pair, and as many that are still closing
_OTHER_SOCKETS = 1023  # ZeroMQ's default for all
_BATCH = 64  # messages read before timers get their turn
_LINGER_MS = 100  # for unsent frames when a socket closes: enough for a goodbye, and never a hang
# A window, and the statuses that a slow wire holds up. The link resends what a full queue drops.
_SEND_QUEUE_FRAMES = 4 * limits.WINDOW_FRAMES
_monitor_numbers = itertools.count()


def open_context(neighbours: int) -> Context:
    """The context of a node that has this many neighbours."""
    descriptors.provide_for_node(neighbours)
    context: Context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, _OTHER_SOCKETS + _SOCKETS_PER_NEIGHBOUR * neighbours)
    return context


def open_socket(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = _LINGER_MS
    socket.maxmsgsize = limits.SOCKET_FRAME_BYTES
    socket.sndhwm = _SEND_QUEUE_FRAMES
    socket.rcvhwm = limits.SOCKET_QUEUE_FRAMES
    return socket


def resolve(address: Address) -> list[Address]:
    """Blocks for a host name. ZeroMQ would do the same on the thread that serves every link."""
    if address.is_numeric:
        return [address]
    found = system_socket.getaddrinfo(address.host, address.port, type=system_socket.SOCK_STREAM)
    addresses = dict.fromkeys(Address(str(entry[4][0]), address.port) for entry in found)
    return sorted(addresses, key=lambda candidate: candidate.is_ipv6)


class Reader:
    """Calls `read_one` for each message that arrives, and `on_blocked` if none can be sent."""

    def __init__(
        self,
        socket: Socket,
        read_one: Callable[[], Any],
        on_blocked: Callable[[], None] | None = None,
    ) -> None:
        self.socket = socket
        self._read_one = read_one
        self._on_blocked = on_blocked
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.fileno()
        self._loop.add_reader(self._descriptor, self._drain)
        self.poll_again()

    def poll_again(self) -> None:
        """Needed after a send: the descriptor only signals changes, and a send may swallow one."""
        self._loop.call_soon(self._drain)

    def close(self, linger_ms: int | None = None) -> None:
        self._loop.remove_reader(self._descriptor)
        self.socket.close(linger_ms)

    def _drain(self) -> None:
        for _ in range(_BATCH):
            if self.socket.closed:
                return
            events = cast(int, self.socket.get(_EVENTS))
            if not events & _POLLIN:
                if self._on_blocked and not events & _POLLOUT:
                    self._on_blocked()
                return
            self._read_one()
        self.poll_again()


class Monitor:
    """Reports what happens to a socket's TCP connections."""

    def __init__(self, socket: Socket, events: int, on_event: Callable[[int], None]) -> None:
        self._socket = socket
        # pyzmq's default name uses the descriptor, which comes back before the name is released.
        pair = socket.get_monitor_socket(events, f"inproc://monitor.{next(_monitor_numbers)}")
        self._reader = Reader(
            pair, lambda: on_event(parse_monitor_message(pair.recv_multipart())["event"])
        )

    def close(self) -> None:
        self._socket.disable_monitor()
        self._reader.close(linger_ms=0)
