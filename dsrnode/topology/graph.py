"""A checked graph of named nodes."""

from __future__ import annotations

import contextlib
import random
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

from dsrnode import limits
from dsrnode.errors import InputError, listing, suggest
from dsrnode.topology.names import check_name

End = TypeVar("End", str, int)
Link: TypeAlias = tuple[str, str]
Phase: TypeAlias = tuple[tuple[str, ...], tuple[str, ...]]  # send to, receive from


class Topology:
    """A graph in which every node can reach every other.

    `links` work both ways at all times. Each of `phases` lists the (sender, receiver) pairs that
    work during that phase as well; the phases repeat. The attribute `links` is the union of all.
    """

    def __init__(
        self,
        names: Iterable[str],
        links: Iterable[Link] = (),
        *,
        phases: Sequence[Iterable[Link]] = (),
        addresses: Mapping[str, str] | None = None,
    ) -> None:
        self.names = tuple(names)
        self.addresses = dict(addresses or {})
        _check_names(self.names)
        self._position = {name: at for at, name in enumerate(self.names)}

        steady = self._checked(links)
        changing = [self._checked(phase) for phase in phases]
        check_size(len(self.names), len(steady) * max(1, len(changing)) + sum(map(len, changing)))
        pairs = {(min(pair), max(pair)) for pair in steady.union(*changing)}
        self.links: tuple[Link, ...] = self._named(pairs)
        self._neighbours = _targets([*self.links, *_reversed(self.links)], self._position)

        always = steady.union(_reversed(steady)) if changing else set()
        arcs = [always | phase for phase in changing]
        is_static = all(len(phase) == 2 * len(pairs) for phase in arcs)
        self.phases: tuple[tuple[Link, ...], ...] = () if is_static else (*map(self._named, arcs),)
        self._schedule = [
            (_targets(phase, self._position), _targets(_reversed(phase), self._position))
            for phase in self.phases
        ]
        self._check_connected()

    def neighbours(self, name: str) -> tuple[str, ...]:
        """The nodes that `name` is ever linked to, in either direction."""
        return self._neighbours.get(name, ())

    def schedule(self, name: str) -> tuple[Phase, ...]:
        """Per phase, whom `name` sends to and receives from. Empty for a fixed two-way graph."""
        return tuple((out.get(name, ()), into.get(name, ())) for out, into in self._schedule)

    def _checked(self, links: Iterable[Link]) -> set[tuple[int, int]]:
        pairs = set()
        for first, second in links:
            for name in (first, second):
                if name not in self._position:
                    raise InputError(
                        f"the link between {first} and {second} names the unknown node "
                        f"{name!r}. {suggest(name, self.names)}"
                    )
            if first == second:
                raise InputError(f"{first} is linked to itself. Remove that link.")
            pairs.add((self._position[first], self._position[second]))
        return pairs

    def _named(self, pairs: set[tuple[int, int]]) -> tuple[Link, ...]:
        return tuple((self.names[first], self.names[second]) for first, second in sorted(pairs))

    def _check_connected(self) -> None:
        largest: dict[str, int] = {}
        seen: set[str] = set()
        for name in self.names:
            if name not in seen:
                piece = distances(self._neighbours, name)
                seen.update(piece)
                largest = max(largest, piece, key=len)
        cut_off = [name for name in self.names if name not in largest]
        if cut_off:
            raise InputError(
                f"the graph is not connected: no path leads from {next(iter(largest))} to "
                f"{listing(cut_off)}. Add links, or remove those nodes."
            )
        if not self.phases:
            return
        first, arcs = self.names[0], set().union(*self.phases)
        for pairs, words in ((arcs, "from {} to {}"), (_reversed(arcs), "to {} from {}")):
            reached = distances(_targets(pairs, self._position), first)
            cut_off = [name for name in self.names if name not in reached]
            if cut_off:
                raise InputError(
                    f"the one-way links leave no path {words.format(first, listing(cut_off))}. "
                    "Add links, or make them two-way, so that every node can reach every other."
                )


def time_varying(topology: Topology, phases: int = 10, seed: int = 0) -> Topology:
    """Random subgraphs whose union is the graph: each link is up in about half of the phases."""
    if topology.phases:
        raise InputError("the graph has one-way links or a schedule already. Use a fixed one.")
    if phases < 1:
        raise InputError(f"a schedule needs at least one phase, not {phases}.")
    check_size(len(topology.names), phases * max(1, len(topology.links)))
    draw = random.Random(seed).random
    schedule: list[list[Link]] = [[] for _ in range(phases)]
    for first, second in topology.links:
        chosen = [phase for phase in schedule if draw() < _UP_PROBABILITY]
        for phase in chosen or [schedule[int(draw() * phases)]]:
            phase += [(first, second), (second, first)]
    return Topology(topology.names, phases=schedule, addresses=topology.addresses)


def distances(targets: Mapping[str, Sequence[str]], start: str) -> dict[str, int]:
    """Hops from `start` to each node that it can reach, nearest first."""
    hops = {start: 0}
    waiting = deque([start])
    while waiting:
        name = waiting.popleft()
        for other in targets.get(name, ()):
            if other not in hops:
                hops[other] = hops[name] + 1
                waiting.append(other)
    return hops


_UP_PROBABILITY = 0.5  # of a link in each phase of a random schedule


def check_size(nodes: int, links: float) -> None:
    if not 1 <= nodes <= limits.NODES:
        raise InputError(f"a network has from 1 to {limits.NODES:,} nodes, not {nodes:,}.")
    if links > limits.TOPOLOGY_LINKS:
        raise InputError(
            f"about {links:,.0f} links are more than the limit of {limits.TOPOLOGY_LINKS:,}. "
            "Choose a sparser graph."
        )


def _check_names(names: Sequence[str]) -> None:
    check_size(len(names), 0)
    seen: dict[str, str] = {}
    for name in names:
        check_name(name)
        if name.lower() in seen:
            raise InputError(
                f"two nodes are named {seen[name.lower()]!r} and {name!r}. "
                "Names must differ in more than letter case."
            )
        seen[name.lower()] = name


def _reversed(pairs: Iterable[tuple[End, End]]) -> list[tuple[End, End]]:
    return [(second, first) for first, second in pairs]


def _targets(arcs: Iterable[Link], position: Mapping[str, int]) -> dict[str, tuple[str, ...]]:
    found: dict[str, list[str]] = {}
    for sender, receiver in arcs:
        found.setdefault(sender, []).append(receiver)
    return {name: tuple(sorted(others, key=position.__getitem__)) for name, others in found.items()}


@contextlib.contextmanager
def located(where: str | Path) -> Iterator[None]:
    """Put the file or the shorthand in front of a complaint about its graph."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
