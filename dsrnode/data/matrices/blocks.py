"""A node's block of A, behind the few operations that methods need."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dsrnode.abandonment import stop_if_abandoned
from dsrnode.problems.arrays import Array, Indices

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
_STRIP_ENTRIES = 1 << 19  # of a temporary copy; a block is never copied whole
_CACHED_ENTRIES = 1 << 16  # of a copy that should stay in the processor's cache
_SECOND_COPY_BYTES = 48e6
_FEW_PROBES, _MANY_PROBES = 4, 32  # estimate a column's squared norm to 70% and to 25%
# Shares of the median that few probes of equal columns leave with odds of 1e-11 for each.
_EVEN_SQUARES = 1e-6, 30.0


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
    entry_bytes = 8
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

    def rough_adjoint(self, r: Array, share: float = 1.0) -> Array:
        """Aᴴ r, to single precision if that is faster.

        Or, if that is faster still, an estimate from that share of the rows, with the same noise.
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
        # A sum of n terms is off by about √n roundings, and a fast transform by a few more.
        rounding = (100 + math.sqrt(len(x))) * self.precision * np.linalg.norm(entries)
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
        for rows in spans(*self.shape, _STRIP_ENTRIES):
            total += _column_squares(self.strip(rows))
        return total

    def deviations(self, anchors: Array, used: Array) -> Deviations:
        """Over the `used` rows. Each entry is shifted before it is summed, so nothing cancels."""
        sums = np.zeros(self.shape[1], np.result_type(self.dtype, anchors))
        squares = np.zeros(self.shape[1])
        for rows in spans(*self.shape, _STRIP_ENTRIES):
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
        for rows in spans(*self.shape, _STRIP_ENTRIES):
            strip = self.strip(rows)
            old, new = strip[:, :first], strip[:, first:]
            panel[:first] += old.conj().T @ new
            panel[first:] += new.conj().T @ new
        return panel


class DenseBlock(Block):
    """An array or memory map, of single or double precision, in either order."""

    is_dense = True

    def __init__(self, entries: Array) -> None:
        self.entries = np.asarray(entries)
        self.shape = entries.shape[0], entries.shape[1]
        self.is_complex = entries.dtype.kind == "c"
        self.entry_bytes = entries.dtype.itemsize

    @property
    def work(self) -> int:
        return self.entries.size

    def apply(self, x: Array) -> Array:
        return _by_parts(self, lambda part: _double_product(self.entries, part), x)

    def adjoint(self, r: Array) -> Array:
        return _by_parts(self, lambda part: _double_product(self.entries.T, part), r.conj()).conj()

    def rough_adjoint(self, r: Array, share: float = 1.0) -> Array:
        if share < 1:
            count = math.ceil(share * len(r))
            return DenseBlock(self.entries[:count]).rough_adjoint(r[:count] / math.sqrt(share))
        if self.entries.dtype != np.float32 or np.iscomplexobj(r):
            return self.adjoint(r)
        return single_product(self.entries.T, r)

    def strip(self, rows: slice) -> Array:
        return self.entries[rows].astype(self.dtype, copy=False)

    def columns(self, index: Indices) -> Block:
        return DenseBlock(self.entries[:, index].astype(self.dtype, copy=False))


