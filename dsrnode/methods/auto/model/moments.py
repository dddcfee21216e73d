"""Means and deviations over the whole network, accurate at any offset and number of rows.

One round sums each column and its squares. That is exact enough unless the column lies *far* from
0 for its spread, as dates do. For those a second round sums the distances from the first mean, the
*anchor*. Their means stay in two parts, as one number could not hold the digits.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from dsrnode.collectives.aggregate import AnyOf, Sum, Term
from dsrnode.data.matrices.blocks import (
    SINGLE_EPSILON,
    Block,
    DenseBlock,
    Deviations,
    probed_squares,
    spans,
)
from dsrnode.data.matrices.views import Adjusted, Shifted, entries_of
from dsrnode.link.messages import Message, narrow
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import EPSILON, Array, Indices

T = TypeVar("T", bound=Term)

# Which columns count as constant rests on the first of these, and only speed on the others.
_CONSTANT = 2  # roundings of the mean: a deviation up to this is none
_FAR = 10  # deviations from 0: centring a product of a column beyond this loses over a digit
_FEW_FAR = 1 / 8  # of the columns: fewer are copied out, rather than all being read again
_COPIED_ENTRIES = 1 << 22  # of an operator's far columns, of which the farthest are written out
_PROBE_NOISE = 100  # roundings of the mean: what probes may make of a constant column


class Moments(NamedTuple):
    """Of each column. Its mean is its anchor plus its remainder."""

    anchors: Array
    remainders: Array
    deviations: Array  # standard deviations; infinite where nothing needs them
    varies: Array

    @property
    def means(self) -> Array:
        return np.asarray(self.anchors + self.remainders)

    def centred(self, values: Array) -> Array:
        return np.asarray(values - self.anchors - self.remainders)


class ColumnTotals(Term, frozen=True):
    """With an intercept or standardising: the node's number of rows, and the sum and the sum of
    squares of each column and of b. For cross-validation, the same for each fold.
    """

    rows: Sum[int]
    sums: Sum[Array]
    squares: Sum[Array]
    has_operator: AnyOf = False  # whose squares are not known
    has_single_precision: AnyOf = False


class ColumnMeans(Message, frozen=True):
    """The mean of each column and of b, which are 0 or lie far from 0, and for standardising
    their standard deviations.
    """

    rows: int
    means: Array
    zero: Indices
    far: Indices
    deviations: Array | None = None
    has_single_precision: bool = False


class FarColumnTotals(Term, frozen=True):
    """For columns that lie far from 0: the same sums, of the distances from the column's mean."""

    sums: Sum[Array]
    squares: Sum[Array]


async def over_rows(task: Task, term: T) -> T:
    """With columns split, each node holds all the rows of its columns."""
    return await task.network.reduce(term) if task.share.partition == "rows" else term


async def measure(task: Task, block: Block, sides: Array, used: Array) -> tuple[Moments, Moments]:
    """The moments of the `used` rows of a block and of the right-hand sides."""
    width, compute = block.shape[1], task.host.compute
    own = await compute(8 * block.work, _totals, block, sides, used)
    find_means = partial(_means, with_deviations=task.job.standardize)
    if task.share.partition == "rows":
        first = await task.network.decide(own, find_means, ColumnMeans)
    else:
        first = find_means(own)
    far, anchors = first.far.astype(np.intp), first.means
    remainders, varies = np.zeros_like(anchors), np.ones(len(anchors), bool)
    deviations = (
        np.full(len(anchors), np.inf) if first.deviations is None else first.deviations.copy()
    )
    varies[first.zero] = False
    if len(far):
        own_far = await compute(8 * block.work, _far_totals, block, sides, used, anchors, far)
        total, rows = await over_rows(task, own_far), max(first.rows, 1)
        remainders[far] = total.sums / rows
        deviations[far] = _deviation(remainders[far], total.squares / rows)
        precision = np.where((far < width) & first.has_single_precision, SINGLE_EPSILON, EPSILON)
        varies[far] = deviations[far] > _CONSTANT * precision * _size((anchors + remainders)[far])
    columns = Moments(anchors[:width], remainders[:width], deviations[:width], varies[:width])
    if not (block.is_complex or np.any(columns.means.imag)):  # only b is complex
        columns = columns._replace(anchors=columns.anchors.real, remainders=columns.remainders.real)
    return columns, Moments(anchors[width:], remainders[width:], deviations[width:], varies[width:])


