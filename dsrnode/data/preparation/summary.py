"""Each column's count, mean and spread, and how one site's compare with the other sites'."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.data.preparation.columns import Columns
from dsrnode.data.preparation.roles import Roles
from dsrnode.data.share import Share
from dsrnode.problems.arrays import Array

# Only the flags rest on these. Sites always differ somewhat, so they are set to catch another
# unit or coding, and not another population.
_FAR_SPREADS = 1.5  # between two means
_STANDARD_ERRORS = 4.0  # which chance explains once in 16,000 columns
_WIDER = 3.0
_MORE_MISSING = 0.4  # of the rows
_FEWEST_VALUES = 10  # to judge a spread or a share by


@dataclass(frozen=True, eq=False)
class Summary:
    """Of some rows. Each array has an entry for each column of A, and then for each of b."""

    rows: int
    counts: Array  # of the values that are not missing
    is_text: Array
    measured: Array  # how many of those the mean and the squares are of: all, or none
    means: Array
    squares: Array  # summed, of the distances from the mean

    @classmethod
    def of_share(cls, share: Share, names: list[str]) -> Summary:
        rows, width = share.matrix.shape
        sides = share.measurements.reshape(rows, math.prod(share.measurements.shape[1:]))
        of_b = replace(
            share, matrix=DenseBlock(sides), provenance=replace(share.provenance, levels={})
        )
        text = [at for at in range(width) if names[at] in share.provenance.levels]
        return side_by_side([_of(share, names[:width], text), _of(of_b, names[width:], [])])

    @property
    def spreads(self) -> Array:
        """Standard deviations, with n − 1 below the line."""
        return np.asarray(np.sqrt(self.squares / np.maximum(self.measured - 1, 1)))

    def only(self, is_shown: Array) -> Summary:
        """With no mean or spread for the other columns."""
        return replace(
            self,
            measured=self.measured * is_shown,
            means=self.means * is_shown,
            squares=self.squares * is_shown,
        )

    def part(self, columns: slice) -> Summary:
        arrays = self.counts, self.is_text, self.measured, self.means, self.squares
        return Summary(self.rows, *(array[columns] for array in arrays))

    def squares_about(self, centres: Array) -> Array:
        return np.asarray(self.squares + self.measured * (self.means - centres) ** 2)

    def without(self, own: Summary) -> Summary:
        """Of the other rows."""
        measured = self.measured - own.measured
        means = (self.measured * self.means - own.measured * own.means) / np.maximum(measured, 1)
        squares = self.squares_about(means) - own.squares_about(means)
        rows, counts = self.rows - own.rows, self.counts - own.counts
        return Summary(rows, counts, self.is_text, measured, means, np.maximum(squares, 0))

    def to_plain(self, names: Sequence[str]) -> list[dict[str, Any]]:
        spreads = self.spreads
        return [
            {
                "name": name,
                "count": int(self.counts[at]),
                "missing": self.rows - int(self.counts[at]),
                "mean": float(self.means[at]) if self.measured[at] else None,
                "spread": float(spreads[at]) if self.measured[at] > 1 else None,
                "text": bool(self.is_text[at]),
            }
            for at, name in enumerate(names)
        ]


def _of(share: Share, names: list[str], text: list[int]) -> Summary:
    columns, rows = Columns(share, names, Roles(categorical=text)), share.matrix.shape[0]
    counts, sums = columns.sums()
    is_text = np.isin(np.arange(len(names)), text)
    means = sums / np.maximum(counts, 1)
    squares = share.matrix.deviations(means, np.ones(rows, bool)).squares
    for at, values in columns.numbers.items():
        squares[at] = np.nansum((values - means[at]) ** 2)
    return Summary(rows, counts, is_text, counts * ~is_text, means, np.where(is_text, 0, squares))


def side_by_side(parts: Sequence[Summary]) -> Summary:
    """Of other columns of the same rows."""
    names = "counts", "is_text", "measured", "means", "squares"
    arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
    return Summary(parts[0].rows, *arrays)


def stacked(parts: Sequence[Summary]) -> Summary:
    """Of other rows of the same columns. One that is text in any of them has no mean."""
    is_text = np.any([part.is_text for part in parts], axis=0)
    parts = [part.only(~is_text) for part in parts]
    measured = np.sum([part.measured for part in parts], axis=0)
    means = np.sum([part.measured * part.means for part in parts], axis=0) / np.maximum(measured, 1)
    squares = np.sum([part.squares_about(means) for part in parts], axis=0)
    counts = np.sum([part.counts for part in parts], axis=0)
    return Summary(sum(part.rows for part in parts), counts, is_text, measured, means, squares)


def oddities(own: Summary, total: Summary, is_mixed: Array) -> Iterator[tuple[int, str]]:
    """The columns in which a site is unlike the others, each with how.

    `is_mixed` marks those that are text at some sites and numbers at others.
    """
    own = own.only(total.measured > 0)
    rest = total.without(own)
    own_spreads, spreads = own.spreads, rest.spreads
    for at in range(len(own.counts)):
        if own.is_text[at] and is_mixed[at]:
            yield at, "holds text, and other sites hold numbers"
        if min(own.rows, rest.rows) >= _FEWEST_VALUES:
            missing, elsewhere = 1 - own.counts[at] / own.rows, 1 - rest.counts[at] / rest.rows
            if missing - elsewhere > _MORE_MISSING:
                yield (
                    at,
                    f"is missing in {missing:.0%} of the rows, and elsewhere in {elsewhere:.0%}",
                )
        if own.measured[at] and rest.measured[at] >= _FEWEST_VALUES:
            here = own.measured[at], own.means[at], own_spreads[at]
            if cause := _unlike(*here, rest.means[at], spreads[at]):
                usual = f"the mean is {rest.means[at]:.4g} and the spread {spreads[at]:.3g}"
                yield at, f"{cause}, and elsewhere {usual}"


def _unlike(count: int, mean: float, spread: float, usual: float, usual_spread: float) -> str:
    rounding = 1e-6 * max(abs(mean), abs(usual))  # the others' figures come from a difference
    distance, scale = abs(mean - usual), max(spread, usual_spread, rounding)
    is_sure = distance > _STANDARD_ERRORS * scale / math.sqrt(count)
    if count >= _FEWEST_VALUES and spread <= rounding < usual_spread:
        # A rare yes or no may well be absent at one site.
        return f"is always {mean:.4g}" if is_sure or mean not in (0, 1) else ""
    if is_sure and distance > _FAR_SPREADS * scale:
        return f"has the mean {mean:.4g}"
    if count >= _FEWEST_VALUES and spread > _WIDER * max(usual_spread, rounding):
        return f"has the spread {spread:.3g}"
    return ""
