"""Blocks made from other blocks, without copying them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from dsrnode.data.blocks import Block, DenseBlock, Selection
from dsrnode.problems.arrays import Array, Indices


class SideBySide(Block):
    """[A₁ A₂ ...]."""

    def __init__(self, parts: Sequence[Block]) -> None:
        self.parts = tuple(parts)
        edges = [0, *itertools.accumulate(part.shape[1] for part in parts)]
        self.spans = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
        self.shape = parts[0].shape[0], edges[-1]
        self.is_complex = any(part.is_complex for part in parts)
        self.is_dense = all(part.is_dense for part in parts)
        self.entry_bytes = parts[0].entry_bytes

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


class Adjusted(Block):
    """diag(used) (A − 1 meansᵀ) diag(scales): centred, scaled, and with some rows left out."""

    def __init__(self, raw: Block, means: Array, scales: Array, used: Array) -> None:
        self.raw, self.means, self.scales, self.used = raw, means, scales, used
        self.shape = raw.shape
        self.is_complex = raw.is_complex or np.iscomplexobj(means)
        self.is_dense, self.is_matrix_free = raw.is_dense, raw.is_matrix_free
        self.entry_bytes = raw.entry_bytes

    @property
    def work(self) -> int:
        return self.raw.work

    def apply(self, x: Array) -> Array:
        scaled = self.scales * x
        return np.asarray(self.used * (self.raw.apply(scaled) - self.means @ scaled))

    def adjoint(self, r: Array) -> Array:
        kept = self.used * r
        return np.asarray(self.scales * (self.raw.adjoint(kept) - self.means.conj() * kept.sum()))

    def strip(self, rows: slice) -> Array:
        strip: Array = self.raw.strip(rows) - self.means
        strip *= self.scales
        strip[~self.used[rows]] = 0
        return strip

    def columns(self, index: Indices) -> Block:
        chosen = Adjusted(self.raw.columns(index), self.means[index], self.scales[index], self.used)
        return DenseBlock(chosen.dense()) if self.is_dense else chosen

    def squares(self) -> Array:
        """Unless the block is dense, the rows that are left out count too."""
        if self.is_dense:
            return super().squares()
        squares = self.raw.squares()
        if not self.is_matrix_free:
            sums = self.raw.adjoint(np.ones(self.shape[0]))
            shift = self.shape[0] * np.abs(self.means) ** 2 - 2 * (self.means * sums).real
            squares = np.where(squares + shift > 1e-13 * squares, squares + shift, 0.0)
        return np.asarray(squares * self.scales**2)
