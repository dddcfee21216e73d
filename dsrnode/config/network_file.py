"""The file that all sites of a network hold: their cards, and the links among them."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dsrnode import files, limits
from dsrnode.config.cards import CARD_KEYS, Card
from dsrnode.errors import InputError
from dsrnode.toml_tables import FORMAT, Table, check_format
from dsrnode.topology import Topology

NETWORK_FILE = "network.toml"
# 80 bits. To make a file with another's fingerprint is then out of reach, and it is quickly said.
_FINGERPRINT_GROUPS, _GROUP_DIGITS = 6, 4
TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", re.ASCII)
_HEADING = (
    "# A dsrnode network. Every site holds this file, and none of it is secret.\n"
    "# To change it, run `dsrnode network` again: an edited file is refused.\n"
)


@dataclass(frozen=True)
class NetworkFile:
    name: str
    cards: dict[str, Card]  # by name, in the order of the topology
    topology: Topology
    made_at: str  # in UTC, in a form that sorts. It tells which of two files is the newer

    @cached_property
    def fingerprint(self) -> str:
        """Of the name, the cards and the links, however the file is laid out."""
        sites = [
            [self.cards[name].to_table(), sorted(self.topology.neighbours(name))]
            for name in sorted(self.cards)
        ]
        text = json.dumps([FORMAT, self.name, sites], sort_keys=True)
        number = int.from_bytes(hashlib.sha256(text.encode()).digest())
        unit = 10**_GROUP_DIGITS
        groups = (number // unit**place % unit for place in range(_FINGERPRINT_GROUPS))
        return " ".join(f"{group:0{_GROUP_DIGITS}}" for group in groups)


def check_cards(cards: Sequence[Card], places: Sequence[str]) -> None:
    """No two may share a name, a key or an address. `places` say where each was read."""
    seen: dict[tuple[str, str], str] = {}
    for card, place in zip(cards, places, strict=True):
        for key, value in card.to_table().items():
            spelling = key, value if key == "public_key" else value.lower()
            if spelling in seen:
                raise InputError(
                    f"{place}: has the same {key} as {seen[spelling]}. "
                    "Give each site's latest card, once."
                )
            seen[spelling] = place


def check_links(cards: dict[str, Card], topology: Topology) -> None:
    for first, second in topology.links:
        if not cards[first].address and not cards[second].address:
            raise InputError(
                f"{first} and {second} are linked, but neither has an address, so neither can "
                "dial the other. Link each of them to a site that has one."
            )


def read_network_file(path: Path) -> NetworkFile:
    text = files.read_text(path, limits.NETWORK_FILE_BYTES)
    remedy = "Copy the file that `dsrnode network` wrote."
    changed = InputError(f"{path}: was changed or cut short after it was written. {remedy}")
    try:
        values = files.parse_toml(text, path)
    except InputError:
        raise changed from None
    if "public_key" in values or "node" in values:
        raise InputError(f"{path}: this is a card or a config, and no network file. {remedy}")
    check_format(values.get("format", FORMAT), path)
    try:
        document = Table(values, path, "", ("format", "name", "fingerprint", "made_at", "sites"))
        network = _network_of(document)
        is_whole = document.text("fingerprint") == network.fingerprint
    except InputError:  # to mend it by hand would not help
        raise changed from None
    if not is_whole or not _TIME.fullmatch(network.made_at):
        raise changed
    return network


def _network_of(document: Table) -> NetworkFile:
    tables = document.tables("sites", (*CARD_KEYS, "neighbours"))
    cards = [Card.from_table(table) for table in tables]
    check_cards(cards, [table.place for table in tables])
    by_name = {card.name: card for card in cards}
    links = [
        (card.name, peer)
        for card, table in zip(cards, tables, strict=True)
        for peer in table.names("neighbours")
    ]
    topology = Topology(by_name, links)
    check_links(by_name, topology)
    return NetworkFile(document.text("name"), by_name, topology, document.text("made_at"))


def write_network_file(network: NetworkFile, path: Path) -> None:
    import tomli_w

    head = {"format": FORMAT, "name": network.name, "fingerprint": network.fingerprint}
    parts = [_HEADING + tomli_w.dumps({**head, "made_at": network.made_at})]
    for name, card in network.cards.items():
        neighbours = json.dumps(network.topology.neighbours(name))  # on one line; names are plain
        parts.append(f"[[sites]]\n{tomli_w.dumps(card.to_table())}neighbours = {neighbours}\n")
    files.write_text(path, "\n".join(parts))
