"""Means and deviations over the whole network, accurate at any offset and number of rows.

A first sum gives an anchor near each mean. A second sums the distances from it, which are exact
where they are small. The mean stays in those two parts, as one number could not hold its digits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsrnode.data.matrices.blocks import (
    SINGLE_EPSILON,
    Block,
    DenseBlock,
    Deviations,
    probed_squares,
    spans,
)
from dsrnode.data.matrices.views import Adjusted, Shifted, entries_of
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import EPSILON

_CONSTANT = 2  # roundings of the mean: a deviation up to this is none
_FAR = 10  # deviations from 0: centring a product of a column beyond this loses over a digit
_COPIED_ENTRIES = 1 << 22  # of an operator's far columns, of which the farthest are written out
_PROBE_NOISE = 100  # roundings of the mean: what probes may make of a constant column


class Moments(NamedTuple):
    """Of each column. Its mean is its anchor plus its remainder."""

    anchors: Array
    remainders: Array
    deviations: Array  # standard deviations; of an operator, estimates unless they are tiny
    varies: Array

    @property
    def means(self) -> Array:
        return np.asarray(self.anchors + self.remainders)

    def centred(self, values: Array) -> Array:
        return np.asarray(values - self.anchors - self.remainders)


async def over_rows(task: Task, terms: list[Array]) -> list[Array]:
    return await task.network.untyped.sum(terms) if task.share.partition == "rows" else terms


async def measure(task: Task, block: Block, sides: Array, used: Array) -> tuple[Moments, Moments]:
    """The moments of the `used` rows of a block and of the right-hand sides, in two rounds."""
    ones = used.astype(float)
    sums = await task.host.compute(block.work, block.adjoint, ones)
    tallies = np.array([ones.sum(), block.precision > EPSILON])
    sums, side_sums, tallies = await over_rows(task, [sums.conj(), ones @ sides, tallies])
    count, precision = max(float(tallies[0]), 1.0), SINGLE_EPSILON if tallies[1] else EPSILON
    anchors, side_anchors = sums / count, side_sums / count
    own = await task.host.compute(8 * block.work, _deviations, block, anchors, used)
    totals = await over_rows(task, [*own, *DenseBlock(sides).deviations(side_anchors, used)])
    return (
        _moments(anchors, Deviations(*totals[:2]), count, precision),
        _moments(side_anchors, Deviations(*totals[2:]), count, EPSILON),
    )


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


def _moments(anchors: Array, totals: Deviations, count: float, precision: float) -> Moments:
    remainders = totals.sums / count
    deviations = np.sqrt(np.maximum(totals.squares / count - np.abs(remainders) ** 2, 0.0))
    # Nodes must agree on this, and the last bit of a complex modulus depends on the processor.
    means = anchors + remainders
    varies = deviations > _CONSTANT * precision * np.sqrt(means.real**2 + means.imag**2)
    return Moments(anchors, remainders, deviations, varies)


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