class SparseBlock(Block):
    """A scipy sparse matrix, which stays sparse."""

    def __init__(self, entries: Any) -> None:
        self.shape = entries.shape
        self.is_complex = entries.dtype.kind == "c"
        compressed = entries if entries.format in ("csr", "csc") else entries.tocsr()
        self.entries = compressed.astype(self.dtype, copy=False)

    @property
    def work(self) -> int:
        return int(4 * self.entries.nnz + sum(self.shape))

    def apply(self, x: Array) -> Array:
        return _by_parts(self, self.entries.__matmul__, x)

    def adjoint(self, r: Array) -> Array:
        return _by_parts(self, self._transposed.__matmul__, r.conj()).conj()

    @cached_property
    def _transposed(self) -> Any:
        # A wide block that is stored by rows scatters its work over memory, so a small one is
        # stored a second time, by columns.
        is_small = self.entries.nnz * (self.entries.dtype.itemsize + 4) <= _SECOND_COPY_BYTES
        is_wide = self.shape[1] > self.shape[0]
        return (self.entries.tocsc() if is_small and is_wide else self.entries).T

    def dense(self) -> Array:
        return np.asarray(self.entries.toarray())

    def columns(self, index: Indices) -> Block:
        return SparseBlock(self._transposed.T[:, index].tocsc())

    def squares(self) -> Array:
        return np.asarray(self.entries.multiply(self.entries.conj()).sum(axis=0)).real.ravel()

    def deviations(self, anchors: Array, used: Array) -> Deviations:
        entries, width = self.entries, self.shape[1]
        sums = np.zeros(width, np.result_type(self.dtype, anchors))
        squares, zeros = np.zeros(width), np.full(width, np.count_nonzero(used))
        for span in spans(entries.nnz, 1, _STRIP_ENTRIES):
            places = np.arange(*span.indices(entries.nnz))
            major, minor = (
                np.searchsorted(entries.indptr, places, "right") - 1,
                entries.indices[places],
            )
            rows, columns = (major, minor) if entries.format == "csr" else (minor, major)
            places, columns = places[used[rows]], columns[used[rows]]
            shifted = entries.data[places] - anchors[columns]
            np.add.at(sums, columns, shifted)
            np.add.at(squares, columns, np.abs(shifted) ** 2)
            np.subtract.at(zeros, columns, 1)
        return Deviations(sums - zeros * anchors, squares + zeros * np.abs(anchors) ** 2)

    def gram(self, first: int) -> Array:
        return np.asarray((self._transposed.conj() @ self.entries[:, first:]).toarray())

    def sparse_gram(self, most_entries: int) -> list[Array] | None:
        """Values, columns and row starts of the triangular L with L + Lᴴ = AᴴA, if it is small."""
        by_rows = self.entries.tocsr()
        lengths = np.diff(by_rows.indptr).astype(float)
        if min(lengths @ lengths, self.shape[1] ** 2) > 2 * most_entries:
            return None
        gram = (self._transposed.conj() @ by_rows).tocsr()
        rows = np.repeat(np.arange(self.shape[1]), np.diff(gram.indptr))
        gram.data *= (gram.indices < rows) + 0.5 * (gram.indices == rows)
        gram.eliminate_zeros()
        return [gram.data, gram.indices, gram.indptr]


class MatrixFree(Block):
    """A block that is known only by its products."""

    is_matrix_free = True

    def squares(self) -> Array:
        return self._squares.copy()

    @cached_property
    def _squares(self) -> Array:
        return estimated_squares(self)


