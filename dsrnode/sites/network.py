"""Joins the sites' cards into a network file, and tells its maker what to know of it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path

from dsrnode.config.cards import CARD_FILE, Card, read_card
from dsrnode.config.network_file import (
    TIME_FORMAT,
    NetworkFile,
    check_cards,
    check_links,
    read_network_file,
)
from dsrnode.errors import InputError, listing
from dsrnode.topology import Topology, parse_topology
from dsrnode.topology.describe import diameter, weak_points
from dsrnode.topology.dialable import dialable_topology
from dsrnode.topology.graph import located
from dsrnode.topology.names import check_name, natural_key

_SITES_SHOWN = 30  # a report should fit on a screen; the file has them all


def join_cards(name: str, paths: Sequence[Path], topology: str | None = None) -> NetworkFile:
    """The same cards give the same fingerprint, in whatever order they come."""
    try:
        check_name(name)
    except InputError:
        raise InputError(
            f"{name!r:.80} cannot be a network's name. Give a plain word first, and then the cards."
        ) from None
    if name.endswith(".toml") or (Path(name) / CARD_FILE).exists():
        raise InputError(f"{name} looks like a card. Give the network's name first.")
    read = [read_card(path) for path in paths]
    check_cards(read, list(map(str, paths)))
    cards = {card.name: card for card in sorted(read, key=lambda card: natural_key(card.name))}
    reachable = [card.name for card in cards.values() if card.address]
    if not reachable and len(cards) > 1:
        raise InputError(
            "No card has an address, so no site could dial another. At a site that can be "
            "reached, run `dsrnode site` again with --address HOST:PORT."
        )
    if topology is None:
        links = dialable_topology([*cards], reachable)
    else:
        links = _given_topology(topology, cards)
    return NetworkFile(name, cards, links, time.strftime(TIME_FORMAT, time.gmtime()))


def read_earlier(path: Path) -> NetworkFile | None:
    """The file that is about to be replaced. Any other kind of file is kept from that."""
    if not path.exists():
        return None
    try:
        return read_network_file(path)
    except InputError as error:
        raise InputError(f"{error} It was not replaced: delete it, or change --out.") from None


def describe(network: NetworkFile) -> tuple[str, list[tuple[str, str, str]]]:
    """A headline, and a row for each site."""
    topology = network.topology
    headline = (
        f"{network.name}: {_count(len(network.cards), 'site')} and "
        f"{_count(len(topology.links), 'link')}, with a diameter of {diameter(topology)}"
    )
    rows = [
        (
            name,
            str(card.address or "dials out"),
            f"linked to {listing(topology.neighbours(name)) or 'nobody'}",
        )
        for name, card in [*network.cards.items()][:_SITES_SHOWN]
    ]
    return headline, rows + [("...", "", "")] * (len(network.cards) > _SITES_SHOWN)


def changes(network: NetworkFile, earlier: NetworkFile) -> list[str]:
    new, old = network.cards, earlier.cards
    both = [name for name in new if name in old]
    groups = {
        "Joining": [name for name in new if name not in old],
        "Leaving": [name for name in old if name not in new],
        "With a new key": [name for name in both if new[name].public_key != old[name].public_key],
        "With a new address": [name for name in both if new[name].address != old[name].address],
    }
    return [f"{title}: {listing(names, _SITES_SHOWN)}." for title, names in groups.items() if names]


def warnings(network: NetworkFile) -> list[str]:
    found = []
    addresses = {name: card.address for name, card in network.cards.items() if card.address}
    if cut_nodes := weak_points(network.topology)[0]:
        remedy = "Add links around it." if len(addresses) > 1 else "Give a second site an address."
        found.append(
            f"{listing(cut_nodes)} {'is' if len(cut_nodes) == 1 else 'are each'} a single point "
            f"of failure: without it, other sites cannot reach each other. {remedy}"
        )
    if local := [name for name, address in addresses.items() if address.is_loopback]:
        found.append(f"only sites on the same machine can dial the address of {listing(local)}.")
    return found


def _given_topology(text: str, cards: dict[str, Card]) -> Topology:
    given = parse_topology(text)
    with located(text):
        if strangers := [name for name in given.names if name not in cards]:
            raise InputError(f"no card is named {listing(strangers)}. Use {listing(cards)}.")
        if unlinked := [name for name in cards if name not in set(given.names)]:
            raise InputError(f"it leaves out {listing(unlinked)}. Link every site.")
        if given.phases:
            raise InputError("it has one-way links or a schedule. Sites need fixed, two-way links.")
        check_links(cards, given)
    return Topology(cards, given.links)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
