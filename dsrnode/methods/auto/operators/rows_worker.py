"""Rows split: a node's part of each sum that the root asks for. The root does its own part too."""

from __future__ import annotations

import numpy as np

from dsrnode.collectives.rounding import EXACT, Errors, Rounded
from dsrnode.data.matrices.blocks import SparseBlock
from dsrnode.data.matrices.each_side import shared_block
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.hermitian import lower_half
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.operators.rows_messages import (
    ChangeSet,
    ColumnSquares,
    Correlate,
    CorrelateRun,
    GramColumns,
    GramKind,
    GramProduct,
    MeasureColumns,
    Multiply,
    Request,
    RowCorrelations,
    RunCorrelations,
    SetSums,
    SparseHalf,
)
from dsrnode.methods.auto.operators.working_set import WorkingSet

Reply = SetSums | GramColumns | RowCorrelations | RunCorrelations | GramProduct | ColumnSquares


def answer(working_set: WorkingSet, request: Request) -> Reply:
    match request:
        case ChangeSet():
            working_set.change(request.dropped, request.added)
            working_set.update_dual(request.dual)
            is_dense = request.gram == GramKind.DENSE
            return (_gram_columns if is_dense else _set_sums)(working_set, request)
        case Correlate():
            return _correlations(working_set, request)
        case CorrelateRun():
            return _run_correlations(working_set, request)
        case Multiply():
            submatrix = working_set.submatrix_for(request.bits)
            image = submatrix.apply(request.vector.values(like=working_set.x))
            return GramProduct(Rounded(submatrix.adjoint(image), request.bits))
        case MeasureColumns():
            return ColumnSquares(working_set.block.squares())


def work_of(working_set: WorkingSet, request: Request) -> float:
    """About how many multiplications `answer` takes."""
    if isinstance(request, Multiply):
        return 2 * working_set.submatrix.work
    block = working_set.block
    if isinstance(request, CorrelateRun):
        return block.work * len(request.values)
    if not isinstance(request, ChangeSet) or request.gram == GramKind.NONE:
        return block.work
    size = len(working_set.columns) - len(request.dropped) + len(request.added)
    size //= working_set.sides
    gram_work = shared_block(block).shape[0] * size * (size - request.covered)
    return block.work + gram_work / tuning.GRAM_SPEED


def _gram_columns(working_set: WorkingSet, request: ChangeSet) -> GramColumns:
    panel = shared_block(working_set.submatrix_for(request.bits)).gram(request.covered)
    side, corner = panel[: request.covered], panel[request.covered :]
    parts = [side.ravel(), lower_half(corner, with_diagonal=False)]
    entries = np.concatenate(parts, dtype=working_set.x.dtype)
    return GramColumns(
        # No proof rests on a Gram matrix, so its errors may be taken to partly cancel.
        entries=Rounded(entries, request.bits, Errors.TYPICAL),
        diagonal=corner.diagonal().real.astype(float),
        correlations=working_set.submatrix.adjoint(working_set.dual),
    )


def _set_sums(working_set: WorkingSet, request: ChangeSet) -> SetSums:
    submatrix, half = working_set.submatrix, None
    if request.gram == GramKind.SPARSE and isinstance(
        shared := shared_block(submatrix), SparseBlock
    ):
        half = shared.sparse_gram(tuning.SPARSE_GRAM_ENTRIES)
    return SetSums(
        correlations=Rounded(submatrix.adjoint(working_set.dual), request.bits),
        added_squares=working_set.newest_squares(len(request.added)),
        sparse_gram=None if half is None else SparseHalf(*half),
    )


def _correlations(working_set: WorkingSet, request: Correlate) -> RowCorrelations:
    step = request.whole_step(len(working_set.columns))
    working_set.update_dual(request.dual, working_set.take_step(step, request.dual))
    if request.scope == Scope.SET:
        values = working_set.submatrix.adjoint(working_set.dual)
    else:
        values = working_set.all_correlations(request.scope == Scope.ROUGH, request.row_share)
    is_bounded = request.scope == Scope.BOUNDED and request.bits != EXACT
    return RowCorrelations(
        values=Rounded(values, request.bits, Errors.WORST),
        sums=working_set.row_sums(),
        on_set=values[working_set.columns] if is_bounded else None,
    )


def _run_correlations(working_set: WorkingSet, request: CorrelateRun) -> RunCorrelations:
    xs = np.zeros((len(request.values), len(working_set.columns)), working_set.x.dtype)
    xs[:, request.places] = request.values
    predictions = working_set.submatrix.apply_each(xs)
    values = working_set.try_run(xs, predictions)
    return RunCorrelations(
        values=[Rounded(each, request.bits, Errors.WORST) for each in values],
        sums=working_set.run_sums(predictions),
        on_set=None if request.bits == EXACT else values[:, working_set.columns],
    )
