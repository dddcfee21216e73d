"""The interface of a block, with the slow way to do each operation that has a general one."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dsrnode.problems.arrays import Array, Indices

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# The size of a temporary copy, since a block is never copied whole. Only memory rests on it.
STRIP_ENTRIES = 1 << 19
# A sum of n terms is off by about √n roundings, and a fast transform by up to this many more. A
# value too low only costs time; with one far too high, a false adjoint would pass for the block.
_TRANSFORM_ROUNDINGS = 100


class Traits(NamedTuple):
    """What a linear map is like, beyond its shape. A view has those of the block that it shows."""

    precision: float = float(np.finfo(np.float64).eps)  # of products; an operator's may be single
    # Whether it is linear only over the reals, so that no complex matrix can stand for it.
    is_real_linear: bool = False
    has_real_domain: bool = False  # whether it takes a real x to complex measurements


class Deviations(NamedTuple):
    """For each column, the sum of its entries' distances from an anchor, and of their squares."""

    sums: Array
    squares: Array


class Block(ABC):
    """A linear map. Products come back in double precision, whatever is stored."""

    shape: tuple[int, int]
    is_complex: bool
    is_dense = False  # whether `strip` is cheap
    is_matrix_free = False  # whether `squares` is only an estimate
    entry_bytes = np.dtype(np.float64).itemsize
    traits = Traits()

    @property
    def precision(self) -> float:
        """The machine epsilon of products."""
        return self.traits.precision

    @property
    @abstractmethod
    def work(self) -> int:
        """About how many multiplications one product costs."""

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """A x."""

    @abstractmethod
    def adjoint(self, r: Array) -> Array:
        """Aᴴ r."""

    def apply_each(self, xs: Array) -> Array:
        """A x for each row of `xs`, as rows. Stored entries are read once for them all."""
        return np.array([self.apply(x) for x in xs])

    def adjoint_each(self, rs: Array) -> Array:
        """Aᴴ r for each row of `rs`, as rows."""
        return np.array([self.adjoint(r) for r in rs])

    def rough_adjoint(self, r: Array, fraction: float = 1.0) -> Array:
        """Aᴴ r, to single precision if that is faster.

        Or, if faster still, an estimate from that fraction of the rows, with the same noise.
        """
        return self.adjoint(r)

    @property
    def dtype(self) -> type:
        return np.complex128 if self.is_complex else np.float64

    def dense(self) -> Array:
        """All entries, in double precision. The caller must not change them."""
        rows, columns = self.shape
        if self.is_dense:
            return self.strip(slice(None))
        entries: Array = np.empty(self.shape, self.dtype)
        if rows < columns:
            for row in range(rows):
                entries[row] = self.adjoint(_unit(row, rows)).conj()
            if self._agrees_with(entries):
                return entries
        for column in range(columns):
            entries[:, column] = self.apply(_unit(column, columns))
        return entries

    def _agrees_with(self, entries: Array) -> bool:
        """Whether `apply`, which defines the block, multiplies by these entries."""
        x = np.random.default_rng(0).standard_normal(self.shape[1])
        roundings = _TRANSFORM_ROUNDINGS + math.sqrt(len(x))
        rounding = roundings * self.precision * np.linalg.norm(entries)
        return bool(np.linalg.norm(entries @ x - self.apply(x)) <= rounding)

    def strip(self, rows: slice) -> Array:
        """The entries of some rows."""
        return self.dense()[rows]

    def columns(self, index: Indices) -> Block:
        """The block made of the chosen columns."""
        return Selection(self, index)

    def squares(self) -> Array:
        """The squared norm of each column."""
        total = np.zeros(self.shape[1])
        for rows in spans(*self.shape, STRIP_ENTRIES):
            total += _column_squares(self.strip(rows))
        return total

    def deviations(self, anchors: Array, used: Array) -> Deviations:
        """Over the `used` rows. Each entry is shifted before it is summed, so nothing cancels."""
        sums = np.zeros(self.shape[1], np.result_type(self.dtype, anchors))
        squares = np.zeros(self.shape[1])
        for rows in spans(*self.shape, STRIP_ENTRIES):
            strip = self.strip(rows) - anchors
            strip[~used[rows]] = 0
            sums += strip.sum(axis=0)
            squares += _column_squares(strip)
        return Deviations(sums, squares)

    def gram(self, first: int) -> Array:
        """The columns of AᴴA from `first` on."""
        width = self.shape[1]
        panel: Array = np.zeros((width, width - first), self.dtype)
        if not self.is_dense:
            for column in range(first, width):
                panel[:, column - first] = self.adjoint(self.apply(_unit(column, width)))
            return panel
        for rows in spans(*self.shape, STRIP_ENTRIES):
            strip = self.strip(rows)
            old, new = strip[:, :first], strip[:, first:]
            panel[:first] += old.conj().T @ new
            panel[first:] += new.conj().T @ new
        return panel


class Selection(Block):
    """Some columns of a block, without a copy. A product costs as much as the whole block's."""

    def __init__(self, whole: Block, index: Indices) -> None:
        self.whole, self.index = whole, index
        self.shape = whole.shape[0], len(index)
        self.is_complex, self.is_dense = whole.is_complex, whole.is_dense
        self.is_matrix_free, self.traits = whole.is_matrix_free, whole.traits

    @property
    def work(self) -> int:
        return self.whole.work

    def apply(self, x: Array) -> Array:
        padded = np.zeros(self.whole.shape[1], x.dtype)
        padded[self.index] = x
        return self.whole.apply(padded)

    def adjoint(self, r: Array) -> Array:
        return self.whole.adjoint(r)[self.index]

    def apply_each(self, xs: Array) -> Array:
        padded = np.zeros((len(xs), self.whole.shape[1]), xs.dtype)
        padded[:, self.index] = xs
        return self.whole.apply_each(padded)

    def strip(self, rows: slice) -> Array:
        step = max(1, STRIP_ENTRIES // max(self.whole.shape[1], 1))
        start, stop, _ = rows.indices(self.shape[0])
        pieces = [slice(at, min(at + step, stop)) for at in range(start, stop, step)] or [rows]
        return np.concatenate([self.whole.strip(piece)[:, self.index] for piece in pieces])

    def columns(self, index: Indices) -> Block:
        return self.whole.columns(self.index[index])

    def squares(self) -> Array:
        return self.whole.squares()[self.index]


def spans(count: int, width: int, entries: int) -> Iterator[slice]:
    """Cuts `count` lines of `width` entries into pieces of about `entries`."""
    step = max(1, entries // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def by_real_parts(block: Block, product: Callable[[Array], Array], vector: Array) -> Array:
    """A complex vector goes as two real ones, lest numpy make a complex copy of a real block."""
    if np.iscomplexobj(vector) and not block.is_complex:
        return product(vector.real.copy()) + 1j * product(vector.imag.copy())
    return product(vector)


def _column_squares(entries: Array) -> Array:
    parts = (entries.real, entries.imag) if np.iscomplexobj(entries) else (entries,)
    return np.asarray(sum(np.einsum("ij,ij->j", part, part) for part in parts))


def _unit(position: int, length: int) -> Array:
    vector = np.zeros(length)
    vector[position] = 1.0
    return vector
