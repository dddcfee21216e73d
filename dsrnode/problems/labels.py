"""The labels of `--groups`, as the numbers that a job holds."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array


def numbered(labels: Any) -> Array:
    """0 for the first label, 1 for the next that differs, and so on."""
    given = np.asarray(labels, dtype=object)
    if given.ndim != 1 or not len(given):
        raise InputError("--groups must be a list of labels, one for each column.")
    listed = given.tolist()
    for place, label in enumerate(listed, 1):
        if not _is_label(label):
            raise InputError(
                f"--groups: the label of column {place} is {label!r:.40}. Give every column "
                "its group's name or number, and a column that is in no group a label of its own."
            )
    number_of = {label: number for number, label in enumerate(dict.fromkeys(listed))}
    return np.array([number_of[label] for label in listed], np.int64)


def _is_label(label: object) -> bool:
    if isinstance(label, str | bytes):
        return bool(label.strip())
    return isinstance(label, int) or (isinstance(label, numbers.Real) and math.isfinite(label))
