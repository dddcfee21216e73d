"""Rows split: the working set's Gram matrix, kept at the root so that inner steps take no round."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsrnode.data.matrices.blocks import Block, SparseBlock
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.hermitian import from_lower_half
from dsrnode.methods.auto.operators.rows_messages import GramColumns, GramKind, SparseHalf
from dsrnode.problems.arrays import Array, Indices


def kind_that_pays(block: Block, size: int, entry_bytes: int, is_ill_conditioned: bool) -> GramKind:
    """For a working set of `size` columns. The root takes the others' blocks to be like its own."""
    is_sparse = isinstance(block, SparseBlock)
    is_sparse_view = not (block.is_dense or block.is_matrix_free or is_sparse)
    pays = block.is_dense or (is_sparse_view and size <= tuning.SMALL_SET)
    if (pays or is_ill_conditioned) and size * entry_bytes <= 8 * tuning.GRAM_COLUMNS:
        return GramKind.DENSE
    return GramKind.SPARSE if is_sparse else GramKind.NONE


class GramCache:
    def __init__(self) -> None:
        self.matrix: Any = None  # an array, a scipy sparse matrix, or None
        self.error = 0.0  # about what rounding did to an entry
        self._has_unequal_columns = False  # so that one unit of rounding cannot suit all

    def may_round(self, size: int) -> bool:
        """A matrix that is rounded stays so when its set shrinks."""
        return (size > tuning.ROUNDED_SET or self.error > 0) and not self._has_unequal_columns

    def coverage(self, kept: int, is_rounded: bool) -> int:
        """How many of the `kept` columns need not be sent again."""
        is_usable = isinstance(self.matrix, np.ndarray) and (is_rounded or not self.error)
        return kept if is_usable else 0

    def replace(self, half: SparseHalf | None) -> None:
        """With a sparse matrix, or with none."""
        lower = None if half is None else half.matrix()
        self.matrix, self.error = None if lower is None else lower + lower.T.conj(), 0.0

    def extend(self, covered: Indices, columns: GramColumns) -> None:
        """Keep the rows and columns at the positions `covered`, and append the new ones."""
        old, new, entries = len(covered), len(columns.diagonal), columns.entries.total
        self.error = max(columns.entries.error, self.error if old else 0.0)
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
