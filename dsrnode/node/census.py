"""Who is here, by name. Names travel only when someone is absent or a checksum is suspect."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from dsrnode.collectives.network import Network
from dsrnode.config.identity import Identity
from dsrnode.errors import listing
from dsrnode.node.tickets import digest
from dsrnode.topology.names import natural_key

_MARK_BYTES = 4  # two marks that are equal by chance cost only a census
_MODULUS = 1 << 8 * _MARK_BYTES
_MARKS_KEPT = 128  # a larger network without [network] members takes a census for each job
_LISTS_KEPT = 2  # of different [network] members; one of any two is wrong


@dataclass
class Checksums:
    """A subtree in a bounded number of bytes, from which the root sees if a census is needed."""

    names: int  # the sum of the names' marks
    members: dict[int, str]  # the same sum of a [network] members list -> a node that has it
    links: int  # each listed link adds at one end what it subtracts at the other
    marks: bytes  # of the names that no list of members vouches for
    has_repeat: bool  # whether two of the marks were equal

    @classmethod
    def of_node(cls, identity: Identity) -> Checksums:
        name = identity.name
        links = sum(
            _mark(f"{name} {peer}") - _mark(f"{peer} {name}") for peer in identity.neighbours
        )
        return cls(
            names=_mark(name),
            members={_sum_of_marks(identity.members): name} if identity.members else {},
            links=links % _MODULUS,
            marks=b"" if identity.members else _mark(name).to_bytes(_MARK_BYTES),
            has_repeat=False,
        )

    def to_wire(self) -> list[Any]:
        return [*(vars(self) | {"members": [*self.members.items()]}).values()]

    @classmethod
    def from_wire(cls, fields: list[Any]) -> Checksums:
        names, members, links, marks, has_repeat = fields
        return cls(names, dict(members), links, marks, has_repeat)

    def merge(self, other: Checksums) -> Checksums:
        both = self.marks + other.marks
        marks = {both[at : at + _MARK_BYTES] for at in range(0, len(both), _MARK_BYTES)}
        is_repeated = len(marks) * _MARK_BYTES < len(both)
        return Checksums(
            names=(self.names + other.names) % _MODULUS,
            members=dict(sorted((other.members | self.members).items())[:_LISTS_KEPT]),
            links=(self.links + other.links) % _MODULUS,
            marks=b"".join(sorted(marks)[:_MARKS_KEPT]),
            has_repeat=self.has_repeat or other.has_repeat or is_repeated,
        )

    @property
    def wrong_list_holder(self) -> str | None:
        """Once all nodes are counted: one whose [network] members are not those nodes."""
        return next((name for total, name in self.members.items() if total != self.names), None)

    @property
    def is_suspect(self) -> bool:
        are_names_unchecked = not self.members and len(self.marks) >= _MARKS_KEPT * _MARK_BYTES
        return bool(self.has_repeat or self.links or self.wrong_list_holder or are_names_unchecked)


@dataclass
class Census:
    """Empty when the checksums showed that all is well."""

    present: list[str] = field(default_factory=list)
    causes: dict[str, str] = field(default_factory=dict)  # for absent neighbours of present nodes
    missing: list[str] = field(default_factory=list)

    def fault(self, identity: Identity, checksums: Checksums) -> str:
        """Why the nodes that answered cannot be the network that the configs describe."""
        for name, count in Counter(self.present).items():
            if count > 1:
                return f"{count} nodes are named {name}. Give each its own [node] name."
        if len(self.present) + len(self.causes) > identity.size:
            return (
                f"[network] size is {identity.size}, but the {len(self.present)} nodes that "
                f"answered also list {listing(self.causes)} under [[neighbours]]. "
                "Correct the size, or those lists."
            )
        remedy = "Correct that list, or the [node] name."
        strangers = sorted({*self.present} - {*identity.members}, key=natural_key)
        if identity.members and strangers:
            return f"[network] members at {identity.name} lacks {listing(strangers)}. {remedy}"
        if len(self.present) == identity.size and (holder := checksums.wrong_list_holder):
            return (
                f"[network] members at {holder} differs from the nodes that answered: "
                f"{listing(self.present, most=30)}. {remedy}"
            )
        return ""


async def take_census(network: Network, identity: Identity, troubles: dict[str, str]) -> Census:
    """Only the root's is of the whole network."""
    causes = {
        peer: f"{identity.name} cannot reach {peer}: {troubles.get(peer, 'it came late')}"
        for peer in identity.neighbours
        if peer in troubles or peer not in network.neighbours
    }
    own: list[Any] = [[identity.name], causes]
    present, causes = await network.untyped.convergecast(
        own, lambda a, b: [a[0] + b[0], b[1] | a[1]]
    )
    if not network.is_root:
        return Census()
    missing = sorted({*causes, *identity.members} - {*present}, key=natural_key)
    causes = {name: causes[name] for name in missing if name in causes}
    return Census(sorted(present, key=natural_key), causes, missing)


def _mark(text: str) -> int:
    return int(digest(text.encode()), 16) % _MODULUS


@functools.lru_cache(maxsize=4)  # all simulated nodes have the same list
def _sum_of_marks(names: tuple[str, ...]) -> int:
    return sum(map(_mark, names)) % _MODULUS
