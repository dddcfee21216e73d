"""Rows split: the working set's Gram matrix, kept at the root so that inner steps take no round."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dsrnode.collectives.rounding import EXACT
from dsrnode.data.matrices.blocks import Block, SparseBlock
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.hermitian import from_lower_half
from dsrnode.methods.auto.operators.rows_messages import GramColumns, GramKind, SparseHalf
from dsrnode.problems.arrays import Array, Indices


class GramChoice(NamedTuple):
    """Which kind of matrix pays. The root takes the others' blocks to be like its own."""

    block: Block
    entry_bytes: int
    is_ill_conditioned: bool
    is_masked: bool  # a sparse matrix shows where a node's nonzeros are, which no mask can hide

    def kind(self, size: int) -> GramKind:
        """For a working set of `size` columns."""
        if size <= self._most_dense_columns:
            return GramKind.DENSE
        return GramKind.SPARSE if self._may_be_sparse else GramKind.NONE

    @property
    def most_columns(self) -> int:
        """The largest working set for which a matrix of either kind may pay."""
        if self._may_be_sparse:
            return tuning.SPARSE_GRAM_ENTRIES
        return max(self._most_dense_columns, 0)

    @property
    def _may_be_sparse(self) -> bool:
        return isinstance(self.block, SparseBlock) and not self.is_masked

    @property
    def _most_dense_columns(self) -> int:
        """−1 where even an empty set has none."""
        if self.block.is_dense or self.is_ill_conditioned:
            return 8 * tuning.GRAM_COLUMNS // self.entry_bytes
        return -1 if self.block.is_matrix_free or self._may_be_sparse else tuning.SMALL_SET


class GramCache:
    def __init__(self) -> None:
        self.matrix: Any = None  # an array, a scipy sparse matrix, or None
        self.error = 0.0  # about what rounding did to an entry
        self._bits = EXACT  # of its coarsest entries
        self._has_unequal_columns = False  # so that one unit of rounding cannot suit all

    def may_round(self, size: int) -> bool:
        """A matrix that is rounded stays so when its set shrinks."""
        return (size > tuning.ROUNDED_SET or self.error > 0) and not self._has_unequal_columns

    def coverage(self, kept: int, bits: int) -> int:
        """How many of the `kept` columns need not be sent again, for a matrix of so many bits."""
        is_fine_enough = not self.error or (bits != EXACT and bits <= self._bits)
        return kept if isinstance(self.matrix, np.ndarray) and is_fine_enough else 0

    def replace(self, half: SparseHalf | None) -> None:
        """With a sparse matrix, or with none."""
        lower = None if half is None else half.matrix()
        self.matrix, self.error = None if lower is None else lower + lower.T.conj(), 0.0

    def extend(self, covered: Indices, columns: GramColumns, bits: int) -> None:
        """Keep the rows and columns at the positions `covered`, and append the new ones."""
        old, new, entries = len(covered), len(columns.diagonal), columns.entries.total
        self.error = max(columns.entries.error, self.error if old else 0.0)
        self._bits = bits
        if old and not new and old == len(self.matrix):
            return
        side = entries[: old * new].reshape(old, new)
        matrix = np.empty((old + new, old + new), entries.dtype)
        if old:
            is_whole = old == len(self.matrix)
            matrix[:old, :old] = self.matrix if is_whole else self.matrix[covered][:, covered]
        matrix[:old, old:], matrix[old:, :old] = side, side.conj().T
        matrix[old:, old:] = from_lower_half(entries[old * new :], new, with_diagonal=False)
        np.fill_diagonal(matrix[old:, old:], columns.diagonal)
        self.matrix = matrix

    def rejects_rounding(self, squares: Array) -> bool:
        """Whether the matrix is too coarse for its shortest column. It is never rounded again."""
        drift = self.error * len(squares) ** 0.5  # of an eigenvalue
        is_too_coarse = bool(drift > tuning.GRAM_DRIFT * squares.min(initial=np.inf))
        self._has_unequal_columns |= is_too_coarse
        return is_too_coarse
