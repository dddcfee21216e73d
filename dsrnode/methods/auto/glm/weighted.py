"""Products in which each row has a weight, for any kind of block."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from dsrnode.data.matrices.blocks import Block, DenseBlock, SparseBlock, estimated_squares, spans
from dsrnode.data.matrices.views import Adjusted, Shifted
from dsrnode.methods.auto import tuning
from dsrnode.problems.arrays import Array, Indices


def weighted_gram(block: Block, weights: Array, *, with_ones: bool) -> Array:
    """Aᵀ diag(weights) A. `with_ones` gives A a last column of ones."""
    rows, width = block.shape
    gram = np.empty((width + 1, width + 1))
    gram[-1, -1] = weights.sum()
    if parts := _sparse_parts(block):
        entries, means, scales = parts
        scaled = entries.multiply(weights[:, None]).tocsc()
        sums = np.ravel(scaled.sum(axis=0))
        gram[-1, :-1] = (sums - gram[-1, -1] * means) * scales
        shift = np.outer(sums - gram[-1, -1] * means / 2, means)
        gram[:-1, :-1] = ((entries.T @ scaled).toarray() - shift - shift.T) * np.outer(
            scales, scales
        )
    else:
        block = block if block.is_dense else DenseBlock(block.dense())
        gram[:-1], gram[-1, :-1], roots = 0.0, 0.0, np.sqrt(weights)
        for span in spans(rows, width, tuning.WEIGHTED_STRIP_ENTRIES):
            strip = block.strip(span) * roots[span, None]
            gram[:-1, :-1] += strip.T @ strip
            gram[-1, :-1] += roots[span] @ strip
    gram[:-1, -1] = gram[-1, :-1]
    return gram if with_ones else gram[:-1, :-1]


def weighted_squares(block: Block, weights: Array) -> Array:
    """Σ weights × entries², for each column. For an operator it is an estimate."""
    if parts := _sparse_parts(block):
        entries, means, scales = parts
        squares = entries.multiply(entries).T @ weights - 2 * means * (entries.T @ weights)
        return np.asarray(np.maximum(squares + weights.sum() * means**2, 0.0) * scales**2)
    if not block.is_dense:
        return estimated_squares(Reweighted(block, np.sqrt(weights), np.zeros(block.shape[1])))
    total = np.zeros(block.shape[1])
    for span in spans(*block.shape, tuning.WEIGHTED_STRIP_ENTRIES):
        total += weights[span] @ block.strip(span) ** 2
    return total


def _sparse_parts(block: Block) -> tuple[Any, Array, Array] | None:
    """The entries, means and scales of a sparse block, or of a view that centres or scales one."""
    if isinstance(block, SparseBlock):
        return block.entries, np.zeros(block.shape[1]), np.ones(block.shape[1])
    if isinstance(block, Shifted) and isinstance(block.raw, SparseBlock):
        from scipy import sparse

        rows, width = block.shape
        anchors = sparse.csc_array(np.ones((rows, 1))) @ sparse.csc_array(block.anchors[None])
        return block.raw.entries - anchors, np.zeros(width), np.ones(width)
    if isinstance(block, Adjusted) and block.used.all() and (parts := _sparse_parts(block.raw)):
        entries, means, scales = parts
        if not block.means.any():
            return entries, means, scales * block.scales
        if isinstance(block.raw, SparseBlock | Shifted):
            return entries, block.means, block.scales
    return None


class Reweighted(Block):
    """diag(roots) (A − 1 meansᵀ), where the means are weighted by the squared roots, or are 0."""

    is_complex = False

    def __init__(self, raw: Block, roots: Array, means: Array) -> None:
        self._raw, self._roots, self._means = raw, roots, means
        self.shape, self.traits = raw.shape, raw.traits
        self.is_dense, self.is_matrix_free = raw.is_dense, raw.is_matrix_free

    @property
    def work(self) -> int:
        return self._raw.work

    def apply(self, x: Array) -> Array:
        return np.asarray(self._roots * (self._raw.apply(x) - self._means @ x))

    def adjoint(self, r: Array) -> Array:
        weighted = self._roots * r
        return np.asarray(self._raw.adjoint(weighted) - self._means * weighted.sum())

    def strip(self, rows: slice) -> Array:
        return np.asarray(self._roots[rows, None] * (self._raw.strip(rows) - self._means))

    def columns(self, index: Indices) -> Block:
        chosen = Reweighted(self._raw.columns(index), self._roots, self._means[index])
        return DenseBlock(chosen.dense()) if self.is_dense else chosen

    def squares(self) -> Array:
        return self._squares.copy()

    @cached_property
    def _squares(self) -> Array:
        if self.is_dense:
            return super().squares()
        weights = self._roots**2
        sums = self._raw.adjoint(weights)
        about_zero = weighted_squares(self._raw, weights)
        squares = about_zero - 2 * self._means * sums + weights.sum() * self._means**2
        return np.asarray(np.maximum(squares, tuning.LEAST_CENTRED_SQUARES * about_zero))
