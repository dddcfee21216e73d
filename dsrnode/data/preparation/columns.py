"""One site's columns on their way from a table as loaded to the matrix of a job."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsrnode.data.checks import check_fits
from dsrnode.data.levels import NONE, name_of_number
from dsrnode.data.matrices.blocks import Block, DenseBlock, SparseBlock
from dsrnode.data.preparation.recipe import Category, Recipe
from dsrnode.data.preparation.roles import Roles
from dsrnode.data.readers import cells
from dsrnode.data.share import Share
from dsrnode.errors import InputError, listing
from dsrnode.problems.arrays import Array, Indices

_MISSING = -1


class TextError(ValueError):
    """A column that should hold numbers holds this word."""

    def __init__(self, column: str, word: str) -> None:
        self.column, self.word = column, word


@dataclass(frozen=True, eq=False)
class Coded:
    """A column of categories."""

    codes: Indices  # each row's place among the levels, or −1
    levels: Sequence[str]

    @property
    def is_missing(self) -> Array:
        return np.asarray(self.codes == _MISSING)

    def counts(self, rows: Array | slice = slice(None)) -> Indices:
        return np.bincount(self.codes[rows] + 1, minlength=len(self.levels) + 1)[1:]

    def among(self, levels: Sequence[str]) -> Coded:
        """With these levels. A row that has another is missing."""
        places = {cells.loosely(level): at for at, level in enumerate(levels)}
        moves = [places.get(cells.loosely(level), _MISSING) for level in self.levels]
        return Coded(np.array([*moves, _MISSING])[self.codes], levels)


class Design(NamedTuple):
    matrix: Block
    names: list[str]
    sources: Indices  # for each of its columns, the position of the one that it came from


class Columns:
    """Only those that need work are read out of the matrix, which may be wide and sparse."""

    def __init__(self, share: Share, names: list[str], roles: Roles) -> None:
        self.names, self.block = names, share.matrix
        self.numbers: dict[int, Array] = {}  # NaN where a value is missing
        self.categories: dict[int, Coded] = {}
        self.features = sorted({*range(len(names))} - roles.taken_out)
        levels = share.provenance.levels
        wanted = {*roles.categorical, *roles.missing_codes, *roles.row_weights, *roles.offset}
        wanted |= {at for at, name in enumerate(names) if name in levels} if levels else set()
        if share.provenance.has_gaps:
            wanted |= {*np.flatnonzero(np.isnan(self.block.squares())).tolist()}
        chosen = sorted(wanted.difference(roles.exclude))
        read = self.block.columns(np.array(chosen, np.intp)).dense().T if chosen else ()
        for at, values in zip(chosen, read, strict=True):
            column, codes = (values, levels.get(names[at])), roles.missing_codes.get(at, [])
            if at in roles.categorical:
                self.categories[at] = _as_categories(*column, codes)
            else:
                self.numbers[at] = as_numbers(names[at], *column, codes)

    def gaps(self) -> dict[int, Array]:
        """For each column that has missing values, in which rows."""
        gaps = {at: np.isnan(values) for at, values in self.numbers.items()}
        gaps |= {at: coded.is_missing for at, coded in self.categories.items()}
        return {at: gaps[at] for at in sorted(gaps) if gaps[at].any()}

    def keep_rows(self, kept: Array) -> None:
        block = self.block
        if isinstance(block, SparseBlock):
            self.block = SparseBlock(block.entries[np.flatnonzero(kept)])
        else:
            self.block = DenseBlock(block.dense()[kept])
        self.numbers = {at: values[kept] for at, values in self.numbers.items()}
        self.categories = {
            at: Coded(coded.codes[kept], coded.levels) for at, coded in self.categories.items()
        }

    def sums(self) -> tuple[Array, Array]:
        """For each of the features: how many values it has, and for numbers their sum."""
        rows, width = self.block.shape
        counts, sums = np.full(width, rows), np.array(self.block.adjoint(np.ones(rows)))
        for at, values in self.numbers.items():
            counts[at], sums[at] = np.count_nonzero(~np.isnan(values)), np.nansum(values)
        for at, coded in self.categories.items():
            counts[at], sums[at] = np.count_nonzero(~coded.is_missing), 0.0
        return counts[self.features], sums[self.features]

    def design(self, recipe: Recipe) -> Design:
        """The categories must have the recipe's levels. A gap that it cannot fill stays NaN."""
        by_name = {category.column: category for category in recipe.categories}
        labels = {at: by_name[self.names[at]].dummies for at in self.categories}
        names = [name for at in self.features for name in labels.get(at, [self.names[at]])]
        if labels and (repeated := _repeated(names)):
            raise InputError(
                f"A level and a column would both be named {listing(map(repr, repeated))}. "
                "Rename the column, or leave it out with --exclude."
            )
        widths = [len(labels[at]) if at in labels else 1 for at in self.features]
        sources = np.repeat(np.array(self.features, np.intp), widths)
        changed = {
            at: _dummies(coded, by_name[self.names[at]]) for at, coded in self.categories.items()
        }
        for at in self.numbers.keys() & {*self.features}:
            values, mean = self.numbers[at], recipe.means.get(self.names[at], math.nan)
            changed[at] = np.where(np.isnan(values), mean, values)[:, None]
        return Design(_assembled(self.block, sources, changed), names, sources)


