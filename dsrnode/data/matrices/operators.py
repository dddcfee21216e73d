"""Matrices that are code: users' functions, and checks and parts of linear operators."""

from __future__ import annotations

import runpy
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode.data.checks import check_shape
from dsrnode.data.matrices.blocks import Traits
from dsrnode.data.matrices.probes import examine
from dsrnode.errors import InputError, suggest
from dsrnode.problems.arrays import Array

# Nodes in one process share the operator, and it may keep a buffer between calls.
_ONE_AT_A_TIME = threading.RLock()


def load_function(reference: str) -> Callable[..., Any]:
    """The function that "file.py:function" names."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"{reference!r} does not name a function. Write it as file.py:function.")
    if not Path(file).is_file():
        raise InputError(f"{file}: no such file. Check the path.")
    try:
        defined = runpy.run_path(file)
    except (Exception, SystemExit) as error:
        raise _failed(file, "running it", error) from None
    functions: dict[str, Callable[..., Any]] = {
        key: value for key, value in defined.items() if callable(value)
    }
    if name not in functions:
        raise InputError(f"{file}: defines no function {name!r}. {suggest(name, functions)}")
    return functions[name]


def build_operator(reference: str) -> Any:
    function = load_function(reference)
    try:
        return function()
    except (Exception, SystemExit) as error:
        raise _failed(reference, "calling it with no arguments", error) from None


def is_operator(matrix: Any) -> bool:
    return hasattr(matrix, "matvec") and hasattr(matrix, "shape")


def checked_operator(operator: Any, where: str) -> Any:
    """A scipy LinearOperator that is linear, and whose adjoint is its own, with its `traits`."""
    from scipy.sparse.linalg import LinearOperator

    shape = tuple(map(int, operator.shape))
    check_shape(shape, where)
    try:
        found = examine(operator, where)
    except InputError:
        raise
    except (NotImplementedError, AttributeError):
        raise InputError(f"{where}: the operator has no adjoint. Give it an rmatvec.") from None
    except Exception as error:
        raise _failed(where, "multiplying by a vector", error) from None
    checked = LinearOperator(shape, found.apply, found.adjoint, dtype=found.dtype)
    checked.traits = found.traits
    return checked


def operator_part(operator: Any, rows: range, columns: range) -> Any:
    """Some rows and columns of an operator. Each product costs as much as the whole one's."""
    from scipy.sparse.linalg import LinearOperator

    def padded(values: Array, part: range, size: int) -> Array:
        whole = np.zeros(size, np.result_type(values.dtype, operator.dtype))
        whole[part.start : part.stop] = values.ravel()
        return whole

    def apply(x: Array) -> Any:
        with _ONE_AT_A_TIME:
            return operator.matvec(padded(x, columns, operator.shape[1]))[
                rows.start : rows.stop
            ].copy()

    def adjoint(r: Array) -> Any:
        with _ONE_AT_A_TIME:
            return operator.rmatvec(padded(r, rows, operator.shape[0]))[
                columns.start : columns.stop
            ].copy()

    part = LinearOperator((len(rows), len(columns)), apply, adjoint, dtype=operator.dtype)
    part.traits = getattr(operator, "traits", Traits())
    return part


def _failed(where: str, action: str, error: BaseException) -> InputError:
    return InputError(f"{where}: {action} raised {type(error).__name__}: {error}. Correct it.")
