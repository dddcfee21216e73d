"""Who is whose partner, and how they agree on a secret through the tree.

The nodes stand in a circle, in the tree's preorder. Each is the partner of the `reach` nearest on
either side, whether or not they are its neighbours. That is Harary's graph: it stays connected
unless 2 × reach nodes leave it, and only so many together could read a sum over part of the rest.
A subtree is an arc of the circle, so a link carries only the keys near the two ends of that arc.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

import msgspec

from dsrnode import limits
from dsrnode.collectives.masked.streams import KEY_BYTES, OwnKey, Pair
from dsrnode.collectives.network import Network
from dsrnode.errors import InputError
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Message, Record

_LEAST_REACH = 2  # the promise about two nodes together rests on it

_Key: TypeAlias = Annotated[bytes, msgspec.Meta(min_length=KEY_BYTES, max_length=KEY_BYTES)]


class FreshKey(Record, frozen=True):
    place: int
    name: Annotated[str, msgspec.Meta(max_length=limits.NAME_CHARACTERS)]
    public: _Key


class Proofs(Record, frozen=True):
    place: int
    proofs: list[_Key]  # for each of its partners, by their places


class MaskKeys(Message, frozen=True):
    """In a masked job: the names and fresh public keys of this node and of a few others."""

    entries: list[FreshKey]


class MaskKeyProofs(Message, frozen=True):
    """In a masked job with a network file: proofs that those keys came from the sites named."""

    entries: list[Proofs]


class LastingKeys(NamedTuple):
    """Those of the network file."""

    own_secret: bytes
    public_of: Callable[[str], bytes | None]  # None for a name that is no member's


def reach_among(nodes: int) -> int:
    """It grows with the network, as the number of nodes that might collude does."""
    return max(_LEAST_REACH, math.ceil(math.log2(nodes) / 2))


def partners_of(place: int, nodes: int) -> list[int]:
    return _around(range(place, place + 1), nodes)


async def agree_on_secrets(
    network: Network, context: bytes, keys: LastingKeys | None
) -> list[Pair]:
    """With each partner. It takes a round, and with lasting `keys` a second to catch a relay."""
    fresh, lasting = OwnKey(), keys and OwnKey(keys.own_secret)
    own = FreshKey(network.tree.index, network.name, fresh.public)
    partners: list[FreshKey] = await _pass_to_partners(network, own, MaskKeys)
    pairs, names = [], [own.name]
    for partner in partners:
        exchanged = fresh.exchange(partner.public)
        if keys and lasting:
            public = keys.public_of(partner.name)
            if public is None or partner.name in names:
                raise _swapped(own, partner)
            exchanged += lasting.exchange(public)
        names.append(partner.name)
        both = sorted((own, partner), key=lambda key: key.place)
        described = msgspec.msgpack.encode([context, network.size, both])
        pairs.append(Pair.derive(exchanged, described, adds=own.place < partner.place))
    if keys:
        await _prove(network, own, partners, pairs)
    return pairs


async def _prove(
    network: Network, own: FreshKey, partners: list[FreshKey], pairs: list[Pair]
) -> None:
    given = Proofs(own.place, [pair.proof() for pair in pairs])
    arrived: list[Proofs] = await _pass_to_partners(network, given, MaskKeyProofs)
    for partner, pair, entry in zip(partners, pairs, arrived, strict=True):
        by_place = dict(zip(partners_of(partner.place, network.size), entry.proofs, strict=False))
        if not pair.is_partners_proof(by_place.get(own.place, b"")):
            raise _swapped(own, partner)


def _swapped(own: FreshKey, partner: FreshKey) -> InputError:
    return InputError(
        f"{own.name} could not agree on a mask with {partner.name!r}: a node between them has "
        f"changed a key or the job on the way, so {own.name} sent none of its sums. Find out who "
        "relays between these two, and make a network file without that site."
    )


async def _pass_to_partners(
    network: Network, own: FreshKey | Proofs, kind: type[MaskKeys | MaskKeyProofs]
) -> list[Any]:
    """One round. Gives the partners' entries, by their places."""
    tree, reach = network.tree, reach_among(network.size)
    known: dict[int, Any] = {tree.index: own}

    async def receive(peer: str, places: list[int]) -> None:
        message: Any = await network.receive(peer, kind)
        if [entry.place for entry in message.entries] != places:
            raise MalformedError("keys for other places than were due")
        known.update(zip(places, message.entries, strict=True))

    async def send(peer: str, places: list[int]) -> None:
        await network.send(peer, kind([known[place] for place in places]))

    def ends(arc: range) -> list[int]:
        return sorted({*arc[:reach], *arc[-reach:]})

    arcs, stop = {}, tree.index + 1
    for child, size in zip(tree.children, tree.subtree_sizes, strict=True):
        arcs[child], stop = range(stop, stop + size), stop + size
        await receive(child, ends(arcs[child]))
    if tree.parent is not None:
        await send(tree.parent, ends(range(tree.index, stop)))
        await receive(tree.parent, _around(range(tree.index, stop), tree.size))
    for child, arc in arcs.items():
        await send(child, _around(arc, tree.size))
    await network.count_round()
    return [known[place] for place in partners_of(tree.index, tree.size)]


def _around(arc: range, nodes: int) -> list[int]:
    """The places outside an arc that have a partner in it."""
    reach = reach_among(nodes)
    near = (*range(arc.start - reach, arc.start), *range(arc.stop, arc.stop + reach))
    return sorted({place % nodes for place in near if place % nodes not in arc})
