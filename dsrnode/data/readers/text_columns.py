"""The columns of a text table that hold words. They are read apart from those with numbers."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable

import numpy as np

from dsrnode.data.levels import NONE, coded
from dsrnode.data.readers import cells
from dsrnode.data.readers.table_layout import Row
from dsrnode.problems.arrays import Array


def holding_words(rows: Iterable[Row], candidates: list[int]) -> list[int]:
    """Those of the candidates that have a word in some row."""
    undecided = set(candidates)
    for _, row in rows if candidates else ():
        undecided -= {at for at in undecided if _is_word(row[at])}
        if not undecided:
            break
    return [at for at in candidates if at not in undecided]


def saying_none(rows: Iterable[Row], candidates: Collection[int]) -> list[int]:
    if not candidates:
        return []
    return sorted({at for _, row in rows for at in candidates if cells.loosely(row[at]) == NONE})


def insert(
    numbers: Array, rows: Callable[[], Iterable[Row]], used: list[int], text: list[int], mark: str
) -> tuple[Array, dict[int, tuple[str, ...]]]:
    """All `used` columns, from the numbers of those without text, and the levels of the others."""
    if not text:
        return numbers, {}
    values, levels = np.empty((len(numbers), len(used)), numbers.dtype), {}
    values[:, ~np.isin(used, text)] = numbers
    spellings: dict[str, str] = {}  # so that a word is held once, however many rows have it
    columns: dict[int, list[str]] = {at: [] for at in text}
    for _, row in rows():
        for at, column in columns.items():
            column.append(spellings.setdefault(row[at], row[at]))
    for at, column in columns.items():
        values[:, used.index(at)], levels[at] = coded(column, mark)
    return values, levels


def _is_word(cell: str) -> bool:
    try:
        float(cell)  # which settles most cells, ten times faster
    except ValueError:
        return cells.is_text(cell)
    return ("_" in cell or not cell.isascii()) and cells.is_text(cell)
