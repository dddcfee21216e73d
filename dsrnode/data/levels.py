"""Columns of categories. A share holds each row's level as a number: its place among the levels."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np

from dsrnode import files, limits
from dsrnode.data.readers import cells
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array

Levels: TypeAlias = Mapping[str, tuple[str, ...]]  # by the name of each column that holds text

# Among numbers this word marks a missing one. Among words it is a level, as in none, mild, severe.
NONE = "none"
_FORMAT = 1
_BETWEEN_WORDS = re.compile(r"(?<=[a-z])[-_ ](?=[a-z])")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # to ASCII


def name_of_number(value: float) -> str:
    """One spelling for 3, 3.0 and 3,00, so that sites agree on a level that is a code."""
    return repr(float(value) + 0.0).removesuffix(".0")


def level_of(cell: Any, decimal: str = ".") -> str | None:
    """None if the value is missing."""
    if not isinstance(cell, str):
        if cell is None or isinstance(cell, bool | int | float | np.number | np.bool_):
            return None if cell is None or math.isnan(cell) else name_of_number(float(cell))
        cell = str(cell)
    cell = cell.translate(_FULL_WIDTH)
    number = cells.parse(cell, decimal)
    if not isinstance(number, float) or math.isinf(number) or cells.loosely(cell) == NONE:
        return cells.tidy(cell)
    return None if math.isnan(number) else name_of_number(number)


def coded(column: Iterable[Any], decimal: str = ".") -> tuple[Array, tuple[str, ...]]:
    """Each cell's place among the levels, or NaN, and the levels as they were first spelled."""
    levels: list[str] = []
    by_key: dict[str, float] = {}
    by_cell: dict[Any, float] = {}

    def code_of(cell: Any) -> float:
        if cell not in by_cell:
            level = level_of(cell, decimal)
            if level is not None and cells.loosely(level) not in by_key:
                by_key[cells.loosely(level)] = len(levels)
                levels.append(level)
            by_cell[cell] = math.nan if level is None else by_key[cells.loosely(level)]
        return by_cell[cell]

    return np.fromiter(map(code_of, column), np.float64), tuple(levels)


def in_order(levels: Iterable[str]) -> list[str]:
    """Numbers by their size, and then words by the alphabet."""

    def rank(level: str) -> tuple[float, str]:
        number = cells.parse(level, ".")
        is_number = isinstance(number, float) and math.isfinite(number)
        return number.real if is_number and number is not None else math.inf, cells.loosely(level)

    return sorted(levels, key=rank)


def first_word(levels: Sequence[str]) -> str:
    """The first level that is no number, to show why a column counts as text."""
    return next(filter(cells.is_text, levels), levels[0] if levels else "")


def lookalikes(levels: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Pairs that differ only in a last full stop, or in what stands between their words."""
    first: dict[str, str] = {}
    for level in levels:
        key = _BETWEEN_WORDS.sub("", cells.loosely(level)).removesuffix(".")
        if first.setdefault(key, level) != level:
            yield first[key], level


class _LevelsFile(msgspec.Struct, forbid_unknown_fields=True):
    format: int
    levels: dict[str, tuple[str, ...]]


def write_levels(path: Path, levels: Levels) -> None:
    files.write_text(path, json.dumps({"format": _FORMAT, "levels": dict(levels)}) + "\n")


def read_levels(path: Path, matrix: Any, names: list[str] | None) -> Levels:
    """What `write_levels` wrote, checked against the matrix whose codes it explains."""
    remedy = "Run `dsrnode init` again."
    try:
        saved = msgspec.json.decode(files.read_text(path, limits.MESSAGE_BYTES), type=_LevelsFile)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not a file of levels: {error}. {remedy}") from None
    if saved.format != _FORMAT:
        raise InputError(f"{path}: has format {saved.format}, not {_FORMAT}. Upgrade dsrnode.")
    for name, levels in saved.levels.items():
        if not isinstance(matrix, np.ndarray) or not names or name not in names:
            raise InputError(f"{path}: the data has no dense column {name!r}. {remedy}")
        codes = matrix[:, names.index(name)]
        if not (np.isin(codes, np.arange(len(levels))) | np.isnan(codes)).all():
            raise InputError(f"{path}: lacks levels that column {name!r} holds. {remedy}")
    return saved.levels
