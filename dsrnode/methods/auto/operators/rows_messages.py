"""Rows split: the root's requests, and the sums that answer them."""

from __future__ import annotations

from enum import IntEnum
from typing import Annotated, Any

import numpy as np
from msgspec.structs import replace

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.rounding import EXACT, Rounded
from dsrnode.link.messages import Message, Record
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.operator import Progress, Proof
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.operators.working_set import FOLLOW, TO_RESIDUAL, DualUpdate
from dsrnode.methods.duality import RowSums
from dsrnode.problems.arrays import Array, Indices


class GramKind(IntEnum):
    NONE = 0
    SPARSE = 1
    DENSE = 2


class Report(Record, frozen=True):
    """Progress, which rides on the next request."""

    progress: Progress
    includes_step: bool = False  # whether it is of x after that request's step


class SolverResult(Message, frozen=True):
    """What the root's solver ended with, and its last progress."""

    result: Any  # a message, checked by the node that knows which kind to expect
    report: Report | None = None
    accepted: tuple[Proof, ...] = ()


class ChangeSet(Message, frozen=True):
    """The columns that leave the working set and those that join it. Along a path, the figures
    of the steps that were last solved.
    """

    dropped: Indices
    added: Indices
    bits: int = EXACT
    gram: GramKind = GramKind.NONE
    covered: int = 0  # how many of the new set's columns the root's dense Gram matrix covers
    dual: DualUpdate = FOLLOW
    report: Report | None = None
    accepted: tuple[Proof, ...] = ()  # of the last run, before the set changes


class Correlate(Message, frozen=True):
    """The step that x takes on the working set, and how the dual vector follows it."""

    scope: Scope
    bits: int = EXACT
    step: Array | None = None
    dual: DualUpdate = TO_RESIDUAL
    report: Report | None = None
    row_share: float = 1.0
    moved: Array | None = None  # a bit for each column of the set; `step` then has only those

    def packed(self) -> Correlate:
        """Without the zeros of a long step."""
        if self.step is None or len(self.step) <= tuning.LONG_PRODUCT:
            return self
        is_moved = self.step != 0
        return replace(self, step=self.step[is_moved], moved=np.packbits(is_moved))

    def whole_step(self, size: int) -> Array | None:
        if self.step is None or self.moved is None:
            return self.step
        step = np.zeros(size, self.step.dtype)
        step[np.unpackbits(self.moved, count=size).view(bool)] = self.step
        return step


class CorrelateRun(Message, frozen=True):
    """Along a path: x on the working set, for each of several λ."""

    scope: Scope
    bits: int
    places: Indices  # in the set, where any x is not 0
    values: Array  # a row for each x
    report: Report | None = None


class Multiply(Message, frozen=True):
    """A search direction v on the working set."""

    vector: Rounded
    bits: int = EXACT
    report: Report | None = None


class MeasureColumns(Message, frozen=True):
    """A request for the norms of the columns."""

    report: Report | None = None


Request = ChangeSet | Correlate | CorrelateRun | Multiply | MeasureColumns


class SparseHalf(Record, frozen=True):
    """The triangular L with L + Lᴴ = AᴴA, by compressed rows."""

    values: Array
    columns: Indices
    row_starts: Indices

    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        size = len(self.row_starts) - 1
        half = csr_array((self.values, self.columns, self.row_starts), shape=(size, size))
        half.check_format(full_check=True)  # scipy's sums trust the indices
        return half


def _sparse_sum(left: SparseHalf | None, right: SparseHalf | None) -> SparseHalf | None:
    if left is None or right is None:
        return None
    total = left.matrix() + right.matrix()
    is_small = total.nnz <= tuning.SPARSE_GRAM_ENTRIES
    return SparseHalf(total.data, total.indices, total.indptr) if is_small else None


class SetSums(Term, frozen=True):
    """For the working set S: A_Sᴴy over the node's rows, and the squared norms of the new columns.
    For sparse data, also **the Gram matrix A_SᴴA_S** of those rows.
    """

    correlations: Sum[Rounded]
    added_squares: Sum[Array]
    sparse_gram: Annotated[SparseHalf | None, _sparse_sum] = None


class GramColumns(Term, frozen=True):
    """For the working set S: the new columns of **the Gram matrix A_SᴴA_S** of the node's rows,
    and A_Sᴴy.
    """

    entries: Sum[Rounded]  # the covered columns' rows, then the lower half of the corner
    diagonal: Sum[Array]  # apart, as it would set a far coarser unit for rounding the rest
    correlations: Sum[Array]


class RowCorrelations(Term, frozen=True):
    """Aᴴy over the node's rows, where y is at first b and later mostly the residual r. With it,
    ‖b‖², ‖y‖², ⟨r, y⟩ and the loss.
    """

    values: Sum[Rounded]
    sums: Sum[RowSums]
    on_set: Sum[Array | None] = None  # exactly, where the values are rounded and a proof needs it


class RunCorrelations(Term, frozen=True):
    """Along a path: Aᴴr over the node's rows for each of several λ, with ‖b‖² and ‖r‖²."""

    values: Sum[list[Rounded]]
    sums: Sum[list[RowSums]]
    on_set: Sum[Array | None] = None  # exactly, where the values are rounded


class GramProduct(Term, frozen=True):
    """A_SᴴA_S v over the node's rows, for a search direction v."""

    vector: Sum[Rounded]


class ColumnSquares(Term, frozen=True):
    """The squared norm of every column, over the node's rows."""

    squares: Sum[Array]
