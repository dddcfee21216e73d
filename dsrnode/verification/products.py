"""Products with A − 1 shiftᵀ at one node, for several vectors at once, each of them a row.

The shift is taken off the entries before they are multiplied. Taken off the product, it would
cancel all the digits of a column such as a date.
"""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dsrnode.data.matrices.blocks import Block, DenseBlock, SparseBlock
from dsrnode.problems.arrays import Array, Indices

# No verdict rests on these, beyond the size of an allowance for rounding.
_STRIP_ENTRIES = 1 << 19  # of a run of rows, which should stay in the cache while it is used
_ROWS_PER_VECTOR = 4  # in a run, at least, or adding up its products would cost more than they do
_FEW_COLUMNS = 1 / 8  # below this share of the columns, picking them out beats reading them all
_PROBES = 16  # give a norm to within a factor of two, which is all that an allowance needs
_PROBE_SEED = 0xC0FFEE  # not a seed that a solver's own probes would use


class Products(ABC):
    has_entries = True

    def __init__(self, shape: tuple[int, int], shift: Array | None) -> None:
        self.shape, self.shift = shape, shift

    @abstractmethod
    def forward(self, xs: Array) -> Array:
        """(k, columns) to (k, rows)."""

    @abstractmethod
    def adjoint(self, ys: Array) -> Array:
        """(k, rows) to (k, columns)."""

    @abstractmethod
    def squares(self, weights: Array | None = None) -> Array:
        """The squared norm of each column. With entries, the rows may have `weights`."""

    def both(self, xs: Array, ys: Array) -> tuple[Array, Array]:
        """`forward` and `adjoint`, in one reading of the entries where that is faster."""
        return self.forward(xs), self.adjoint(ys)

    def sums(self) -> Array:
        """The sum of each column."""
        return np.asarray(self.adjoint(np.ones((1, self.shape[0])))[0].conj())

    def estimated_squares(self, transform: Callable[[Array], Array] = np.asarray) -> Array:
        """From products alone. `transform` takes rows of correlations to another basis."""
        probes = np.random.default_rng(_PROBE_SEED).standard_normal((_PROBES, self.shape[0]))
        return np.asarray(np.mean(np.abs(transform(self.adjoint(probes))) ** 2, axis=0))


def products_of(
    block: Block, shift: Array | None = None, columns: Indices | None = None
) -> Products:
    """With the whole block, or with only these `columns`. `shift` has an entry for each used."""
    if isinstance(block, DenseBlock):
        return _Dense(block.entries, shift, columns)
    if isinstance(block, SparseBlock):
        return _Sparse(block.entries if columns is None else block.entries[:, columns], shift)
    return _Operator(block, shift, columns)


def columns_of(products: Products) -> Array:
    """An operator's entries, from forward products alone."""
    return products.forward(np.eye(products.shape[1])).T


def written_out(products: Products) -> Products:
    """An operator as its entries, by whichever products are fewer."""
    rows, columns = products.shape
    if columns <= rows:
        return _Dense(columns_of(products), None, None)
    return _Dense(products.adjoint(np.eye(rows)).conj(), None, None)


