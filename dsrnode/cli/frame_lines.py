"""The lines of `dsrnode feed`: a frame's number, and then its readings."""

from __future__ import annotations

import contextlib
import io
import itertools
import math
import re
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from dsrnode import limits
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_FRAME_NUMBER = re.compile(r"\+?([0-9]{1,20})(\.[0-9]*)?([eE]\+?[0-9]{1,2})?", re.ASCII)
_SHOWN_CHARACTERS = 40


class FrameLine(NamedTuple):
    frame: int
    readings: Array
    ends_in_separator: bool  # only the node's rows can tell if that is a missing reading


def lines_of(stream: BinaryIO) -> Iterator[bytes]:
    """Each as soon as it is whole. Of one that is too long, only enough to show that."""
    text = io.TextIOWrapper(stream, "latin-1")  # for any line ending; it changes no other byte
    while line := text.readline(limits.FEED_LINE_BYTES + 1):
        rest = line
        while len(rest) > limits.FEED_LINE_BYTES and not rest.endswith("\n"):
            rest = text.readline(limits.FEED_LINE_BYTES + 1)
        yield line.encode("latin-1")


def read_frame(line: bytes) -> FrameLine | None:
    """None for a blank line or a comment."""
    if len(line) > limits.FEED_LINE_BYTES:
        raise InputError(f"is longer than {limits.FEED_LINE_BYTES:,} bytes. End each frame's line.")
    if b"\0" in line:
        raise InputError("is not plain text. Write the numbers in UTF-8, not UTF-16 or binary.")
    text = line.decode("utf-8-sig", errors="replace").strip(" \r\n").replace("−", "-")
    if not text.strip(" \t,;") or text.startswith("#"):
        return None
    number, *cells = (cell.strip().strip('"') for cell in _cells(text))
    frame, readings = _frame_number(number), [*map(_reading, cells, itertools.count(1))]
    return FrameLine(frame, np.array(readings), ends_in_separator=text[-1] in ",;\t")


def _cells(text: str) -> list[str]:
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    if ";" in text:  # as spreadsheets write where the decimal mark is a comma
        if "," in text and "." in text:
            raise InputError("has both points and commas in numbers. Leave out thousands marks.")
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
        with contextlib.suppress(ValueError):
            return complex(cell) if "j" in cell else float(cell)
    raise InputError(
        f"reading {place} is {cell[:_SHOWN_CHARACTERS]!r}, which is not a number. "
        "Write a number with a decimal point, or nan for a missing reading."
    )
