"""dsrnode's own topology files, which can also give addresses, one-way links and a schedule."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dsrnode.errors import InputError, suggest
from dsrnode.topology.addresses import Address
from dsrnode.topology.graph import Link, Topology, check_size
from dsrnode.topology.names import check_name, natural_key

FORMAT = 1
_LINK_KEYS = ("links", "one_way")
_KEYS = ("format", "nodes", *_LINK_KEYS, "addresses", "phases")


def from_document(document: Mapping[str, Any]) -> Topology:
    version = document.get("format", FORMAT)
    if version not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"has format {version!r}, and this release reads format {FORMAT}. Upgrade dsrnode."
        )
    document = _known(document, _KEYS)
    links, one_way = _links(document, "links"), _links(document, "one_way")
    tables = document.get("phases", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("phases must be tables. Start each with [[phases]].")
    check_size(1, len(tables) * (1 + len(one_way)))
    phases = [one_way + _arcs(_known(table, _LINK_KEYS)) for table in tables]
    if one_way and not phases:
        phases = [one_way]
    if "nodes" not in document:
        linked = {name for pairs in (links, *phases) for pair in pairs for name in pair}
        names = sorted(linked, key=natural_key)
    elif isinstance(document["nodes"], list):
        names = [_name(item) for item in document["nodes"]]
    else:
        raise InputError('nodes must be a list of names, such as ["a", "b"].')
    return Topology(names, links, phases=phases, addresses=_addresses(document, names))


def _known(table: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    known = {}
    for key, value in table.items():
        plain = key.strip().lower().replace("-", "_")
        if plain not in keys:
            raise InputError(f"unknown key {key!r}. {suggest(key, keys)}")
        if plain in known:
            raise InputError(f"{plain} is given twice. Join the two.")
        known[plain] = value
    return known


def _name(item: Any) -> str:
    name = str(item).strip() if type(item) in (str, int) else item
    check_name(name)
    return name


def _links(table: Mapping[str, Any], key: str) -> list[Link]:
    items = table.get(key, [])
    for item in items if isinstance(items, list) else [None]:
        if not isinstance(item, list) or len(item) != 2:
            raise InputError(
                f"{key} holds {items if item is None else item!r:.60}. "
                'Write pairs of names, such as [["a", "b"], ["b", "c"]].'
            )
    return [(_name(first), _name(second)) for first, second in items]


def _arcs(phase: Mapping[str, Any]) -> list[Link]:
    links = _links(phase, "links")
    return links + [(second, first) for first, second in links] + _links(phase, "one_way")


def _addresses(document: Mapping[str, Any], names: Sequence[str]) -> dict[str, str]:
    table = document.get("addresses", {})
    if not isinstance(table, dict):
        raise InputError('addresses must be a table: [addresses], then a = "tcp://host:5600".')
    known = set(names)
    owners: dict[str, str] = {}
    for name, value in _flattened(table):
        if name not in known:
            raise InputError(f"[addresses] names the unknown node {name!r}. {suggest(name, names)}")
        address = _address(name, value)
        if address in owners:
            raise InputError(f"{owners[address]} and {name} share {address}. Change one port.")
        owners[address] = name
    return {name: address for address, name in owners.items()}


def _address(name: str, value: Any) -> str:
    """Where others dial the node, so not the `*` that only a listener can use."""
    if isinstance(value, str) and "*" not in value:
        with contextlib.suppress(ValueError):
            return str(Address.parse(value.lower()))
    raise InputError(f'the address of {name} is {value!r:.80}. Write it as "tcp://host:5600".')


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML reads a name with dots as nested tables."""
    waiting = list(table.items())[::-1]
    while waiting:
        key, value = waiting.pop()
        if isinstance(value, dict):
            waiting += [(f"{key}.{inner}", item) for inner, item in value.items()]
        else:
            yield key, value