class _Dense(Products):
    def __init__(self, entries: Array, shift: Array | None, columns: Indices | None) -> None:
        width = entries.shape[1] if columns is None else len(columns)
        super().__init__((len(entries), width), shift)
        self._entries, self._columns = entries, columns
        self._dtype = np.result_type(entries.dtype, np.float64, *([] if shift is None else [shift]))

    def forward(self, xs: Array) -> Array:
        used = np.flatnonzero(xs.any(axis=0))
        if self._columns is None and len(used) < _FEW_COLUMNS * self.shape[1]:
            shift = None if self.shift is None else self.shift[used]
            return _Dense(self._entries, shift, used).forward(xs[:, used])
        images = np.empty((len(xs), self.shape[0]), np.result_type(xs, self._dtype))
        for rows, strip in self._strips(len(xs)):
            images[:, rows] = _times(xs, strip.T)
        return images

    def adjoint(self, ys: Array) -> Array:
        total = np.zeros((len(ys), self.shape[1]), np.result_type(ys, self._dtype))
        for rows, strip in self._strips(len(ys)):
            total += _times(ys[:, rows].conj(), strip)
        return total.conj()

    def both(self, xs: Array, ys: Array) -> tuple[Array, Array]:
        used = np.flatnonzero(xs.any(axis=0))
        is_few = len(used) < _FEW_COLUMNS * self.shape[1]
        xs = xs[:, used] if is_few else xs
        images = np.empty((len(xs), self.shape[0]), np.result_type(xs, self._dtype))
        total = np.zeros((len(ys), self.shape[1]), np.result_type(ys, self._dtype))
        for rows, strip in self._strips(len(xs), is_read_twice=self._entries.flags.c_contiguous):
            total += _times(ys[:, rows].conj(), strip)
            images[:, rows] = _times(xs, (strip[:, used] if is_few else strip).T)
        return images, total.conj()

    def squares(self, weights: Array | None = None) -> Array:
        total = np.zeros(self.shape[1])
        for rows, strip in self._strips():
            strip = strip if weights is None else np.sqrt(weights[rows, None]) * strip
            for part in (strip.real, strip.imag) if np.iscomplexobj(strip) else (strip,):
                total += np.einsum("ij,ij->j", part, part)
        return total

    def _strips(
        self, vectors: int = 1, is_read_twice: bool = False
    ) -> Iterator[tuple[slice, Array]]:
        """Runs of rows, shifted and in double precision. The whole is never copied."""
        is_as_stored = self.shift is None and self._columns is None
        if is_as_stored and self._entries.dtype == self._dtype and not is_read_twice:
            yield slice(None), self._entries
            return
        step = max(_ROWS_PER_VECTOR * vectors, _STRIP_ENTRIES // max(self.shape[1], 1))
        for start in range(0, self.shape[0], step):
            rows = slice(start, start + step)
            strip = self._entries[rows]
            strip = strip if self._columns is None else strip[:, self._columns]
            strip = strip.astype(self._dtype, copy=False)
            yield rows, strip if self.shift is None else strip - self.shift


class _Sparse(Products):
    """Only a full column can lie far from zero for its spread, so only those are shifted."""

    def __init__(self, entries: Any, shift: Array | None) -> None:
        super().__init__(entries.shape, shift)
        self._entries = entries
        self._left_over: Array = np.zeros(entries.shape[1])  # of the shift, not yet taken off
        if shift is not None:
            is_full = self._stored_counts() == entries.shape[0]
            self._left_over = np.where(is_full, 0, shift)
            data = entries.data - np.where(is_full, shift, 0)[self._column_of_entry()]
            self._entries = type(entries)((data, entries.indices, entries.indptr), entries.shape)

    def forward(self, xs: Array) -> Array:
        return np.asarray((self._entries @ xs.T).T - (xs @ self._left_over)[:, None])

    def adjoint(self, ys: Array) -> Array:
        conjugates = ys.conj()
        total = np.array([self._entries.T @ each for each in conjugates])
        if self.shift is not None:
            total = total - np.outer(conjugates.sum(axis=1), self._left_over)
        return total.conj()

    def squares(self, weights: Array | None = None) -> Array:
        (rows, width), column = self.shape, self._column_of_entry()
        weights = np.ones(rows) if weights is None else weights
        of_entry = weights[self._entries.tocoo().row]
        stored = of_entry * np.abs(self._entries.data - self._left_over[column]) ** 2
        absent = np.maximum(weights.sum() - np.bincount(column, of_entry, width), 0)
        return np.asarray(
            np.bincount(column, stored, width) + absent * np.abs(self._left_over) ** 2
        )

    def _column_of_entry(self) -> Array:
        entries = self._entries
        if entries.format == "csr":
            return np.asarray(entries.indices)
        return np.repeat(np.arange(self.shape[1]), np.diff(entries.indptr))

    def _stored_counts(self) -> Array:
        return np.bincount(self._column_of_entry(), minlength=self.shape[1])


class _Operator(Products):
    has_entries = False

    def __init__(self, block: Block, shift: Array | None, columns: Indices | None) -> None:
        self._block = block
        self._columns = np.arange(block.shape[1]) if columns is None else columns
        super().__init__((block.shape[0], len(self._columns)), shift)

    def forward(self, xs: Array) -> Array:
        whole = np.zeros((len(xs), self._block.shape[1]), xs.dtype)
        whole[:, self._columns] = xs
        images = _each(self._block.apply, whole, self.shape[0])
        return images if self.shift is None else images - (xs @ self.shift)[:, None]

    def adjoint(self, ys: Array) -> Array:
        correlations = _each(self._block.adjoint, ys, self._block.shape[1])[:, self._columns]
        if self.shift is None:
            return correlations
        return np.asarray(correlations - np.outer(ys.sum(axis=1), self.shift.conj()))

    def squares(self, weights: Array | None = None) -> Array:
        assert weights is None
        return self.estimated_squares()


def _times(vectors: Array, matrix: Array) -> Array:
    """vectors @ matrix, without the complex copy of a real matrix that numpy would make."""
    if np.iscomplexobj(vectors) and not np.iscomplexobj(matrix):
        return np.asarray(vectors.real.copy() @ matrix + 1j * (vectors.imag.copy() @ matrix))
    return np.asarray(vectors @ matrix)


def _each(product: Callable[[Array], Array], vectors: Array, length: int) -> Array:
    """NaN if the user's code fails. That proves nothing, and a stopped job can still end."""
    try:
        return np.array([product(vector) for vector in vectors]).reshape(len(vectors), length)
    except Exception:
        logging.getLogger("dsrnode").debug("the operator failed", exc_info=True)
        return np.full((len(vectors), length), np.nan)