def centred(block: Block, moments: Moments, scales: Array, used: Array) -> Block:
    """The view diag(used) (block − means) diag(scales), whose products do not cancel."""
    # A column of scale 0 drops out of every product as it is.
    is_far = (np.abs(moments.anchors) > _FAR * moments.deviations) & (scales != 0)
    if block.is_matrix_free:
        far = np.flatnonzero(is_far)
        nearness = moments.deviations[far] / np.abs(moments.anchors[far])
        is_far[far[np.argsort(nearness)][_COPIED_ENTRIES // max(block.shape[0], 1) :]] = False
    if is_far.any():
        block = Shifted(block, moments.anchors * is_far)
    return Adjusted(block, np.where(is_far, moments.remainders, moments.means), scales, used)


def _totals(block: Block, sides: Array, used: Array) -> ColumnTotals:
    """The right-hand sides count as further columns."""
    if block.is_matrix_free:
        columns = Deviations(block.adjoint(used * 1.0).conj(), np.zeros(block.shape[1]))
    else:
        columns = block.deviations(np.zeros(block.shape[1]), used)
    of_sides = DenseBlock(sides).deviations(np.zeros(sides.shape[1]), used)
    return ColumnTotals(
        rows=int(np.count_nonzero(used)),
        sums=np.concatenate([columns.sums, of_sides.sums]),
        squares=np.concatenate([columns.squares, of_sides.squares]),
        has_operator=block.is_matrix_free,
        has_single_precision=block.precision > EPSILON,
    )


def _means(total: ColumnTotals, with_deviations: bool) -> ColumnMeans:
    means = total.sums / max(total.rows, 1)
    deviations = _deviation(means, total.squares / max(total.rows, 1))
    is_far = (_size(means) > _FAR * deviations) | total.has_operator
    return ColumnMeans(
        rows=total.rows,
        means=means,
        zero=narrow(np.flatnonzero((deviations == 0) & ~is_far)),
        far=narrow(np.flatnonzero(is_far)),
        deviations=deviations if with_deviations else None,
        has_single_precision=total.has_single_precision,
    )


def _far_totals(
    block: Block, sides: Array, used: Array, anchors: Array, far: Indices
) -> FarColumnTotals:
    width = block.shape[1]
    index, own = far[far < width], anchors[:width]
    own = own if block.is_complex or np.any(own.imag) else own.real
    if len(index) < _FEW_FAR * width and not block.is_matrix_free:
        sums, squares = block.columns(index).deviations(own[index], used)
    else:
        sums, squares = (totals[index] for totals in _deviations(block, own, used))
    of_sides, side_index = DenseBlock(sides).deviations(anchors[width:], used), far[far >= width]
    return FarColumnTotals(
        sums=np.concatenate([sums, of_sides.sums[side_index - width]]),
        squares=np.concatenate([squares, of_sides.squares[side_index - width]]),
    )


def _deviation(means: Array, mean_squares: Array) -> Array:
    return np.asarray(np.sqrt(np.maximum(mean_squares - _size(means) ** 2, 0.0)))


def _size(values: Array) -> Array:
    """Nodes must agree on it, and the last bit of numpy's modulus depends on the processor."""
    return np.asarray(np.sqrt(values.real**2 + values.imag**2))


def _deviations(block: Block, anchors: Array, used: Array) -> Deviations:
    """Of an operator, probes find the columns that lie far from 0, and only those are read."""
    if not block.is_matrix_free:
        return block.deviations(anchors, used)
    rows, count = block.shape[0], np.count_nonzero(used)
    shifted = Adjusted(block, anchors, np.ones(len(anchors)), used)
    sums, squares = shifted.adjoint(np.ones(rows)).conj(), probed_squares(shifted)
    sizes = count * np.abs(anchors) ** 2
    far = np.flatnonzero(_FAR**2 * squares < sizes)
    far = far[np.argsort(squares[far] / sizes[far])]
    noise = (_PROBE_NOISE + np.sqrt(count)) * block.precision
    may_be_constant = np.count_nonzero(squares[far] < noise**2 * sizes[far])
    read = far[: max(_COPIED_ENTRIES // max(rows, 1), int(may_be_constant))]
    # An estimate may fall below what the sum alone implies, and would then pass for a constant.
    squares += np.abs(sums) ** 2 / max(count, 1)
    for span in spans(len(read), rows, _COPIED_ENTRIES):
        some = read[span]
        entries = DenseBlock(entries_of(block, some))
        sums[some], squares[some] = entries.deviations(anchors[some], used)
    return Deviations(sums, squares)
