"""pandas frames and series, without importing pandas."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsrnode.data import checks
from dsrnode.data.leeway import STRICT, Leeway
from dsrnode.data.levels import coded
from dsrnode.data.matrices.operators import is_operator
from dsrnode.data.provenance import Provenance
from dsrnode.data.readers.datafile import Loaded
from dsrnode.errors import InputError, listing


def loaded_pair(A: Any, b: Any, leeway: Leeway) -> tuple[Loaded, Loaded]:
    """The numbers and names of those that are frames. Anything else stays as it is."""
    names = None
    if hasattr(A, "columns") and not is_operator(A):
        if list(A.columns) != list(range(A.shape[1])):
            names = checks.checked_names([str(name) for name in A.columns], A.shape[1], "A")
        if hasattr(A, "iloc") and hasattr(b, "iloc"):
            _check_same_order(A.index, b.index)
    return _loaded(A, "A", names, leeway), _loaded(b, "b", _labels(b), STRICT)


def _loaded(frame: Any, where: str, names: list[str] | None, leeway: Leeway) -> Loaded:
    if not hasattr(frame, "iloc"):
        return Loaded(frame, where, names)
    if frame.ndim == 1:
        frame = frame.to_frame()
    text = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biufc"]
    if refused := [repr(name) for name in text if not leeway.takes_text_in(str(name))]:
        remedy = "Convert or drop it" + ", or name it in `categorical`" * (where == "A")
        raise InputError(
            f"{where}: column {listing(refused)} does not have a numeric dtype. {remedy}."
        )
    levels = {}
    if text:
        frame, names = frame.copy(deep=False), [str(name) for name in frame.columns]
    for name in text:
        frame[name], levels[str(name)] = coded(frame[name].to_numpy(object, na_value=None))
    return Loaded(_numbers(frame), where, names, provenance=Provenance(levels=levels))


def _numbers(frame: Any) -> Any:
    if frame.shape[1] and all(getattr(dtype, "fill_value", None) == 0 for dtype in frame.dtypes):
        return frame.sparse.to_coo()
    plain = [dtype if isinstance(dtype, np.dtype) else np.float64 for dtype in frame.dtypes]
    return frame.to_numpy(np.result_type(np.float32, *plain), na_value=np.nan)


def _labels(frame: Any) -> list[str] | None:
    """The name of a series, or the names of a frame's columns."""
    if not hasattr(frame, "iloc"):
        return None
    labels = [frame.name] if frame.ndim == 1 else list(frame.columns)
    return labels if all(isinstance(label, str) for label in labels) else None


def _check_same_order(rows: Any, measured: Any) -> None:
    if len(rows) == len(measured) and not rows.equals(measured) and set(rows) == set(measured):
        raise InputError(
            "A and b have the same index in different orders. Pass b.loc[A.index] to match rows "
            "by label, or b.to_numpy() to match them by position."
        )
