"""From the election's tree, whose shape is an accident of timing, to a shallow one.

Every group sum crosses the tree twice, so its height is the network's latency.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from dsrnode.collectives.network import NEIGHBOURS, TREE, Mailbox, Tree

_SHALLOW_ENOUGH = 2  # below this, a search over every link costs more than it can save
_TAKE_ROOT, _SEARCH, _TAKE_PLACE = range(3)  # the word from above
_OFFER, _ANSWER, _SETTLED = range(3)

_Place = tuple[str | None, tuple[str, ...]]  # parent and children


class _Branch(NamedTuple):
    """All that lies beyond one link of the tree."""

    reach: int  # in links, this one included
    size: int
    has_spare_link: bool  # one outside the tree, which a shorter path could use


async def shape_tree(
    mailbox: Mailbox, neighbours: tuple[str, ...], parent: str | None, children: tuple[str, ...]
) -> Tree:
    """One sweep moves the root to the centre and numbers the nodes, unless a search is needed."""
    has_spare_link = len(neighbours) > len(children) + (parent is not None)
    branches, word = await _report(mailbox, parent, children, has_spare_link)
    if parent is not None and word[0] == _TAKE_ROOT:
        branches[parent], parent = _Branch(*word[1:]), None
    if parent is None:
        longest, second = [*sorted((b.reach for b in branches.values()), reverse=True), 0, 0][:2]
        if longest > second + 1:
            parent = max(branches, key=lambda peer: branches[peer].reach)
            del branches[parent]
            behind = _join(branches.values(), has_spare_link)
            await mailbox.send((parent,), TREE, [_TAKE_ROOT, *behind])
            word = await _receive(mailbox, parent)
        elif longest > _SHALLOW_ENOUGH and _join(branches.values(), has_spare_link).has_spare_link:
            word = [_SEARCH]
        else:
            word = _place_of_root(branches)
    if word[0] == _SEARCH:
        await mailbox.send(tuple(branches), TREE, word)
        parent, children = await _shortest_paths(mailbox, neighbours, is_root=parent is None)
        branches, word = await _report(mailbox, parent, children, False)
    return await _take_place(mailbox, parent, branches, *word[1:])


async def _receive(mailbox: Mailbox, peer: str) -> Any:
    return (await mailbox.receive((peer,), TREE))[1]


def _join(branches: Iterable[_Branch], has_spare_link: bool) -> _Branch:
    """A node and its branches, as seen from one link away."""
    reaches, sizes, spares = zip(_Branch(0, 1, has_spare_link), *branches, strict=True)
    return _Branch(max(reaches) + 1, sum(sizes), any(spares))


def _place_of_root(branches: dict[str, _Branch]) -> list[int]:
    whole = _join(branches.values(), False)
    return [_TAKE_PLACE, whole.size, whole.reach - 1, 0, 0]


async def _report(
    mailbox: Mailbox, parent: str | None, children: tuple[str, ...], has_spare_link: bool
) -> tuple[dict[str, _Branch], list[Any]]:
    """The children's branches, and the parent's word on hearing of this one."""
    branches = {child: _Branch(*await _receive(mailbox, child)) for child in children}
    if parent is None:
        return branches, _place_of_root(branches)
    await mailbox.send((parent,), TREE, [*_join(branches.values(), has_spare_link)])
    return branches, await _receive(mailbox, parent)


async def _take_place(
    mailbox: Mailbox, parent: str | None, branches: dict[str, _Branch], *place: int
) -> Tree:
    size, height, index, depth = place
    children, next_index = tuple(sorted(branches)), index + 1
    for child in children:
        await mailbox.send((child,), TREE, [_TAKE_PLACE, size, height, next_index, depth + 1])
        next_index += branches[child].size
    sizes = tuple(branches[child].size for child in children)
    return Tree(size, index, depth, height, parent, children, sizes)


async def _shortest_paths(mailbox: Mailbox, neighbours: tuple[str, ...], is_root: bool) -> _Place:
    """Asynchronous Bellman-Ford. Each offer is answered, so the root learns when all is quiet."""
    distance, parent = (0 if is_root else math.inf), None
    unanswered, owed = 0, None  # the answer to `owed` waits until our own offers are answered
    settled: dict[str, bool] = {}

    async def offer() -> int:
        others = tuple(peer for peer in neighbours if peer != parent)
        await mailbox.send(others, NEIGHBOURS, [_OFFER, distance + 1])
        return len(others)

    if is_root:
        unanswered = await offer()
    while not settled and (unanswered or not is_root):
        peer, (kind, value) = await mailbox.receive(neighbours, NEIGHBOURS)
        if kind == _SETTLED:
            settled[peer] = value
        elif kind == _ANSWER:
            unanswered -= 1
        else:
            if value < distance:
                distance, parent = value, peer
                unanswered += await offer()
            if owed is None and unanswered and not is_root:
                owed = peer
            else:
                await mailbox.send((peer,), NEIGHBOURS, [_ANSWER, 0])
        if owed is not None and not unanswered:
            await mailbox.send((owed,), NEIGHBOURS, [_ANSWER, 0])
            owed = None
    for peer in neighbours:
        await mailbox.send((peer,), NEIGHBOURS, [_SETTLED, peer == parent])
    for peer in neighbours:
        if peer not in settled:
            _, (_, settled[peer]) = await mailbox.receive((peer,), NEIGHBOURS)
    return parent, tuple(peer for peer in neighbours if settled[peer])
