"""From the election's tree, whose shape is an accident of timing, to a shallow one.

Every group sum crosses the tree twice, so its height is the network's latency.

1. Each node reports its branch to its parent.
2. While the root is off centre, it hands its role to the child with the longest branch.
3. If links outside the tree could make it shallower, a search replaces it by a tree of shortest
   paths from that root, and the branches are reported again.
4. Each node tells its children their places.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Annotated, NamedTuple, TypeAlias, TypeVar

import msgspec

from dsrnode.collectives.network import NEIGHBOURS, TREE, Mailbox, Tree
from dsrnode.link.messages import Message, read_message

M = TypeVar("M", bound=Message)
_Count: TypeAlias = Annotated[int, msgspec.Meta(ge=0)]

# Up to this height, a search over every link costs more than it can save. Only speed rests on it.
_SHALLOW_ENOUGH = 2


class TreeBranch(Message, frozen=True, tag=-4):
    """How many nodes lie beyond one link of the tree, how far away the farthest is, and whether
    any has a link outside the tree."""

    reach: _Count  # in links, this one included
    size: _Count
    has_spare_link: bool = False


class RootHandover(Message, frozen=True, tag=-5):
    """That the neighbour becomes the root, with the size and depth of the rest of the tree."""

    behind: TreeBranch


class PathSearchStart(Message, frozen=True, tag=-6):
    """That a search for shorter paths to the root begins. It holds nothing."""


class TreePlace(Message, frozen=True, tag=-7):
    """The size and height of the tree, and the neighbour's number and depth in it."""

    size: _Count
    height: _Count
    index: _Count
    depth: _Count


class PathOffer(Message, frozen=True, tag=-8):
    """How many links from the root the neighbour would be, by way of this node."""

    distance: _Count


class PathOfferAnswer(Message, frozen=True, tag=-9):
    """That an offer of a path has been dealt with. It holds nothing."""


class PathSearchEnd(Message, frozen=True, tag=-10):
    """That the search for paths is over, and whether the neighbour is this node's parent."""

    is_your_child: bool = False


_Order: TypeAlias = RootHandover | PathSearchStart | TreePlace  # what a parent may say


class _Family(NamedTuple):
    parent: str | None
    children: tuple[str, ...]


async def shape_tree(
    mailbox: Mailbox, neighbours: tuple[str, ...], parent: str | None, children: tuple[str, ...]
) -> Tree:
    """This node's place in the shallow tree, given its place in the election's."""
    has_spare_link = len(neighbours) > len(children) + (parent is not None)
    branches = await _report_branches(mailbox, parent, children, has_spare_link)
    order: _Order | None = None
    if parent is not None:
        order = await _receive_order(mailbox, parent, RootHandover, PathSearchStart, TreePlace)
        if isinstance(order, RootHandover):
            branches[parent], parent = order.behind, None

    if parent is None:
        parent = _child_nearer_the_centre(branches)
        if parent is not None:
            del branches[parent]
            behind = _joined(branches.values(), has_spare_link)
            await mailbox.send((parent,), TREE, RootHandover(behind))
            order = await _receive_order(mailbox, parent, PathSearchStart, TreePlace)
        else:
            order = _place_of_root(branches)
            could_be_shallower = _joined(branches.values(), has_spare_link).has_spare_link
            if order.height > _SHALLOW_ENOUGH and could_be_shallower:
                order = PathSearchStart()

    if isinstance(order, PathSearchStart):
        await mailbox.send(tuple(branches), TREE, order)
        parent, children = await _shortest_paths(mailbox, neighbours, is_root=parent is None)
        branches = await _report_branches(mailbox, parent, children, has_spare_link=False)
        if parent is None:
            order = _place_of_root(branches)
        else:
            order = await _receive(mailbox, parent, TREE, TreePlace)

    assert isinstance(order, TreePlace)
    return await _take_place(mailbox, order, parent, branches)


async def _receive(mailbox: Mailbox, peer: str, channel: int, *kinds: type[M]) -> M:
    _, value = await mailbox.receive((peer,), channel)
    return read_message(value, *kinds)


