"""Who is here, by name. Names travel only when someone is absent or a checksum is suspect."""

from __future__ import annotations

import functools
from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated, Self, TypeAlias

from dsrnode.collectives.aggregate import Joined, Nested, Term
from dsrnode.collectives.network import Network
from dsrnode.config.identity import Identity
from dsrnode.errors import listing
from dsrnode.link.messages import Record
from dsrnode.node.digests import digest
from dsrnode.topology.names import natural_key

# Two names whose hashes are equal by chance cost only a census. A wrong config goes unnoticed if
# its sum of hashes is right by chance, which is once in 2³².
_HASH_BYTES = 4
_MODULUS = 1 << 8 * _HASH_BYTES
# Only speed rests on this: a larger network without [network] members takes a census for each job.
_HASHES_KEPT = 128
_LISTS_KEPT = 2  # of different [network] members. Correctness needs two: one of them is wrong
_NAMES_SHOWN = 30  # in a refusal, for its reader to compare with a config

SumOfHashes: TypeAlias = Annotated[int, lambda left, right: (left + right) % _MODULUS]


class MemberList(Record, frozen=True):
    """One version of [network] members."""

    checksum: int  # the sum of the names' hashes
    holder: str  # a node that has it


def _distinct_lists(
    left: tuple[MemberList, ...], right: tuple[MemberList, ...]
) -> tuple[MemberList, ...]:
    by_checksum = {each.checksum: each for each in (*right, *left)}
    return tuple(by_checksum[checksum] for checksum in sorted(by_checksum)[:_LISTS_KEPT])


class NameHashes(Term, frozen=True):
    """A hash of the node's name, if its config lists no members. It shows a name used twice."""

    hashes: bytes  # end to end
    has_repeat: bool = False

    def merged(self, other: Self) -> Self:
        both = self.hashes + other.hashes
        distinct = {both[at : at + _HASH_BYTES] for at in range(0, len(both), _HASH_BYTES)}
        is_repeated = len(distinct) * _HASH_BYTES < len(both)
        return type(self)(
            hashes=b"".join(sorted(distinct)[:_HASHES_KEPT]),
            has_repeat=self.has_repeat or other.has_repeat or is_repeated,
        )

    @property
    def may_be_incomplete(self) -> bool:
        return len(self.hashes) >= _HASHES_KEPT * _HASH_BYTES


class MemberChecksums(Term, frozen=True):
    """Checksums of the node's name, of its links, and of the members that its config lists. The
    root sees from their totals whether the configs describe the nodes that answered.
    """

    names: SumOfHashes
    links: SumOfHashes  # each listed link adds at one end what it subtracts at the other
    member_lists: Annotated[tuple[MemberList, ...], _distinct_lists]
    unlisted: Nested[NameHashes | None] = None  # the nodes whose configs list no members

    @classmethod
    def of_node(cls, identity: Identity) -> Self:
        name, members = identity.name, identity.members
        links = sum(
            _hash(f"{name} {peer}") - _hash(f"{peer} {name}") for peer in identity.neighbours
        )
        return cls(
            names=_hash(name),
            links=links % _MODULUS,
            member_lists=(MemberList(_sum_of_hashes(members), name),) if members else (),
            unlisted=None if members else NameHashes(_hash(name).to_bytes(_HASH_BYTES)),
        )

    @property
    def wrong_list_holder(self) -> str | None:
        """Once all nodes are counted: one whose [network] members are not those nodes."""
        wrong = (each.holder for each in self.member_lists if each.checksum != self.names)
        return next(wrong, None)

    @property
    def is_suspect(self) -> bool:
        """Once all nodes are counted: whether only a census can tell that all is well."""
        if self.links or self.wrong_list_holder:
            return True
        if self.unlisted is None:
            return False
        are_names_unchecked = self.unlisted.may_be_incomplete and not self.member_lists
        return self.unlisted.has_repeat or are_names_unchecked


class CensusEntries(Term, frozen=True):
    """When a node is absent or a config looks wrong: the node's name, and the neighbours that it
    cannot reach, each with the cause, which may hold that neighbour's address.
    """

    holds_no_data = True

    names: Joined[tuple[str, ...]]
    causes: Joined[dict[str, str]]


@dataclass(frozen=True)
class Census:
    """Empty when the checksums showed that all is well."""

    present: tuple[str, ...] = ()
    causes: dict[str, str] = field(default_factory=dict)  # for absent neighbours of present nodes
    missing: tuple[str, ...] = ()

    def fault(self, identity: Identity, checksums: MemberChecksums) -> str:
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
                f"{listing(self.present, most=_NAMES_SHOWN)}. {remedy}"
            )
        return ""


async def take_census(network: Network, identity: Identity, troubles: dict[str, str]) -> Census:
    """Only the root learns anything. The others get an empty census."""
    own_causes = {
        peer: f"{identity.name} cannot reach {peer}: {troubles.get(peer, 'it came late')}"
        for peer in identity.neighbours
        if peer in troubles or peer not in network.neighbours
    }
    total = await network.gather(CensusEntries((identity.name,), own_causes))
    if not network.is_root:
        return Census()
    missing = sorted({*total.causes, *identity.members} - {*total.names}, key=natural_key)
    return Census(
        present=tuple(sorted(total.names, key=natural_key)),
        causes={name: total.causes[name] for name in missing if name in total.causes},
        missing=tuple(missing),
    )


def _hash(text: str) -> int:
    return int(digest(text.encode()), 16) % _MODULUS


@functools.lru_cache(maxsize=1)  # all simulated nodes have the same list
def _sum_of_hashes(names: tuple[str, ...]) -> int:
    return sum(map(_hash, names)) % _MODULUS
