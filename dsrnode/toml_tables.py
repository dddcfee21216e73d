"""Checked access to the tables of a TOML file, with messages that say where a value is wrong."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, TypeVar

from dsrnode.errors import InputError, suggest

T = TypeVar("T")

FORMAT = 1  # of configs, topology files and fault plans
_LARGEST_NUMBER = 1e9  # as seconds, 30 years; more is a slip, and infinity would break timers
_QUOTED_CHARACTERS = 60  # of a wrong value, so that a message stays short
_KIND_NAMES = {
    str: "text in quotes",
    int: "a whole number",
    bool: "true or false",
    list: "a list in [ ]",
    dict: "a table",
}


def check_format(version: Any, path: Path) -> None:
    if version not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"{path}: has format {version!r}, and this release reads format {FORMAT}. "
            "Upgrade dsrnode."
        )


class Table:
    """Refuses all but `keys`, which may be written in capitals, or with - for _."""

    def __init__(self, values: dict[str, Any], path: Path, title: str, keys: Collection[str]):
        self._path = path
        self._title = title
        self.values: dict[str, Any] = {}
        for spelling, value in values.items():
            key = spelling.strip().lower().replace("-", "_")
            if key in self.values:
                raise self.error(key, "is given twice, in two spellings. Keep one.")
            self.values[key] = value
        self.refuse_others(keys)

    @property
    def place(self) -> str:
        return f"{self._path}: {self._title}" if self._title else str(self._path)

    def error(self, key: str, complaint: str) -> InputError:
        return InputError(f"{self.place}: {key} {complaint}")

    def refuse_others(self, keys: Collection[str]) -> None:
        for key in self.values:
            if key not in keys:
                raise InputError(f"{self.place}: unknown key {key!r}. {suggest(key, keys)}")

    def check_format(self) -> None:
        check_format(self.values.get("format", FORMAT), self._path)

    def has(self, key: str) -> bool:
        return key in self.values

    def get(self, key: str, kind: type[T], default: T | None = None) -> T:
        """The value of `key`, which is required unless there is a default."""
        value = self.values.get(key, default)
        if value is None:
            raise self.error(key, "is missing. Add it.")
        if type(value) is not kind:
            quoted = str(value)[:_QUOTED_CHARACTERS]
            raise self.error(key, f"must be {_KIND_NAMES[kind]}, not {quoted!r}.")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        return self.get(key, str, default).strip()

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        word = self.text(key, default).lower()
        if word not in choices:
            raise self.error(key, f"cannot be {word!r}. {suggest(word, choices)}")
        return word

    def number(
        self,
        key: str,
        default: float | None = None,
        *,
        positive: bool = False,
        most: float = math.inf,
    ) -> float:
        if default is not None and not self.has(key):
            return default
        value = self.values[key] if self.has(key) else self.get(key, float)
        most = min(most, _LARGEST_NUMBER)
        if type(value) not in (int, float) or not 0 <= value <= most or (positive and not value):
            least = "above 0" if positive else "from 0"
            raise self.error(key, f"must be a number {least} up to {most:g}, not {value!r}.")
        return math.fabs(value)

    def path(self, key: str, default: str | None = None) -> Path:
        """A path relative to the file."""
        text = self.text(key, default)
        if not text or any(character < " " for character in text):
            raise self.error(key, f"is not a path: {text!r}. Write it with / or in single quotes.")
        try:
            return self._path.parent / Path(text).expanduser()
        except RuntimeError:
            raise self.error(key, f"starts with an unknown home directory: {text!r}.") from None

    def names(self, key: str, known: Collection[str] | None = None) -> tuple[str, ...]:
        names = self.get(key, list, [])
        for name in names:
            if not isinstance(name, str):
                raise self.error(key, f"must list names in quotes, not {name!r}.")
            if known is not None and name not in known:
                raise self.error(key, f"has an unknown node {name!r}. {suggest(name, known)}")
        return tuple(names)

    def table(self, key: str, keys: Collection[str]) -> Table:
        if not self.has(key):
            raise InputError(f"{self.place}: there is no [{key}] table. Add it.")
        return Table(self.get(key, dict), self._path, f"[{key}]", keys)

    def tables(self, key: str, keys: Collection[str]) -> list[Table]:
        entries = self.values.get(key, [])
        if not isinstance(entries, list) or not all(isinstance(item, dict) for item in entries):
            raise self.error(key, f"must be tables. Start each with [[{key}]], in double brackets.")
        return [
            Table(entry, self._path, f"[[{key}]] number {number}", keys)
            for number, entry in enumerate(entries, 1)
        ]
