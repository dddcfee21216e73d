"""Marks that change with a node's config or key, since no engine looks into those files."""

from __future__ import annotations

import contextlib
import hashlib
from pathlib import Path

from dsrnode.config.node_file import Config

MARK_CHARACTERS = 12  # too many for two versions to share, and few enough to go in a name


def revisions(configs: list[Config]) -> list[str]:
    """A job needs all its nodes, so a change at any of them starts each one again."""
    own = [mark_of_files(config.path, config.secret_key_file) for config in configs]
    whole = _mark("".join(own).encode())
    return [whole if config.job else mark for config, mark in zip(configs, own, strict=True)]


def mark_of_files(*paths: Path) -> str:
    digests = b""
    for path in paths:
        with contextlib.suppress(OSError), path.open("rb") as file:  # a key may be --user's alone
            digests += hashlib.file_digest(file, "sha256").digest()
    return _mark(digests)


def _mark(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:MARK_CHARACTERS]
