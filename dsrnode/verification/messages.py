"""What the final check sends. A list has an item for each claim."""

from __future__ import annotations

from dsrnode.collectives.aggregate import AnyOf, Max, Sum, Term
from dsrnode.collectives.rounding import Rounded
from dsrnode.data.matrices.blocks import SINGLE_EPSILON
from dsrnode.link.messages import Message
from dsrnode.problems.arrays import EPSILON, Array, Indices
from dsrnode.verification.claims import Finding
from dsrnode.verification.evidence import ColumnPeaks, ColumnSums, Moments, RowSums
from dsrnode.verification.other_losses import LossSums


class CheckedMeans(Term, frozen=True):
    """With an intercept or standardising: the node's number of rows, and the sum of each column,
    of b and of the dual vector.
    """

    rows: Sum[int]
    columns: Sum[Array]
    sides: Sum[Array]
    duals: Sum[Array]


class CheckedRows(Term, frozen=True):
    """Rows split: Aᴴy over the node's rows for each solution's dual vector y; the loss and a few
    inner products; the columns' norms if they are needed; and a checksum of x.
    """

    sums: Sum[list[RowSums]]
    correlations: Sum[list[Rounded]]
    on_support: Sum[list[Array]]  # exactly, if the others are rounded
    checksum: Sum[int]
    moments: Sum[Moments | None] = None
    has_operator: AnyOf = False
    has_single_precision: AnyOf = False  # in an operator's products
    losses: Sum[list[LossSums] | None] = None

    @property
    def imprecision(self) -> float:
        """Of the least exact node's products, or 0 if all nodes have stored entries."""
        return SINGLE_EPSILON if self.has_single_precision else EPSILON * self.has_operator


class DoubtfulColumns(Message, frozen=True):
    """The columns whose rounded correlations lie too near their bounds."""

    columns: list[Indices]


class ExactCorrelations(Term, frozen=True):
    """Aᴴy over the node's rows again, exactly, for the columns in doubt."""

    values: Sum[list[Array]]


class CheckedImages(Term, frozen=True):
    """Columns split: for each solution, A x over the node's columns, and its intercept term."""

    images: Sum[Array]
    shifts: Sum[Array]  # what centring the columns took off each prediction
    imprecision: Max[float] = 0.0


class CheckedColumns(Term, frozen=True):
    """Columns split: the sums and maxima over the node's entries of x and Aᴴy that give the gap."""

    sums: Sum[list[ColumnSums]]
    peaks: Max[list[ColumnPeaks]]


class Findings(Message, frozen=True):
    """Each solution's objective, residual, gap and intercept, and any objection to its status."""

    findings: list[Finding]
