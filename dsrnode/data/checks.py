"""What every matrix and vector must satisfy, wherever it came from."""

from __future__ import annotations

import contextlib
import os
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from dsrnode import limits
from dsrnode.errors import InputError, listing
from dsrnode.problems.arrays import Array

DOUBLE_BYTES = np.dtype(np.float64).itemsize


def is_sparse(matrix: Any) -> bool:
    # Nothing can be sparse before scipy.sparse is imported, and importing it takes a second.
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(matrix))


def working_dtype(stored: np.dtype[Any], where: str) -> np.dtype[Any]:
    """Single precision stays single, to halve the memory; all else becomes double."""
    if stored.kind not in "biufc":
        what = {"O": "Python objects", "U": "text", "S": "text"}.get(stored.kind, str(stored))
        raise InputError(f"{where}: holds {what}, not numbers. Convert it to an array of floats.")
    if stored.kind == "c":
        return np.dtype(np.complex64 if stored.type is np.complex64 else np.complex128)
    return np.dtype(np.float32 if stored.type is np.float32 else np.float64)


def check_fits(needed_bytes: int, where: str) -> None:
    """Refuse what a header announces before anything is allocated for it."""
    with contextlib.suppress(AttributeError, OSError):
        memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if needed_bytes > memory_bytes:
            raise InputError(
                f"{where}: needs {needed_bytes:,} bytes, and this machine has {memory_bytes:,} "
                "of memory. Check that the size is right; a .npy file needs no such room."
            )


def check_shape(shape: Sequence[int], where: str) -> None:
    if len(shape) != 2:
        raise InputError(
            f"{where}: has shape {tuple(shape)}, but A needs rows and columns. Make it 2-D."
        )
    if shape[1] > limits.COLUMNS:
        raise InputError(
            f"{where}: has {shape[1]:,} columns, more than the limit of {limits.COLUMNS:,}. "
            "Check that it is not transposed."
        )


def checked_names(names: Any, columns: int, where: str) -> list[str]:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f'{where}: column names must be a list of texts, like ["age", "bmi"].')
    if len(names) != columns:
        raise InputError(f"{where}: {len(names)} names for {columns} columns. Give one for each.")
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(
            f"{where}: more than one column is named {listing(map(repr, repeated))}. Rename them."
        )
    return names


