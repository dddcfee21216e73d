"""dsrnode's own topology files, which can also give addresses, one-way links and a schedule."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dsrnode.errors import InputError, suggest
from dsrnode.toml_tables import FORMAT, Table, check_format
from dsrnode.topology.addresses import Address
from dsrnode.topology.graph import Link, Topology, check_size, located
from dsrnode.topology.names import check_name, natural_key

_LINK_KEYS = ("links", "one_way")
_KEYS = ("format", "nodes", *_LINK_KEYS, "addresses", "phases")


def from_document(values: dict[str, Any], path: Path) -> Topology:
    check_format(values.get("format", FORMAT), path)  # first, since a later one may have other keys
    document = Table(values, path, "", _KEYS)
    phases = [table.values for table in document.tables("phases", _LINK_KEYS)]
    with located(path):
        return _topology(document.values, phases)


def _topology(document: Mapping[str, Any], phase_tables: Sequence[Mapping[str, Any]]) -> Topology:
    links, one_way = _links(document, "links"), _links(document, "one_way")
    check_size(1, len(phase_tables) * (1 + len(one_way)))
    phases = [one_way + _arcs(table) for table in phase_tables]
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
