"""A site's card: all that the other sites need to know of it, and nothing secret."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dsrnode import files
from dsrnode.config.fields import read_address, read_name, read_public_key
from dsrnode.errors import InputError
from dsrnode.toml_tables import FORMAT, Table
from dsrnode.topology.addresses import WILDCARDS, Address

CARD_FILE = "card.toml"
CARD_KEYS = ("name", "public_key", "address")


@dataclass(frozen=True)
class Card:
    name: str
    public_key: str
    address: Address | None = None  # None at a site that only dials out

    @classmethod
    def from_table(cls, table: Table) -> Card:
        address = read_address(table, "address") if table.has("address") else None
        if address and not can_be_dialled(address):
            raise table.error("address", f"is {address}, which nobody can dial. Name the host.")
        return cls(read_name(table), read_public_key(table), address)

    def to_table(self) -> dict[str, Any]:
        address = {"address": str(self.address)} if self.address else {}
        return {"name": self.name, "public_key": self.public_key, **address}


def can_be_dialled(address: Address) -> bool:
    return address.host not in WILDCARDS


def read_card(path: Path) -> Card:
    """`path` may be a site's directory."""
    if path.is_dir():
        path /= CARD_FILE
    remedy = f"Give the {CARD_FILE} that `dsrnode site` wrote."
    if path.suffix == ".key" or "secret key" in (text := files.read_text(path)).partition("\n")[0]:
        raise InputError(f"{path}: this is a secret key, which must not leave its site. {remedy}")
    values = files.parse_toml(text, path)
    for key, kind in (("node", "a node's config"), ("sites", "a network file")):
        if key in values:
            raise InputError(f"{path}: this is {kind}, and no card. {remedy}")
    table = Table(values, path, "", ("format", *CARD_KEYS))
    table.check_format()
    return Card.from_table(table)


def write_card(card: Card, path: Path) -> None:
    import tomli_w

    heading = (
        "# A dsrnode site's card. It holds nothing secret: send it to whoever joins the cards."
    )
    files.write_text(path, f"{heading}\n{tomli_w.dumps({'format': FORMAT, **card.to_table()})}")
