"""From what follows --topology to a graph."""

from __future__ import annotations

import os
from pathlib import Path

from dsrnode import files, limits
from dsrnode.errors import InputError
from dsrnode.topology import imported
from dsrnode.topology.graph import Topology, located
from dsrnode.topology.shorthands import FORMS, from_shorthand
from dsrnode.topology.toml_file import from_document


def parse_topology(text: str, seed: int = 0) -> Topology:
    """A shorthand such as ring:9, or the path of a TOML, GML, GraphML or edge-list file."""
    text = os.fspath(text)
    kind, colon, arguments = text.strip().partition(":")
    kind = kind.strip().lower()
    exists = os.path.exists(text)  # noqa: PTH110 (Path.exists raises for a name that is too long)
    if kind in FORMS and (colon or not exists):
        with located(text):
            return from_shorthand(kind, arguments, seed)
    if not exists and (not kind or kind.isalnum()):
        remedy = f"Shorthands: {', '.join(FORMS.values())}."
        raise InputError(f"{text!r} is neither a file nor a topology shorthand. {remedy}")
    return _read(Path(text))


def _read(path: Path) -> Topology:
    content = files.read_text(path, limits.TOPOLOGY_BYTES)
    if path.suffix.lower() == ".toml" or imported.looks_like_toml(content):
        return from_document(files.parse_toml(content, path), path)
    with located(path):
        return imported.from_text(content, path.suffix.lower())
