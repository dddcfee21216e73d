"""Numbers as people and spreadsheets write them in the cells of a table."""

from __future__ import annotations

import math
import re
import unicodedata

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", "?", ".", "-", "--", "—"}
)
_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "’": "'"} | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)


def _real(mark: str, other: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+"
    return rf"(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][-+]?\d+)?"


_OTHER_MARK = {".": ",", ",": "."}
_REAL = {mark: re.compile(f"[-+]?{_real(mark, other)}") for mark, other in _OTHER_MARK.items()}
_COMPLEX = {
    mark: re.compile(
        rf"\(?(?:[-+]?{_real(mark, other)} ?(?=[-+]))?[-+]? ?{_real(mark, other)}[ij]\)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", "d": "e", "i": "j"} | dict.fromkeys(other + " '"))
    for mark, other in _OTHER_MARK.items()
}


def tidy(cell: str) -> str:
    """A name or value without stray spaces and invisible marks."""
    return " ".join(
        unicodedata.normalize("NFC", cell).replace("\ufeff", "").replace("\u200b", "").split()
    )


def loosely(name: str) -> str:
    """What two spellings of one column name have in common."""
    return tidy(name).casefold()


def parse(cell: str, decimal: str) -> float | complex | None:
    """The cell's number, NaN when it is missing, None when it is text."""
    word = " ".join(cell.translate(_LOOKALIKES).lower().split())
    if word in MISSING:
        return math.nan
    if _REAL[decimal].fullmatch(word):
        return float(word.translate(_TO_PYTHON[decimal]))
    if _COMPLEX[decimal].fullmatch(word) and word.count("(") == word.count(")"):
        return complex(word.translate(_TO_PYTHON[decimal]))
    return _WORDS.get(word)


def possible_marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number: both for 12 and for 1,234."""
    return [mark for mark in ".," if parse(cell, mark) is not None]


def is_text(cell: str) -> bool:
    return parse(cell, ".") is None and parse(cell, ",") is None


def is_number(cell: str) -> bool:
    return loosely(cell) not in MISSING and not is_text(cell)
