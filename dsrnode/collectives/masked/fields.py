"""A term as vectors of real numbers, one for each of its fields, and the way back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from dsrnode.collectives.aggregate import Term, summed_fields
from dsrnode.collectives.rounding import EXACT, Rounded
from dsrnode.link.messages import Record
from dsrnode.problems.arrays import Array, Indices

T = TypeVar("T", bound=Term)


class Label(NamedTuple):
    """Fields with the same label tend to have the same size from one round to the next."""

    quantity: str
    field: str
    bits: int  # that must be kept of the largest entry of each part, or `EXACT`


@dataclass(frozen=True, eq=False)
class Field:
    """Its *parts* are the arrays that it holds, or else all its single numbers together."""

    label: Label
    values: Array
    starts: Indices  # of the parts, none of which is empty
    has_arrays: bool


class Total(NamedTuple):
    values: Array
    unit: float  # each node cut less than this off each of its numbers; 0 if none cut anything


def fields_of(term: Term, is_complex: bool) -> list[Field]:
    """Those that hold any number. All nodes must give the same shapes.

    A real array at one node may be complex at another, so if `is_complex` all go as complex.
    """
    quantity, summed, fields = type(term).__name__, summed_fields(type(term)), []
    for name, value in msgspec.structs.asdict(term).items():
        if value is not None and name not in summed:
            raise TypeError(f"{quantity}.{name} is no sum, so it cannot be masked")
        leaves = list(_leaves(value))
        if not leaves:
            continue
        first = leaves[0]
        label = Label(quantity, name, first.bits if isinstance(first, Rounded) else EXACT)
        if not isinstance(first, Rounded | np.ndarray):
            fields.append(Field(label, np.array(leaves, float), np.zeros(1, np.intp), False))
            continue
        parts = [_as_reals(leaf, is_complex) for leaf in leaves]
        starts = np.cumsum([0, *map(len, parts[:-1])])
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        fields.append(Field(label, values, starts, True))
    return fields


def with_totals(term: T, totals: Sequence[Total], is_complex: bool, nodes: int) -> T:
    """A term like this one, with a total in place of each of its `fields_of`."""
    remaining = iter(totals)
    values = [
        _Filler(next(remaining), is_complex, nodes).filled(value) if any(_sizes(value)) else value
        for value in msgspec.structs.astuple(term)
    ]
    return type(term)(*values)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, Record):
        value = msgspec.structs.astuple(value)
    if isinstance(value, list | tuple):
        for item in value:
            yield from _leaves(item)
    elif value is not None and _size(value):
        yield value


def _size(leaf: Any) -> int:
    return leaf.size if isinstance(leaf, Rounded | np.ndarray) else 1


def _sizes(value: Any) -> Iterator[int]:
    return map(_size, _leaves(value))


def _as_reals(leaf: Rounded | Array, is_complex: bool) -> Array:
    array = leaf.total if isinstance(leaf, Rounded) else leaf
    assert is_complex or not np.iscomplexobj(array)
    return np.ascontiguousarray(array, complex if is_complex else float).reshape(-1).view(float)


class _Filler:
    """Deals out the numbers of one field's total, in the order of `_leaves`."""

    def __init__(self, total: Total, is_complex: bool, nodes: int) -> None:
        self._total, self._is_complex, self._nodes = total, is_complex, nodes
        self._taken = 0

    def filled(self, own: Any) -> Any:
        if isinstance(own, Record):
            return type(own)(*self.filled(msgspec.structs.astuple(own)))
        if isinstance(own, list | tuple):
            return getattr(own, "_make", type(own))(map(self.filled, own))
        if own is None or not _size(own):
            return own
        if isinstance(own, Rounded):
            return own.summed_to(self._array_like(own.total), self._total.unit, self._nodes)
        if isinstance(own, np.ndarray):
            return self._array_like(own)
        number = float(self._take(1)[0])
        if isinstance(own, bool | np.bool_):
            return number > 0
        return round(number) if isinstance(own, int) and np.isfinite(number) else number

    def _array_like(self, own: Array) -> Array:
        array = self._take(own.size * (2 if self._is_complex else 1))
        if self._is_complex:
            array = array.view(complex)
            array = array if np.iscomplexobj(own) or array.imag.any() else array.real.copy()
        return array.reshape(own.shape).astype(int if own.dtype.kind in "iu" else array.dtype)

    def _take(self, count: int) -> Array:
        self._taken += count
        return self._total.values[self._taken - count : self._taken]
