"""The network as a method sees it: its neighbours, and collectives over a spanning tree."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar, cast

from dsrnode.collectives.aggregate import Term
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Message, read_message

M = TypeVar("M", bound=Message)
R = TypeVar("R")
T = TypeVar("T", bound=Term)
Kinds: TypeAlias = tuple[type[Message], ...]

# The channels of a link. Each keeps its own order.
TREE, NEIGHBOURS = 0, 1
# Problems that share a round share its messages too, this many to each. More might pass the limit
# on a message's size, when each sends a large Gram matrix.
_BUNDLE = 8


class Mailbox(Protocol):
    """Delivery once and in order, per neighbour and channel.

    Values arrive as `codec.decode` gives them, with arrays read-only. A lost link cancels the
    method that needs it.
    """

    async def send(self, peers: tuple[str, ...], channel: int, value: Any) -> None: ...

    async def receive(self, peers: tuple[str, ...], channel: int) -> tuple[str, Any]: ...


class Compute(Protocol):
    def __call__(self, work: float, function: Callable[..., R], *arguments: Any) -> Awaitable[R]:
        """Call `function`, off the event loop if `work`, in multiplications, is large."""


@dataclass(frozen=True)
class Tree:
    """One node's place in the spanning tree."""

    size: int
    index: int  # position in preorder; the root is 0, and a subtree's indices are consecutive
    depth: int
    height: int  # of the whole tree
    parent: str | None
    children: tuple[str, ...]  # sorted by name
    subtree_sizes: tuple[int, ...]  # of each child

    def next_hop(self, index: int) -> str | None:
        """The neighbour on the way to the node with this index; None at that node itself."""
        first = self.index + 1
        for child, size in zip(self.children, self.subtree_sizes, strict=True):
            if first <= index < first + size:
                return child
            first += size
        return None if index == self.index else self.parent


class Network:
    """Every node must call the collectives in the same order.

    A message that is not of the kind expected, or has a bad field, raises `MalformedError`.
    """

    def __init__(self, name: str, neighbours: tuple[str, ...], tree: Tree, mailbox: Mailbox):
        self.name = name
        self.neighbours = neighbours
        self.tree = tree
        self.size = tree.size
        self.is_root = tree.parent is None
        self.mailbox = mailbox
        self._rounds = 0

    @property
    def rounds(self) -> int:
        """A neighbour exchange, or a sweep up and down the tree, is one round."""
        return self._rounds

    async def count_round(self) -> None:
        """For a method whose rounds are made of `send` and `receive`. Collectives count theirs."""
        self._rounds += 1
        if self.size == 1:
            await asyncio.sleep(0)  # a lone node never waits, and would not see a signal or timer

    # Between neighbours

    async def send(self, peers: str | tuple[str, ...], message: Message) -> None:
        """To one neighbour, or to several, for which it is encoded once."""
        assert isinstance(message, Message), "only declared messages leave a node"
        await self.mailbox.send((peers,) if isinstance(peers, str) else peers, NEIGHBOURS, message)

    async def receive(self, peer: str, *kinds: type[M]) -> M:
        return (await self.receive_any((peer,), *kinds))[1]

    async def receive_any(self, peers: tuple[str, ...], *kinds: type[M]) -> tuple[str, M]:
        """The next message from whichever of `peers` has one, and who sent it."""
        peer, value = await self.mailbox.receive(peers, NEIGHBOURS)
        return peer, read_message(value, *kinds)

    async def exchange(self, message: M) -> dict[str, M]:
        """Send to every neighbour, and get each neighbour's."""
        await self.count_round()
        await self.send(self.neighbours, message)
        return {peer: await self.receive(peer, type(message)) for peer in self.neighbours}

    # Over the tree

    async def gather(self, term: T, at_index: int = 0) -> T:
        """Merge the terms on their way to the root, or to the node with this index.

        That node gets the total, and every other the part that passed through it.
        """
        (total,) = await self.gather_all([term], at_index)
        assert isinstance(total, type(term))
        return total

    async def broadcast(self, message: M | None, *kinds: type[M]) -> M:
        """The root's message, at every node. The others give None, or one that is ignored."""
        (arrived,) = await self.broadcast_all([message], [kinds])
        assert isinstance(arrived, kinds)
        return arrived

    async def reduce(self, term: T) -> T:
        """The total, with the root's bits at every node."""
        return await self.broadcast(await self.gather(term), type(term))

    async def reduce_all(self, terms: Sequence[T]) -> list[T]:
        """Each one's total, in one round."""
        kinds: list[Kinds] = [(type(term),) for term in terms]
        return cast(list[T], await self.broadcast_all(await self.gather_all(terms), kinds))

    async def decide(self, term: T, choose: Callable[[T], M], kind: type[M]) -> M:
        """The root applies `choose` to the total, and all nodes get that in its place."""
        total = await self.gather(term)
        return await self.broadcast(choose(total) if self.is_root else None, kind)

    async def gather_all(self, terms: Sequence[Term], at_index: int = 0) -> list[Term]:
        """The one way up the tree, for any number of terms at once. The order is fixed."""
        tree, totals = self.tree, list(terms)
        onward = tree.next_hop(at_index)
        kinds: list[Kinds] = [(type(term),) for term in terms]
        for peer in (tree.parent, *tree.children):
            if peer is not None and peer != onward:
                arrived = await self._receive_bundles(peer, kinds)
                totals = [own.merged(other) for own, other in zip(totals, arrived, strict=True)]
        if onward is not None:
            await self._send_bundles((onward,), totals)
        return totals

    async def broadcast_all(
        self, messages: Sequence[Message | None], kinds: Sequence[Kinds]
    ) -> list[Message]:
        """The one way down, for any number of messages at once."""
        await self.count_round()
        return await self._pass_down(messages, kinds)

    async def _pass_down(
        self, messages: Sequence[Message | None], kinds: Sequence[Kinds]
    ) -> list[Message]:
        if self.tree.parent is None:
            arrived = [message for message in messages if message is not None]
            assert len(arrived) == len(kinds), "the root must give each message"
        else:
            arrived = await self._receive_bundles(self.tree.parent, kinds)
        if self.tree.children:
            await self._send_bundles(self.tree.children, arrived)
        return arrived

    async def _send_bundles(self, peers: tuple[str, ...], messages: Sequence[Message]) -> None:
        assert all(isinstance(m, Message) for m in messages), "only declared messages leave a node"
        for start in range(0, len(messages), _BUNDLE):
            bundle = messages[start : start + _BUNDLE]
            await self.mailbox.send(peers, TREE, bundle if len(bundle) > 1 else bundle[0])

    async def _receive_bundles(self, peer: str, kinds: Sequence[Kinds]) -> list[Any]:
        messages: list[Message] = []
        for start in range(0, len(kinds), _BUNDLE):
            expected = kinds[start : start + _BUNDLE]
            _, value = await self.mailbox.receive((peer,), TREE)
            bundle = value if len(expected) > 1 else [value]
            if type(bundle) is not list or len(bundle) != len(expected):
                raise MalformedError("a bundle of the wrong length")
            messages += [read_message(v, *each) for v, each in zip(bundle, expected, strict=True)]
        return messages