def as_numbers(
    name: str, values: Array, levels: Sequence[str] | None, missing_codes: Collection[str]
) -> Array:
    """NaN where a value is missing. A column of text may hold no other words than those codes."""
    if levels is None:
        codes = [cells.parse(code, ".") for code in missing_codes]
        listed = np.array([code for code in codes if code is not None])
        # A code such as 99.9 is another number once it has been stored in single precision.
        is_code = np.isin(values, listed) | np.isin(values, listed.real.astype(np.float32))
        return np.where(is_code, np.nan, values)
    coded = _as_categories(values, levels, [*missing_codes, NONE])
    numbers = np.full(len(coded.levels) + 1, np.nan)
    for at in np.flatnonzero(coded.counts()).tolist():
        number = cells.parse(coded.levels[at], ".")
        if not isinstance(number, float) or math.isinf(number):
            raise TextError(name, coded.levels[at])
        numbers[at] = number
    return numbers[coded.codes]


def _as_categories(values: Array, levels: Sequence[str] | None, codes: Collection[str]) -> Coded:
    is_given = ~np.isnan(values)
    places = np.full(len(values), _MISSING, np.intp)
    if levels is None:
        distinct, places[is_given] = np.unique(values[is_given], return_inverse=True)
        levels = [*map(name_of_number, distinct.tolist())]
    else:
        places[is_given] = values[is_given]
    absent = {*map(cells.loosely, codes)}
    return Coded(places, levels).among([it for it in levels if cells.loosely(it) not in absent])


def _dummies(coded: Coded, category: Category) -> Array:
    count = len(category.levels)
    check_fits(2 * np.dtype(float).itemsize * len(coded.codes) * count, repr(category.column))
    by_level = np.vstack([np.eye(count), category.shares or np.full(count, np.nan)])
    return by_level[:, int(category.has_reference) :][coded.codes]


def _assembled(block: Block, sources: Indices, changed: dict[int, Array]) -> Block:
    if not changed and len(sources) == block.shape[1]:
        return block
    is_changed = np.isin(sources, list(changed))
    rest = block.columns(sources[~is_changed])
    if not changed:
        return rest
    parts = [changed[at] for at in sorted(changed)]
    if not isinstance(rest, SparseBlock):
        entries = np.empty((block.shape[0], len(sources)))
        entries[:, ~is_changed], entries[:, is_changed] = rest.dense(), np.hstack(parts)
        return DenseBlock(entries)
    import scipy.sparse

    joined: Any = scipy.sparse.hstack([rest.entries, *map(scipy.sparse.csc_array, parts)], "csc")
    order = np.argsort(np.argsort(is_changed, kind="stable"))
    return SparseBlock(scipy.sparse.csr_array(joined[:, order]))


def _repeated(names: list[str]) -> list[str]:
    last = {name: at for at, name in enumerate(names)}
    return [name for at, name in enumerate(names) if last[name] != at]
