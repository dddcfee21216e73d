"""Matrix Market files."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np

from dsrnode.data.checks import check_shape
from dsrnode.errors import InputError

_PREAMBLE = re.compile(r"\s*(%%?MatrixMarket[^\n]*)\n(?:[ \t]*(?:%[^\n]*)?\n)*+", re.IGNORECASE)
_SHAPES = bytes.maketrans(b"123456789E+\t\n", b"000000000e-  ")
_READ_AS_REAL = ("integer", "unsigned-integer", "double")  # as an integer, scipy takes 1e3 for 1
_VALUES_PER_ENTRY = {"pattern": 0, "complex": 2}


def read_matrix_market(text: str, where: str) -> Any:
    import scipy.io

    preamble = _PREAMBLE.match(text)
    if not preamble:
        raise ValueError("nothing follows its first line")
    body = text[preamble.end() :].replace("\xa0", " ").rstrip() + "\n"
    # scipy stops at a character that it does not expect, and would take 1,5 for 1.
    if _has_malformed_number(body.encode()):
        lines = enumerate(body.split("\n"), text.count("\n", 0, preamble.end()) + 1)
        number, line = next(
            (number, line) for number, line in lines if _has_malformed_number(f"{line} ".encode())
        )
        raise InputError(
            f"{where}: line {number}: {line!r:.60} holds more than finite numbers. "
            "Write them like -1.5e3."
        )
    words = preamble[1].lower().split()[1:]
    kind = " ".join("real" if word in _READ_AS_REAL else word for word in words)
    content = f"%%MatrixMarket {kind}\n{body}".encode()
    for blank in (b" ", b"\t", b"\n"):  # scipy refuses a number that starts with +
        content = content.replace(blank + b"+", blank)
    rows, columns, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(content))
    check_shape((rows, columns), where)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"it is marked {symmetry}, but is not square")
    if layout == "array":
        triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        entries = rows * columns if symmetry == "general" else triangle
    per_entry = _VALUES_PER_ENTRY.get(field, 1) + 2 * (layout == "coordinate")
    found = _count_words(body) - (3 if layout == "coordinate" else 2)
    if found != entries * per_entry:
        raise ValueError(
            f"it announces {entries:,} entries of {per_entry} numbers, but has {found:,} numbers"
        )
    if not rows * columns:
        return np.zeros((rows, columns))
    return scipy.io.mmread(io.BytesIO(content))


def _has_malformed_number(text: bytes) -> bool:
    shapes = text.translate(_SHAPES)
    marks = shapes.translate(None, b"0")
    return (
        bool(marks.translate(None, b"e-. "))
        or any(pair in shapes for pair in (b"0-", b".-", b"--", b"e ", b"- "))
        or any(pair in marks for pair in (b"..", b"e.", b"e-.", b"ee", b"e-e"))
    )


def _count_words(text: str) -> int:
    blank = np.frombuffer(text.encode(), np.uint8) <= ord(" ")
    return int(np.count_nonzero(blank[1:] & ~blank[:-1]))