def as_numbers(values: Any, where: str) -> Array:
    """A contiguous array in a working dtype, without a copy when `values` is one already."""
    if hasattr(values, "filled"):  # a masked array; naming its class would import numpy.ma
        values = np.ma.filled(values.astype(working_dtype(values.dtype, where)), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{where}: its rows differ in length. Make them all equal.") from None
    if array.dtype.kind == "O" and array.ndim:
        for kind in (np.float64, np.complex128):
            if not any(isinstance(item, str | bytes) for item in array.flat):
                with contextlib.suppress(TypeError, ValueError, OverflowError):
                    array = array.astype(kind)
                    break
    with np.errstate(over="ignore"):
        array = array.astype(working_dtype(array.dtype, where), copy=False)
    return array if array.flags.forc and array.flags.aligned else array.copy()


def checked_matrix(
    matrix: Any,
    where: str,
    names: Sequence[str] | None = None,
    origin: tuple[int, int] = (0, 0),
) -> Any:
    """A finite dense or sparse matrix. `origin` is where a part starts in its file."""
    if is_sparse(matrix):
        return _checked_sparse(matrix, where, names)
    array = as_numbers(matrix, where)
    check_shape(array.shape, where)
    # One BLAS pass and no large temporary: a row's sum is finite unless the row is suspect.
    with np.errstate(all="ignore"):
        sums = array @ np.ones(array.shape[1], array.dtype)
    for row in np.flatnonzero(~np.isfinite(sums)):
        for column in np.flatnonzero(~np.isfinite(array[row]))[:1]:
            _refuse_entry(array[row, column], where, row + origin[0], column + origin[1], names)
    if not 1 / limits.MAGNITUDE <= float(np.abs(sums).max(initial=0)) <= limits.MAGNITUDE:
        check_magnitude(array, where)  # the sums may only have cancelled, or added up
    return array


def checked_with_gaps(matrix: Any, where: str, names: Sequence[str] | None) -> tuple[Any, bool]:
    """Like `checked_matrix`, but a dense one may hold NaN. Also says whether it does."""
    if not is_sparse(matrix):
        matrix = as_numbers(matrix, where)
        with np.errstate(all="ignore"):
            is_suspect = np.isnan(matrix.sum())
        if is_suspect:
            checked_matrix(np.where(np.isnan(matrix), 0, matrix), where, names)
            return matrix, True
    return checked_matrix(matrix, where, names), False


def check_magnitude(values: Array, where: str) -> None:
    """Past the limit, products of squares overflow or vanish, and a status could be false."""
    largest = max((float(np.abs(row).max(initial=0)) for row in np.atleast_2d(values)), default=0)
    if largest and not 1 / limits.MAGNITUDE <= largest <= limits.MAGNITUDE:
        raise InputError(
            f"{where}: its largest number is {largest:.3g}, outside the limits of "
            f"{1 / limits.MAGNITUDE:g} to {limits.MAGNITUDE:g}. Change the units."
        )


def _checked_sparse(matrix: Any, where: str, names: Sequence[str] | None) -> Any:
    import scipy.sparse

    check_shape(matrix.shape, where)
    if matrix.format in ("csr", "csc", "bsr"):
        try:
            # scipy's products trust the indices, and would read outside the arrays.
            matrix.check_format(full_check=True)
            if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # unchecked when it ends in 0
                raise ValueError("its index pointers go backwards")
        except ValueError as error:
            raise InputError(f"{where}: damaged sparse matrix: {error}. Save it again.") from None
    layout = scipy.sparse.csc_array if matrix.format == "csc" else scipy.sparse.csr_array
    matrix = layout(matrix.astype(working_dtype(matrix.dtype, where), copy=False))
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        at = np.argmin(np.isfinite(entries.data))
        _refuse_entry(entries.data[at], where, entries.row[at], entries.col[at], names)
    check_magnitude(matrix.data, where)
    return matrix


def checked_vectors(values: Any, where: str, *, gaps: bool = False) -> Array:
    """One finite vector, or several side by side, in double precision. `gaps` allows NaN."""
    if is_sparse(values):
        check_fits(2 * DOUBLE_BYTES * values.shape[0] * values.shape[-1], where)  # if complex
        values = _checked_sparse(
            values if values.ndim == 2 else values.reshape(-1, 1), where, None
        ).toarray()
    array = np.atleast_1d(as_numbers(values, where))
    if array.ndim > 2:
        raise InputError(f"{where}: has shape {array.shape}, but must be a vector. Flatten it.")
    if (bad := np.isinf(array) if gaps else ~np.isfinite(array)).any():
        at = np.argwhere(bad)[0]
        _refuse_entry(array[tuple(at)], where, at[0], at[1] if array.ndim == 2 else None, None)
    return np.array(array, dtype=np.result_type(array.dtype, np.float64), order="C")


def checked_measurements(
    values: Any, shape: Sequence[int], where: str, matrix: str, *, gaps: bool = False
) -> Array:
    """b as (rows,) or (rows, right-hand sides), for the matrix of this shape."""
    array = checked_vectors(values, where, gaps=gaps)
    check_magnitude(np.nan_to_num(array.T) if gaps else array.T, where)
    rows = shape[0]
    if array.shape in ((rows, 1), (1, rows)):
        return array.reshape(rows)
    if len(array) == rows and array.shape[1:] != (0,):
        return array
    if array.ndim == 2 and array.shape[1] == rows:
        remedy = "Transpose b: each right-hand side is a column."
    elif array.size == shape[1]:
        remedy = "A may need to be transposed."
    else:
        remedy = "Give one measurement for each row."
    raise InputError(
        f"{where}: has shape {array.shape}, but {matrix} has {rows} rows "
        f"and {shape[1]} columns. {remedy}"
    )


def _refuse_entry(
    value: Any, where: str, row: Any, column: Any, names: Sequence[str] | None
) -> NoReturn:
    place = f"row {row + 1}"
    if column is not None:
        place += f", column {names[column]!r}" if names else f", column {column + 1}"
    kind = "NaN" if np.isnan(value) else "infinite"
    raise InputError(
        f"{where}: {place} (counting from 1) is {kind}. Correct the value or leave the row out."
    )
