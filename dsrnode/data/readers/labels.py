"""A file of labels, one for each column of A. They may be text or numbers."""

from __future__ import annotations

import csv
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode.data.readers import archives, cells
from dsrnode.data.readers.datafile import open_data
from dsrnode.data.source import Source
from dsrnode.errors import InputError

_DELIMITERS = ",;\t"
_HEADINGS = {"group", "groups", "label", "labels"}
_WHOLE_NUMBER = re.compile(r"\+?(-?\d+)(?:\.0*)?")
_EXCEL_HINT = re.compile(r"sep=.", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_LAYOUT = "Give only the labels, each on a line of its own or all on one line."


def read_labels(path: Path) -> Any:
    """A list or an array, with an entry for each label."""
    with open_data(path) as file:
        if file.kind in ("CSV", "svmlight"):
            return _from_text(file.text(), file.where)
        values = np.asarray(file.array(archives.SOLUTION, None, Source()).values)
    if values.ndim > 1 and 1 not in values.shape[:2]:
        raise InputError(f"{path}: has the shape {values.shape}. Give one row or column of labels.")
    return values.ravel()


def _from_text(text: str, where: str) -> list[str]:
    lines = list(enumerate(text.rstrip().split("\n"), 1))
    while lines and _is_preamble(lines[0][1].strip()):
        del lines[0]
    rows = [
        (number, _cells(line, len(lines) == 1, f"{where}, line {number}")) for number, line in lines
    ]
    while rows and not any(rows[-1][1]):
        del rows[-1]
    if not rows:
        raise InputError(f"{where}: has no labels. {_LAYOUT}")
    if len(rows) == 1:
        found = [(f"entry {place}", cell) for place, cell in enumerate(rows[0][1], 1)]
    else:
        for number, row in rows:
            if len(row) > 1:
                raise InputError(f"{where}, line {number}: has {len(row)} entries. {_LAYOUT}")
        found = [(f"line {number}", row[0]) for number, row in rows]
    for place, label in found:
        if cells.loosely(label) in cells.MISSING or _SPREADSHEET_ERROR.fullmatch(label):
            raise InputError(
                f"{where}, {place}: {label!r} is no label. Give every column its group's name or "
                "number, and a column that is in no group a label of its own."
            )
    labels = [_spelled_alike(label) for _, label in found]
    if len(set(labels)) == len(rows) > 1 and all(" " in label for label in labels):
        raise InputError(
            f"{where}: seems to have two columns, as no line is like another. {_LAYOUT}"
        )
    labels = labels[1:] if _has_heading(labels) else labels
    _refuse_lookalikes(labels, where)
    return labels


def _is_preamble(line: str) -> bool:
    return not line or line.startswith("# ") or bool(_EXCEL_HINT.fullmatch(line))


def _cells(line: str, is_only_line: bool, where: str) -> list[str]:
    """Without the empty ones that a spreadsheet leaves at the end."""
    unquoted = re.sub(r'"[^"]*"', "", line)
    delimiter = next(
        (mark for mark in _DELIMITERS if mark in unquoted), " " if is_only_line else ","
    )
    try:
        (row,) = csv.reader(
            [line.strip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True
        )
    except csv.Error as error:
        raise InputError(f"{where}: {error}. {_LAYOUT}") from None
    row = [cells.tidy(cell) for cell in row]
    while row and not row[-1]:
        del row[-1]
    return row or [""]


def _spelled_alike(label: str) -> str:
    """3 and 3.0 are one label, but 3.1 and 3.10 may be two."""
    whole = _WHOLE_NUMBER.fullmatch(label)
    return whole[1] if whole else label


def _has_heading(labels: list[str]) -> bool:
    first, *others = labels
    if not others or first in others:
        return False
    is_above_numbers = cells.is_text(first) and all(map(cells.is_number, set(others)))
    return is_above_numbers or cells.loosely(first) in _HEADINGS


def _refuse_lookalikes(labels: list[str], where: str) -> None:
    first_spellings: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (first := first_spellings.setdefault(plain, label)) != label:
            raise InputError(
                f"{where}: {first!r} and {label!r} may be one group or two. Spell them alike, or "
                "give them names that differ more."
            )
