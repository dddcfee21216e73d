"""The lines of `dsrnode feed`: a frame's number, and then its readings."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from dsrnode import limits
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_FRAME_NUMBER = re.compile(r"\+?([0-9]{1,20})(\.[0-9]*)?([eE]\+?[0-9]{1,2})?", re.ASCII)
_SHOWN_CHARACTERS = 40


def lines_of(stream: BinaryIO) -> Iterator[bytes]:
    """Each as soon as it is whole. Of one that is too long, only enough to show that."""
    while line := stream.readline(limits.FEED_LINE_BYTES + 1):
        rest = line
        while len(rest) > limits.FEED_LINE_BYTES and not rest.endswith(b"\n"):
            rest = stream.readline(limits.FEED_LINE_BYTES + 1)
        yield line


def read_frame(line: bytes) -> tuple[int, Array] | None:
    """None for a blank line or a comment."""
    if len(line) > limits.FEED_LINE_BYTES:
        raise InputError(f"is longer than {limits.FEED_LINE_BYTES:,} bytes. End each frame's line.")
    if b"\0" in line:
        raise InputError("is not plain text. Write the numbers in UTF-8, not UTF-16 or binary.")
    text = line.decode("utf-8-sig", errors="replace").strip(" \r\n")
    if not text.strip() or text.startswith("#"):
        return None
    if "\r" in text:
        raise InputError("holds several lines that end in a bare CR. End each with LF or CR LF.")
    number, *cells = (cell.strip().strip('"') for cell in _cells(text))
    return _frame_number(number), np.array([*map(_reading, cells, range(1, len(cells) + 1))])


def _cells(text: str) -> list[str]:
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    if ";" in text:  # as spreadsheets write where the decimal mark is a comma
        return text.replace(",", ".").split(";")
    if "\t" in text and " " not in text.replace("\t ", "\t"):
        return text.split("\t")
    return text.split(",") if "," in text else text.split() or [""]


def _frame_number(cell: str) -> int:
    """numpy's savetxt writes even whole numbers as 1.0e+01."""
    if not _FRAME_NUMBER.fullmatch(cell) or not float(cell).is_integer():
        raise InputError(
            f"starts with {cell[:_SHOWN_CHARACTERS]!r}, which is no frame's number. Start with a "
            "whole number from 0, and separate the readings by commas or by spaces."
        )
    if float(cell) > limits.FRAME_NUMBER:
        raise InputError(f"its frame's number is above {limits.FRAME_NUMBER:,}. Count from 0.")
    return int(float(cell))


def _reading(cell: str, place: int) -> float | complex:
    if cell.lower() in _MISSING:
        return math.nan
    if "_" not in cell:  # Python would take 1_0 for ten
        for kind in (float, complex):
            try:
                return kind(cell)
            except ValueError:
                continue
    raise InputError(
        f"reading {place} is {cell[:_SHOWN_CHARACTERS]!r}, which is not a number. "
        "Write a number with a decimal point, or nan for a missing reading."
    )
