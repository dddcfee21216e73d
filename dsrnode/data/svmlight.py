"""svmlight files."""

from __future__ import annotations

import io
import re
from typing import Any

from dsrnode.data.checks import check_shape
from dsrnode.data.source import Source
from dsrnode.errors import InputError, missing_extra

_SVMLIGHT_LINE = re.compile(
    r"^[ \t]*[-+.\de]+(?:[ \t]+qid:\d+)?[ \t]+\d+:[-+.\w,]+(?:\s|$)", re.M | re.I
)


def is_svmlight(text: str) -> bool:
    found = _SVMLIGHT_LINE.search(text, 0, 4096)
    # A time of day in a table would match too, but not the cells that follow it.
    line = text[found.start() : found.start() + 400].partition("\n")[0] if found else ""
    return bool(found) and all(":" in item for item in line.partition("#")[0].split()[1:-1])


def read_svmlight(text: str, source: Source, where: str) -> tuple[Any, Any]:
    """The sparse matrix and the labels."""
    try:
        from sklearn.datasets import load_svmlight_file
    except ImportError:
        raise missing_extra(f"{where}: reading svmlight", "sklearn") from None

    if source.first_index not in (None, 0, 1):
        raise InputError(f"first_index is 0 or 1, not {source.first_index!r}.")
    content = io.BytesIO(text.replace("\xa0", " ").encode())
    matrix, labels = load_svmlight_file(content, zero_based=True)
    has_zero = bool((matrix.indices == 0).any())
    last = int(matrix.indices.max(initial=-1))
    first, count = source.first_index, source.feature_count
    if first is None:
        if count is not None and not has_zero and 0 <= last < count:
            raise InputError(
                f"{where}: uses neither index 0 nor {count}, so its columns may count from 0 or "
                "from 1. Set first_index."
            )
        first = 0 if has_zero else 1
    if first and has_zero:
        raise InputError(f"{where}: uses index 0, but first_index is 1. Set it to 0.")
    needed = max(0, last + 1 - first)
    if count is not None and count < needed:
        raise InputError(f"{where}: has {needed} columns, but feature_count is {count}. Raise it.")
    shape = len(labels), needed if count is None else count
    check_shape(shape, where)
    return type(matrix)((matrix.data, matrix.indices - first, matrix.indptr), shape=shape), labels
