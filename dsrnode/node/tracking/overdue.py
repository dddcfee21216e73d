"""How a site that has no frame learns that the deadline has passed. Clocks need not agree.

A node that has waited too long for a verdict says so to its neighbours in the tree, which pass it
on. While all sites are on time, nothing is sent.
"""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from dsrnode.collectives.network import Network
from dsrnode.link.messages import Message


class Overdue(Message, frozen=True):
    """When tracking: that a site has held the next frame for as long as `--deadline` allows."""

    turn: int  # counts the offers on this tree


class OverdueSignal:
    def __init__(self, network: Network, on_news: Callable[[], None]) -> None:
        tree = network.tree
        # It holds no data, and a masked network carries nothing between neighbours.
        self._network = Network(network.name, network.neighbours, tree, network.mailbox)
        self._kin = tuple(peer for peer in (tree.parent, *tree.children) if peer is not None)
        self._on_news = on_news
        self._turn = 0
        self._overdue_turn = -1
        self._heard: tuple[int, str | None] = -1, None  # the latest turn, and from whom

    @property
    def is_raised(self) -> bool:
        return self._overdue_turn >= self._turn

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[Callable[[float], None]]:
        """From the wait for a frame to the verdict. Gives a function that sets when it is due."""
        self._turn += 1
        tasks = [asyncio.ensure_future(self._listen())]
        try:
            yield lambda due_at: tasks.append(asyncio.ensure_future(self._raise_at(due_at)))
        finally:
            failures = [task.exception() for task in tasks if task.done() and not task.cancelled()]
            for task in tasks:
                task.cancel()
        for failure in filter(None, failures):
            raise failure

    async def _raise_at(self, due_at: float) -> None:
        await asyncio.sleep(due_at - asyncio.get_running_loop().time())
        await self._spread(self._turn, source=None)

    async def _listen(self) -> None:
        while self._kin:
            await self._spread(*self._heard)  # a neighbour may have been a turn ahead
            peer, signal = await self._network.receive_any(self._kin, Overdue)
            if signal.turn > self._heard[0]:
                self._heard = signal.turn, peer

    async def _spread(self, turn: int, source: str | None) -> None:
        if turn == self._turn and not self.is_raised:
            self._overdue_turn = turn
            self._on_news()
            others = tuple(peer for peer in self._kin if peer != source)
            await self._network.send(others, Overdue(turn))