async def _receive_order(mailbox: Mailbox, parent: str, *kinds: type[_Order]) -> _Order:
    return await _receive(mailbox, parent, TREE, *kinds)


def _joined(branches: Collection[TreeBranch], has_spare_link: bool) -> TreeBranch:
    """A node and its branches, as seen from one link away."""
    return TreeBranch(
        reach=1 + max((branch.reach for branch in branches), default=0),
        size=1 + sum(branch.size for branch in branches),
        has_spare_link=has_spare_link or any(branch.has_spare_link for branch in branches),
    )


def _child_nearer_the_centre(branches: dict[str, TreeBranch]) -> str | None:
    """The child that would be the root of a lower tree, if there is one."""
    if not branches:
        return None
    longest = max(branches, key=lambda child: branches[child].reach)
    rest = max((branch.reach for child, branch in branches.items() if child != longest), default=0)
    return longest if branches[longest].reach > rest + 1 else None


def _place_of_root(branches: dict[str, TreeBranch]) -> TreePlace:
    whole = _joined(branches.values(), has_spare_link=False)
    return TreePlace(size=whole.size, height=whole.reach - 1, index=0, depth=0)


async def _report_branches(
    mailbox: Mailbox, parent: str | None, children: tuple[str, ...], has_spare_link: bool
) -> dict[str, TreeBranch]:
    """Hear of each child's branch, and tell the parent of this node's."""
    branches = {child: await _receive(mailbox, child, TREE, TreeBranch) for child in children}
    if parent is not None:
        await mailbox.send((parent,), TREE, _joined(branches.values(), has_spare_link))
    return branches


async def _take_place(
    mailbox: Mailbox, place: TreePlace, parent: str | None, branches: dict[str, TreeBranch]
) -> Tree:
    """Number the children's subtrees in preorder, and tell each child its place."""
    children, next_index = tuple(sorted(branches)), place.index + 1
    for child in children:
        below = TreePlace(place.size, place.height, index=next_index, depth=place.depth + 1)
        await mailbox.send((child,), TREE, below)
        next_index += branches[child].size
    return Tree(
        size=place.size,
        index=place.index,
        depth=place.depth,
        height=place.height,
        parent=parent,
        children=children,
        subtree_sizes=tuple(branches[child].size for child in children),
    )


async def _shortest_paths(mailbox: Mailbox, neighbours: tuple[str, ...], is_root: bool) -> _Family:
    """Asynchronous Bellman-Ford. Each offer is answered, so the root learns when all is quiet.

    A node holds back one answer until its own offers are answered (Dijkstra and Scholten).
    """
    distance: float = 0 if is_root else math.inf
    parent: str | None = None
    unanswered = 0  # of this node's offers
    owed: str | None = None  # whose answer is held back
    ends: dict[str, PathSearchEnd] = {}

    async def offer() -> int:
        others = tuple(peer for peer in neighbours if peer != parent)
        await mailbox.send(others, NEIGHBOURS, PathOffer(int(distance) + 1))
        return len(others)

    if is_root:
        unanswered = await offer()
    while not ends and (unanswered or not is_root):
        peer, value = await mailbox.receive(neighbours, NEIGHBOURS)
        match read_message(value, PathOffer, PathOfferAnswer, PathSearchEnd):
            case PathSearchEnd() as end:
                ends[peer] = end
            case PathOfferAnswer():
                unanswered -= 1
            case PathOffer(distance=offered):
                if offered < distance:
                    distance, parent = offered, peer
                    unanswered += await offer()
                if owed is None and unanswered and not is_root:
                    owed = peer
                else:
                    await mailbox.send((peer,), NEIGHBOURS, PathOfferAnswer())
        if owed is not None and not unanswered:
            await mailbox.send((owed,), NEIGHBOURS, PathOfferAnswer())
            owed = None

    for peer in neighbours:
        await mailbox.send((peer,), NEIGHBOURS, PathSearchEnd(is_your_child=peer == parent))
    for peer in neighbours:
        if peer not in ends:
            ends[peer] = await _receive(mailbox, peer, NEIGHBOURS, PathSearchEnd)
    return _Family(parent, tuple(peer for peer in neighbours if ends[peer].is_your_child))
