"""From a frame's readings to this node's share of that frame's problem."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsrnode.data.matrices.blocks import Block, DenseBlock, MatrixFree, SparseBlock
from dsrnode.data.share import Share
from dsrnode.data.split import reorder_columns
from dsrnode.methods.auto.tracking.solver import ROWS_AS_LOADED
from dsrnode.node.digests import digest_of_texts
from dsrnode.node.tracking.readings import Frame
from dsrnode.problems.arrays import Array


class FrameShare(NamedTuple):
    share: Share
    rows_dropped: int  # for missing readings
    key: int  # equal keys mean equal rows. The sum over the nodes stands for all of theirs


class FrameShares:
    """`loaded` is the node's data, and `aligned` the same in the network's order of columns."""

    def __init__(self, name: str, loaded: Share, aligned: Share) -> None:
        self._name, self._loaded, self._aligned = name, loaded, aligned
        self._latest: tuple[int, Block] = ROWS_AS_LOADED, aligned.matrix

    def fits(self, frame: Frame) -> bool:
        """It did when it was fed, but the node's files may have changed since."""
        block = frame.rows or self._aligned.matrix
        return block.shape == (len(frame.readings), self._aligned.matrix.shape[1])

    def of(self, frames: Sequence[Frame]) -> FrameShare:
        """The rows of these frames that have readings, end to end. With no frame, no rows."""
        used = [~np.isnan(frame.readings) for frame in frames]
        readings = np.concatenate(
            [np.zeros(0), *(f.readings[u] for f, u in zip(frames, used, strict=True))]
        )
        dropped = sum(map(len, used)) - len(readings)
        key, block = ROWS_AS_LOADED, self._aligned.matrix
        if dropped or len(frames) != 1 or frames[0].rows is not None:
            origins = [None if frame.rows is None else frame.number for frame in frames]
            gaps = [np.flatnonzero(~each).tolist() for each in used]
            key = 1 + int(digest_of_texts(self._name, origins, gaps), 16)
            if key != self._latest[0]:
                self._latest = key, self._stacked([*map(self._rows_of, frames)], used)
            block = self._latest[1]
        return FrameShare(replace(self._aligned, matrix=block, measurements=readings), dropped, key)

    def _rows_of(self, frame: Frame) -> Block:
        if frame.rows is None:
            return self._aligned.matrix
        own = replace(self._loaded, matrix=frame.rows)
        return reorder_columns(own, self._aligned.column_names or ()).matrix

    def _stacked(self, blocks: list[Block], used: list[Array]) -> Block:
        if not blocks:
            blocks, used = [self._aligned.matrix], [np.zeros(self._aligned.matrix.shape[0], bool)]
        entries = [
            block.entries[rows]
            for block, rows in zip(blocks, used, strict=True)
            if isinstance(block, DenseBlock | SparseBlock)
        ]
        if len(entries) < len(blocks):
            return _StackedRows(blocks, used)
        if all(block.is_dense for block in blocks):
            return DenseBlock(np.concatenate(entries))
        import scipy.sparse

        return SparseBlock(scipy.sparse.vstack([*map(scipy.sparse.csr_array, entries)], "csr"))


class _StackedRows(MatrixFree):
    """The `used` rows of several blocks, of which some are operators."""

    def __init__(self, blocks: list[Block], used: list[Array]) -> None:
        ends = [0, *itertools.accumulate(int(np.count_nonzero(rows)) for rows in used)]
        spans = itertools.starmap(slice, itertools.pairwise(ends))
        self._parts = [*zip(blocks, used, spans, strict=True)]
        self.shape = ends[-1], blocks[0].shape[1]
        self.is_complex = any(block.is_complex for block in blocks)
        self.traits = next(block.traits for block in blocks if block.is_matrix_free)

    @property
    def work(self) -> int:
        return sum(block.work for block, _, _ in self._parts)

    def apply(self, x: Array) -> Array:
        return np.concatenate([block.apply(x)[rows] for block, rows, _ in self._parts])

    def adjoint(self, r: Array) -> Array:
        total: Array = np.zeros(self.shape[1])
        for block, rows, span in self._parts:
            padded = np.zeros(len(rows), r.dtype)
            padded[rows] = r[span]
            total = total + block.adjoint(padded)
        return total
