"""The messages of one wave of the election, sorted by neighbour and channel."""

from __future__ import annotations

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping
from typing import Any

from dsrnode import limits
from dsrnode.link.codec import encode
from dsrnode.link.frames import OversizedError
from dsrnode.overlay.connection import Connection

_ITEM_OVERHEAD_BYTES = 256  # so that a flood of empty messages also meets the limit


class WaveMailbox:
    def __init__(self, connections: Mapping[str, Connection], rebuild: Callable[[], None]) -> None:
        self._connections = connections
        self._rebuild = rebuild
        self._queues: defaultdict[tuple[str, int], deque[tuple[int, Any, int]]] = defaultdict(deque)
        self._unread_bytes: Counter[str] = Counter()
        self._arrivals = 0
        self._waiters: dict[asyncio.Future[None], tuple[tuple[str, ...], int]] = {}
        self._lost: set[str] = set()

    def deliver(self, peer: str, channel: int, value: Any, size_bytes: int) -> None:
        size_bytes += _ITEM_OVERHEAD_BYTES
        if self._unread_bytes[peer] + size_bytes > limits.INBOX_BYTES:
            raise OversizedError("too many unread messages")
        self._unread_bytes[peer] += size_bytes
        self._arrivals += 1
        self._queues[peer, channel].append((self._arrivals, value, size_bytes))
        for waiter, (peers, awaited_channel) in self._waiters.items():
            if channel == awaited_channel and peer in peers and not waiter.done():
                waiter.set_result(None)

    def lose(self, peer: str) -> None:
        """The link closed. That only matters to a job that uses it, now or later."""
        self._lost.add(peer)
        if any(peer in peers for peers, _ in self._waiters.values()):
            self._rebuild()

    async def send(self, peers: tuple[str, ...], channel: int, value: Any) -> None:
        if not peers:
            return
        payload, values = encode([channel, value])
        for peer in peers:
            connection = self._connections[peer]
            if connection.is_congested:
                await connection.drain()
            if peer in self._lost:
                await self._give_up()
            connection.send(payload, values - 1)

    async def receive(self, peers: tuple[str, ...], channel: int) -> tuple[str, Any]:
        queues = self._queues
        while True:
            ready = [(queues[peer, channel][0][0], peer) for peer in peers if queues[peer, channel]]
            if ready:
                peer = min(ready)[1]
                _, value, size_bytes = queues[peer, channel].popleft()
                self._unread_bytes[peer] -= size_bytes
                return peer, value
            if not self._lost.isdisjoint(peers):
                await self._give_up()
            waiter = asyncio.get_running_loop().create_future()
            self._waiters[waiter] = peers, channel
            try:
                await waiter
            finally:
                del self._waiters[waiter]

    async def _give_up(self) -> None:
        """Ask for a new wave, and wait to be cancelled by it."""
        self._rebuild()
        await asyncio.get_running_loop().create_future()
