"""svmlight files."""

from __future__ import annotations

import io
import re
from typing import Any

from dsrnode.data.checks import check_shape
from dsrnode.data.provenance import Numbering
from dsrnode.data.source import Source
from dsrnode.errors import InputError, missing_extra

_SVMLIGHT_LINE = re.compile(
    r"^[ \t]*[-+.\de]+(?:[ \t]+qid:\d+)?[ \t]+\d+:[-+.\w,]+(?:\s|$)", re.M | re.I
)
# How much is read to guess the format. A file that they misjudge needs the suffix .svm.
_SEARCHED_CHARACTERS = 4096  # room for some comments before the first sample
_LINE_CHARACTERS = 400  # some tens of its entries
JUDGED_CHARACTERS = _SEARCHED_CHARACTERS + _LINE_CHARACTERS


def is_svmlight(text: str) -> bool:
    found = _SVMLIGHT_LINE.search(text, 0, _SEARCHED_CHARACTERS)
    # A time of day in a table would match too, but not the cells that follow it.
    line = (
        text[found.start() : found.start() + _LINE_CHARACTERS].partition("\n")[0] if found else ""
    )
    return bool(found) and all(":" in item for item in line.partition("#")[0].split()[1:-1])


def read_svmlight(text: str, source: Source, where: str) -> tuple[Any, Any, Numbering]:
    """The sparse matrix, the labels, and what had to be guessed."""
    try:
        from sklearn.datasets import load_svmlight_file
    except ImportError:
        raise missing_extra(f"{where}: reading svmlight", "sklearn") from None

    if source.first_index not in (None, 0, 1):
        raise InputError(f"--first-index is 0 or 1, not {source.first_index!r}.")
    content = io.BytesIO(text.replace("\xa0", " ").encode())
    matrix, labels = load_svmlight_file(content, zero_based=True)
    has_zero = bool((matrix.indices == 0).any())
    last = int(matrix.indices.max(initial=-1))
    first, count = source.first_index, source.feature_count
    if first is None:
        if count is not None and not has_zero and 0 <= last < count:
            raise InputError(
                f"{where}: uses neither index 0 nor {count}, so its columns may count from 0 or "
                "from 1. Say which with --first-index."
            )
        first = 0 if has_zero else 1
    if first and has_zero:
        raise InputError(f"{where}: uses index 0, but --first-index is 1. Set it to 0.")
    needed = max(0, last + 1 - first)
    if count is not None and count < needed:
        raise InputError(
            f"{where}: has {needed} columns, but --feature-count is {count}. Raise it."
        )
    shape = len(labels), needed if count is None else count
    check_shape(shape, where)
    is_width_known = count is not None or source.column_names is not None
    # With a stated width, a file is read only if just one numbering fits it, or it is all zeros.
    is_first_known = source.first_index is not None or has_zero or (is_width_known and last >= 0)
    numbering = Numbering(first, is_first_known, is_width_known)
    return renumbered(matrix, -first, shape[1]), labels, numbering


def renumbered(matrix: Any, shift: int, columns: int) -> Any:
    """The sparse matrix with `shift` added to each column's index, and with this width."""
    by_rows = matrix.tocsr()
    parts = by_rows.data, by_rows.indices + shift, by_rows.indptr
    return type(by_rows)(parts, shape=(matrix.shape[0], columns))