class OperatorBlock(MatrixFree):
    """A scipy or PyLops `LinearOperator`."""

    def __init__(self, operator: Any) -> None:
        self.operator = operator
        self.shape = int(operator.shape[0]), int(operator.shape[1])
        self.is_complex = np.dtype(operator.dtype).kind == "c"
        self.traits = getattr(operator, "traits", Traits())  # left by `checked_operator`

    @property
    def work(self) -> int:
        return 200 * sum(self.shape)

    def apply(self, x: Array) -> Array:
        return self._call(self.operator.matvec, x, self.shape[0])

    def adjoint(self, r: Array) -> Array:
        return self._call(self.operator.rmatvec, r, self.shape[1])

    def _call(self, function: Callable[[Array], Array], vector: Array, length: int) -> Array:
        def product(part: Array) -> Array:
            stop_if_abandoned()
            if not self.shape[0] or not self.shape[1]:
                return np.zeros(length, self.dtype)
            # Copies, as a user's function may write to its argument or reuse its result.
            return np.array(function(np.array(part, self.dtype)), self.dtype).reshape(length)

        return _by_parts(self, product, vector)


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

    def strip(self, rows: slice) -> Array:
        step = max(1, _STRIP_ENTRIES // max(self.whole.shape[1], 1))
        start, stop, _ = rows.indices(self.shape[0])
        pieces = [slice(at, min(at + step, stop)) for at in range(start, stop, step)] or [rows]
        return np.concatenate([self.whole.strip(piece)[:, self.index] for piece in pieces])

    def columns(self, index: Indices) -> Block:
        return self.whole.columns(self.index[index])

    def squares(self) -> Array:
        return self.whole.squares()[self.index]


def as_block(matrix: Any) -> Block:
    """The block for a checked array, scipy sparse matrix or linear operator."""
    if isinstance(matrix, Block):
        return matrix
    if isinstance(matrix, np.ndarray):
        return DenseBlock(matrix)
    return OperatorBlock(matrix) if hasattr(matrix, "rmatvec") else SparseBlock(matrix)


def probed_squares(block: Block, probes: int = _FEW_PROBES) -> Array:
    """An unbiased estimate of each column's squared norm, from random products."""
    rng, total = np.random.default_rng(0), np.zeros(block.shape[1])
    for _ in range(probes):
        probe = rng.standard_normal(block.shape[0])
        if block.traits.is_real_linear:  # it may be blind to a real vector
            probe = (probe + 1j * rng.standard_normal(len(probe))) / math.sqrt(2)
        total += np.abs(block.adjoint(probe)) ** 2
    return total / probes


def estimated_squares(block: Block) -> Array:
    """Squared norms to scale columns by: their mean, unless they plainly differ."""
    squares = probed_squares(block)
    present = squares[squares > 0]
    if not len(present):
        return squares
    low, high = np.median(present) * np.array(_EVEN_SQUARES)
    if low < present.min() and present.max() < high:
        return np.full(len(squares), present.mean())
    return probed_squares(block, _MANY_PROBES)


def spans(count: int, width: int, entries: int) -> Iterator[slice]:
    """Cuts `count` lines of `width` entries into pieces of about `entries`."""
    step = max(1, entries // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def single_product(matrix: Array, vector: Array) -> Array:
    """A single-precision matrix times a real vector of any size, computed in single precision."""
    scale = float(np.abs(vector).max(initial=0.0)) or 1.0
    product = matrix @ (vector / scale).astype(np.float32)
    return np.asarray(np.multiply(product, scale, dtype=np.float64))


def _column_squares(entries: Array) -> Array:
    parts = (entries.real, entries.imag) if np.iscomplexobj(entries) else (entries,)
    return np.asarray(sum(np.einsum("ij,ij->j", part, part) for part in parts))


def _unit(position: int, length: int) -> Array:
    vector = np.zeros(length)
    vector[position] = 1.0
    return vector


def _by_parts(block: Block, product: Callable[[Array], Array], vector: Array) -> Array:
    # A complex vector would have numpy and scipy make a complex copy of a real block.
    if np.iscomplexobj(vector) and not block.is_complex:
        return product(vector.real.copy()) + 1j * product(vector.imag.copy())
    return product(vector)


def _double_product(matrix: Array, vector: Array) -> Array:
    dtype = np.result_type(matrix.dtype, np.float64)
    if matrix.dtype == dtype:
        return np.asarray(matrix @ vector)
    rows, columns = matrix.shape
    product = np.zeros((rows, *vector.shape[1:]), dtype)
    if abs(matrix.strides[0]) >= abs(matrix.strides[1]):
        for span in spans(rows, columns, _CACHED_ENTRIES):
            product[span] = matrix[span].astype(dtype) @ vector
    else:
        for span in spans(columns, rows, max(_CACHED_ENTRIES, 4 * rows)):
            product += matrix[:, span].astype(dtype) @ vector[span]
    return product
