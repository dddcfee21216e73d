"""Names of nodes. They become directories, services and host names, so they stay plain."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable

from dsrnode import limits
from dsrnode.errors import InputError

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]*")
# Letters that Unicode does not decompose into a plain one and an accent.
_PLAIN_LETTERS = str.maketrans(
    dict(zip("øØłŁđĐı", "oOlLdDi", strict=True)) | {"ß": "ss", "æ": "ae", "Æ": "Ae"}
)


def check_name(name: str) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r:.80} cannot be a node's name. Use letters, digits, '_', '.' and '-', "
            "starting with a letter or digit."
        )
    if len(name) > limits.NAME_CHARACTERS:
        raise InputError(
            f"the name {name:.20}... has {len(name)} characters. "
            f"Shorten it to {limits.NAME_CHARACTERS}."
        )


def natural_key(name: str) -> tuple[tuple[str | int, ...], str]:
    """A sort key that puts n2 before n10."""
    pieces = re.split(r"([0-9]+)", name)
    return tuple(int(piece) if at % 2 else piece for at, piece in enumerate(pieces)), name


def names_for(labels: Iterable[str]) -> list[str]:
    """Distinct names for a graph file's labels: "São Paulo" twice is Sao-Paulo, Sao-Paulo-2."""
    stems = [_plain(label) or f"n{at}" for at, label in enumerate(labels)]
    reserved = {stem.lower() for stem in stems}
    copies: dict[str, itertools.count[int]] = {}
    names = []
    for stem in stems:
        name = stem
        if stem.lower() in copies:
            while name.lower() in reserved:
                suffix = f"-{next(copies[stem.lower()])}"
                name = stem[: limits.NAME_CHARACTERS - len(suffix)] + suffix
            reserved.add(name.lower())
        else:
            copies[stem.lower()] = itertools.count(2)
        names.append(name)
    return names


def _plain(label: str) -> str:
    if _NAME.fullmatch(label):
        return label[: limits.NAME_CHARACTERS]
    letters = unicodedata.normalize("NFKD", label.translate(_PLAIN_LETTERS))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words = re.findall(r"[A-Za-z0-9]+", unaccented)
    return "-".join(words)[: limits.NAME_CHARACTERS].rstrip("-")
