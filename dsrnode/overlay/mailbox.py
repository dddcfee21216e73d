"""The messages of one wave of the election, sorted by neighbour and channel."""

from __future__ import annotations

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias

import msgspec

from dsrnode import limits
from dsrnode.link.codec import encode
from dsrnode.link.frames import OversizedError
from dsrnode.link.messages import Message, Record
from dsrnode.overlay.connection import Connection

_ITEM_OVERHEAD_BYTES = 256  # so that a flood of empty messages also meets the limit
_CHANNELS = 256  # bounds the queues that a peer can make a node keep

OnSend: TypeAlias = Callable[[tuple[str, ...], Sequence[Message], int], None]


class Envelope(Record, frozen=True):
    """Carries a message, or a bundle of them, to a neighbour's mailbox."""

    channel: Annotated[int, msgspec.Meta(ge=0, lt=_CHANNELS)]
    content: Any  # checked by whoever takes it from the mailbox, and so knows what to expect


class _Unread(NamedTuple):
    arrival_number: int
    content: Any
    size_bytes: int


class _Awaited(NamedTuple):
    peers: tuple[str, ...]
    channel: int


class WaveMailbox:
    """Calls `rebuild`, to ask for a new wave, when the session needs a link that has closed."""

    def __init__(
        self,
        connections: Mapping[str, Connection],
        rebuild: Callable[[], None],
        on_send: OnSend = lambda peers, messages, size_bytes: None,
    ) -> None:
        self._on_send = on_send
        self._connections = connections
        self._rebuild = rebuild
        self._queues: defaultdict[tuple[str, int], deque[_Unread]] = defaultdict(deque)
        self._unread_bytes: Counter[str] = Counter()
        self._arrivals = 0
        self._waiters: dict[asyncio.Future[None], _Awaited] = {}
        self._lost: set[str] = set()

    def deliver(self, peer: str, envelope: Envelope, size_bytes: int) -> None:
        size_bytes += _ITEM_OVERHEAD_BYTES
        if self._unread_bytes[peer] + size_bytes > limits.INBOX_BYTES:
            raise OversizedError("too many unread messages")
        self._unread_bytes[peer] += size_bytes
        self._arrivals += 1
        unread = _Unread(self._arrivals, envelope.content, size_bytes)
        self._queues[peer, envelope.channel].append(unread)
        for waiter, awaited in self._waiters.items():
            if envelope.channel == awaited.channel and peer in awaited.peers and not waiter.done():
                waiter.set_result(None)

    def lose(self, peer: str) -> None:
        """The link closed. That only matters to a job that uses it, now or later."""
        self._lost.add(peer)
        if any(peer in awaited.peers for awaited in self._waiters.values()):
            self._rebuild()

    async def send(self, peers: tuple[str, ...], channel: int, value: Any) -> None:
        if not peers:
            return
        payload, numbers = encode(Envelope(channel, value))
        self._on_send(peers, value if isinstance(value, Sequence) else [value], len(payload))
        for peer in peers:
            connection = self._connections[peer]
            if connection.is_congested:
                await connection.drain()
            if peer in self._lost:
                await self._give_up()
            connection.send(payload, values=numbers - 1)  # the channel is not counted

    async def receive(self, peers: tuple[str, ...], channel: int) -> tuple[str, Any]:
        queues = self._queues
        while True:
            if ready := [peer for peer in peers if queues[peer, channel]]:
                earliest = min(ready, key=lambda peer: queues[peer, channel][0].arrival_number)
                unread = queues[earliest, channel].popleft()
                self._unread_bytes[earliest] -= unread.size_bytes
                return earliest, unread.content
            if not self._lost.isdisjoint(peers):
                await self._give_up()
            waiter = asyncio.get_running_loop().create_future()
            self._waiters[waiter] = _Awaited(peers, channel)
            try:
                await waiter
            finally:
                del self._waiters[waiter]

    async def _give_up(self) -> None:
        """Ask for a new wave, and wait to be cancelled by it."""
        self._rebuild()
        await asyncio.get_running_loop().create_future()
