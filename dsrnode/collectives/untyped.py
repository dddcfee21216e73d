"""Collectives for plain values."""

from __future__ import annotations

import asyncio
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from dsrnode.collectives.network import Mailbox, Network, Tree

T = TypeVar("T")
D = TypeVar("D")
TREE, NEIGHBOURS = 0, 1


class Untyped:
    """The collectives for plain values, until all their callers have typed messages."""

    def __init__(
        self, name: str, neighbours: tuple[str, ...], tree: Tree, mailbox: Mailbox, network: Network
    ):
        self.name = name
        self.neighbours = neighbours
        self.tree = tree
        self.size = tree.size
        self.is_root = tree.parent is None
        self._network = network
        self._mailbox = mailbox

    async def send(self, peer: str, value: Any, channel: int = NEIGHBOURS) -> None:
        await self._mailbox.send((peer,), channel, value)

    async def send_each(
        self, peers: tuple[str, ...], value: Any, channel: int = NEIGHBOURS
    ) -> None:
        """The same value to several neighbours, encoded once."""
        await self._mailbox.send(peers, channel, value)

    async def receive(self, peer: str, channel: int = NEIGHBOURS) -> Any:
        return (await self._mailbox.receive((peer,), channel))[1]

    async def receive_any(
        self, peers: tuple[str, ...], channel: int = NEIGHBOURS
    ) -> tuple[str, Any]:
        """The next value from whichever of `peers` has one, and who sent it."""
        return await self._mailbox.receive(peers, channel)

    async def exchange(self, value: Any, channel: int = NEIGHBOURS) -> dict[str, Any]:
        """Send `value` to every neighbour, and get each neighbour's."""
        await self._count_round()
        await self._mailbox.send(self.neighbours, channel, value)
        return {peer: await self.receive(peer, channel) for peer in self.neighbours}

    async def convergecast(self, value: T, combine: Callable[[T, T], T]) -> T:
        """Combine values up the tree, in preorder. Each node gets the total of its subtree."""
        for child in self.tree.children:
            value = combine(value, (await self._mailbox.receive((child,), TREE))[1])
        if self.tree.parent is not None:
            await self._mailbox.send((self.tree.parent,), TREE, value)
        return value

    async def collect(self, index: int, value: T, combine: Callable[[T, T], T]) -> T:
        """A convergecast towards the node with this `index`, which alone gets the whole total."""
        tree = self.tree
        toward, first = (None if index == tree.index else tree.parent), tree.index + 1
        for child, size in zip(tree.children, tree.subtree_sizes, strict=True):
            if first <= index < first + size:
                toward = child
            first += size
        for peer in (tree.parent, *tree.children):
            if peer is not None and peer != toward:
                value = combine(value, (await self._mailbox.receive((peer,), TREE))[1])
        if toward is not None:
            await self._mailbox.send((toward,), TREE, value)
        return value

    async def broadcast(self, value: Any = None) -> Any:
        """The root's value, at every node."""
        await self._count_round()
        if self.tree.parent is not None:
            value = (await self._mailbox.receive((self.tree.parent,), TREE))[1]
        if self.tree.children:
            await self._mailbox.send(self.tree.children, TREE, value)
        return value

    async def decide(self, value: T, combine: Callable[[T, T], T], choose: Callable[[T], D]) -> D:
        """The root applies `choose` to the combined values, and all nodes get its bits."""
        total = await self.convergecast(value, combine)
        decision: D = await self.broadcast(choose(total) if self.is_root else None)
        return decision

    async def reduce(self, value: T, combine: Callable[[T, T], T]) -> T:
        return await self.decide(value, combine, lambda total: total)

    async def sum(self, value: T) -> T:
        """The group sum of numbers, arrays, or lists of those, entry by entry."""
        return await self.reduce(value, add)

    async def max(self, value: T) -> T:
        return await self.reduce(value, _larger)

    async def all(self, flag: bool) -> bool:
        return await self.reduce(bool(flag), operator.and_)

    async def _count_round(self) -> None:
        self._network._rounds += 1
        if self.size == 1:
            await asyncio.sleep(0)  # a lone node never waits, and would not see a signal or timer


def add(left: Any, right: Any) -> Any:
    if isinstance(left, list | tuple):
        return [add(a, b) for a, b in zip(left, right, strict=True)]
    return left + right


def _larger(left: Any, right: Any) -> Any:
    return np.maximum(left, right)
