"""Blocks made from other blocks, without copying them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dsrnode.data.matrices.blocks import (
    Block,
    DenseBlock,
    Deviations,
    Selection,
    estimated_squares,
    spans,
)
from dsrnode.problems.arrays import Array, Indices

# Only speed rests on these two.
_SHIFTED_ENTRIES = 1 << 16  # at a time, so that the temporary stays in the processor's cache
_WORK_PER_SHIFT = 4  # in multiplications: an entry is gathered, shifted, stored and multiplied


class SideBySide(Block):
    """[A₁ A₂ ...]."""

    def __init__(self, parts: Sequence[Block]) -> None:
        self.parts = tuple(parts)
        edges = [0, *itertools.accumulate(part.shape[1] for part in parts)]
        self.spans = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
        self.shape = parts[0].shape[0], edges[-1]
        self.is_complex = any(part.is_complex for part in parts)
        self.is_dense = all(part.is_dense for part in parts)
        self.is_matrix_free = any(part.is_matrix_free for part in parts)
        self.entry_bytes, self.traits = parts[0].entry_bytes, parts[0].traits

    @property
    def work(self) -> int:
        return sum(part.work for part in self.parts)

    def apply(self, x: Array) -> Array:
        pairs = zip(self.parts, self.spans, strict=True)
        return np.asarray(sum(part.apply(x[span]) for part, span in pairs))

    def adjoint(self, r: Array) -> Array:
        return np.concatenate([part.adjoint(r) for part in self.parts])

    def strip(self, rows: slice) -> Array:
        strips = [part.strip(rows) for part in self.parts]
        return strips[0] if len(strips) == 1 else np.concatenate(strips, axis=1)

    def columns(self, index: Indices) -> Block:
        ordered = np.sort(index)
        chosen = SideBySide(
            [
                part.columns(ordered[(span.start <= ordered) & (ordered < span.stop)] - span.start)
                for part, span in zip(self.parts, self.spans, strict=True)
            ]
        )
        in_order = np.array_equal(ordered, index)
        return chosen if in_order else Selection(chosen, np.searchsorted(ordered, index))

    def squares(self) -> Array:
        return np.concatenate([part.squares() for part in self.parts])


class Shifted(Block):
    """A − 1 anchorsᵀ, where few anchors are not 0, or A is dense.

    Those columns lie so far from 0 that subtracting after a product would cancel its digits. Their
    entries are shifted first: in a dense block for each product, in any other once, into a copy.
    """

    def __init__(self, raw: Block, anchors: Array, copy: Array | None = None) -> None:
        self.raw, self.anchors, self.far = raw, anchors, np.flatnonzero(anchors)
        self.shape, self.is_complex = raw.shape, raw.is_complex or np.iscomplexobj(anchors)
        self.is_dense, self.is_matrix_free = raw.is_dense, raw.is_matrix_free
        self.entry_bytes, self.traits = raw.entry_bytes, raw.traits
        if copy is None and not raw.is_dense:
            copy = entries_of(raw, self.far) - anchors[self.far]
        self._copy = copy

    @property
    def work(self) -> int:
        return self.raw.work + _WORK_PER_SHIFT * self.shape[0] * len(self.far)

    def _far_strips(self) -> Iterator[tuple[slice, Block]]:
        if self._copy is not None:
            yield slice(None), DenseBlock(self._copy)
            return
        assert isinstance(self.raw, DenseBlock)
        far = slice(None) if len(self.far) == self.shape[1] else self.far
        for rows in spans(self.shape[0], len(self.far), _SHIFTED_ENTRIES):
            yield rows, DenseBlock(self.raw.entries[rows, far] - self.anchors[far])

    def apply(self, x: Array) -> Array:
        image = np.zeros(self.shape[0], np.result_type(self.dtype, x))
        for rows, strip in self._far_strips():
            image[rows] = strip.apply(x[self.far])
        return np.asarray(image + self.raw.apply(x * (self.anchors == 0)))

    def adjoint(self, r: Array) -> Array:
        correlations = self.raw.adjoint(r).astype(np.result_type(self.dtype, r))
        correlations[self.far] = sum(strip.adjoint(r[rows]) for rows, strip in self._far_strips())
        return correlations

    def strip(self, rows: slice) -> Array:
        return np.asarray(self.raw.strip(rows) - self.anchors)

    def columns(self, index: Indices) -> Block:
        chosen, anchors = self.raw.columns(index), self.anchors[index]
        if self._copy is None:
            return DenseBlock(chosen.dense() - anchors)
        places = np.searchsorted(self.far, index[anchors != 0])
        return Shifted(chosen, anchors, self._copy[:, places]) if len(places) else chosen

    def deviations(self, anchors: Array, used: Array) -> Deviations:
        if self._copy is None:
            return super().deviations(anchors, used)
        sums, squares = self.raw.deviations(anchors, used)
        sums[self.far], squares[self.far] = DenseBlock(self._copy).deviations(
            anchors[self.far], used
        )
        return Deviations(sums, squares)


def entries_of(block: Block, index: Indices) -> Array:
    """Some columns, written out."""
    return block.columns(index).dense() if len(index) else np.zeros((block.shape[0], 0))


class Adjusted(Block):
    """diag(used) (A − 1 meansᵀ) diag(scales): centred, scaled, and with some rows left out."""

    def __init__(self, raw: Block, means: Array, scales: Array, used: Array) -> None:
        self.raw, self.means, self.scales, self.used = raw, means, scales, used
        self.shape = raw.shape
        self.is_complex = raw.is_complex or np.iscomplexobj(means)
        self.is_dense, self.is_matrix_free = raw.is_dense, raw.is_matrix_free
        self.entry_bytes, self.traits = raw.entry_bytes, raw.traits

    @property
    def work(self) -> int:
        return self.raw.work

    def apply(self, x: Array) -> Array:
        scaled = self.scales * x
        return np.asarray(self.used * (self.raw.apply(scaled) - self.means @ scaled))

    def adjoint(self, r: Array) -> Array:
        kept = self.used * r
        return np.asarray(self.scales * (self.raw.adjoint(kept) - self.means.conj() * kept.sum()))

    def apply_each(self, xs: Array) -> Array:
        scaled = self.scales * xs
        return np.asarray(
            self.used * (self.raw.apply_each(scaled) - (scaled @ self.means)[:, None])
        )

    def adjoint_each(self, rs: Array) -> Array:
        kept = self.used * rs
        shifts = np.outer(kept.sum(axis=1), self.means.conj())
        return np.asarray(self.scales * (self.raw.adjoint_each(kept) - shifts))

    def strip(self, rows: slice) -> Array:
        strip: Array = self.raw.strip(rows) - self.means
        strip *= self.scales
        strip[~self.used[rows]] = 0
        return strip

    def columns(self, index: Indices) -> Block:
        if self.is_matrix_free:
            return Selection(self, index)
        chosen = Adjusted(self.raw.columns(index), self.means[index], self.scales[index], self.used)
        return DenseBlock(chosen.dense()) if self.is_dense else chosen

    def squares(self) -> Array:
        return self._squares.copy()

    @cached_property
    def _squares(self) -> Array:
        if self.is_matrix_free:
            return estimated_squares(self)
        return np.asarray(self.raw.deviations(self.means, self.used).squares * self.scales**2)
