"""The numbers of a block of regular lines, read all at once by msgspec or by numpy.

Nothing is refused here. Whatever `table_layout.rows_of` and `cells.parse` might read in another
way yields None, and is left to them.
"""

from __future__ import annotations

import functools
import itertools
import re
import struct
import types
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from dsrnode.data.readers.lines import split_block
from dsrnode.data.readers.table_layout import may_be_comment
from dsrnode.problems.arrays import Array, Indices

_DELIMITERS = ",;\t| "  # another might be part of a number, or of a comment's mark
_WIDEST_TUPLE = 1000  # a wider type takes longer to build than it saves; affects only speed
_NEGATIVE_ZERO = re.compile(rb"-0(?![.\deE])")  # an integer in JSON, which loses its sign


def read_block(
    text: bytes, delimiter: str, decimal: str, width: int, used: list[int]
) -> tuple[Array, Indices] | None:
    """The values in the used columns, and each row's line in `text`, counting from 0."""
    if not used or delimiter not in _DELIMITERS or delimiter == decimal:
        return None
    if decimal == ",":
        if b"." in text:
            return None
        text = text.replace(b",", b".")
    values = _read_as_json(text, delimiter, width)
    if values is not None:
        return values.take(used, axis=1), np.arange(len(values))
    return _read_with_numpy(text, delimiter, width, used)


def _read_as_json(text: bytes, delimiter: str, width: int) -> Array | None:
    """For bare numbers only. msgspec rounds as `float` does, in a third of `loadtxt`'s time."""
    if b"[" in text or b"]" in text or (delimiter != "," and b"," in text):
        return None
    if delimiter != ",":
        text = text.translate(bytes.maketrans(delimiter.encode(), b","))
    listed = memoryview(text.replace(b"\n", b"],["))[: -len(b",[")]
    pack = struct.Struct(f"{width}d").pack  # faster than np.array, and refuses another width
    try:
        rows = _json_decoder(width).decode(b"".join([b"[[", listed, b"]"]))
        values = np.frombuffer(b"".join(itertools.starmap(pack, rows))).reshape(-1, width)
    except (msgspec.DecodeError, struct.error):
        return None
    return values if values.all() or not _NEGATIVE_ZERO.search(text) else None


@functools.cache
def _json_decoder(width: int) -> msgspec.json.Decoder[list[Sequence[float]]]:
    """Rows of a known length are read faster."""
    row = types.GenericAlias(tuple, (float,) * width) if width <= _WIDEST_TUPLE else list[float]
    return msgspec.json.Decoder(types.GenericAlias(list, (row,)))


def _read_with_numpy(
    text: bytes, delimiter: str, width: int, used: list[int]
) -> tuple[Array, Indices] | None:
    """Also for quotes, empty lines, text in other columns, and spellings such as +1 and .5."""
    if delimiter != " " and b' "' in text:
        return None  # for numpy, a quote after a space does not open a cell
    lines = split_block(text)
    if (b"#" in text or b"%" in text) and any(map(may_be_comment, lines)):
        return None
    filled = np.flatnonzero(list(map(len, lines)))
    skipped: Any = dict.fromkeys(set(range(width)).difference(used), len)
    # A quote that the block leaves open takes this row in, and so shows in the count of rows.
    closing = delimiter.join("0" * width)
    try:
        values = np.loadtxt(
            [*filter(None, lines), closing],  # an empty line would end a quoted cell
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            quotechar='"',
            converters=skipped,
            ndmin=2,
        )
    except ValueError:
        return None
    if values.shape != (len(filled) + 1, width):
        return None
    return values[:-1].take(used, axis=1), filled
