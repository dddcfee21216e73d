"""One site's steps in preparing its table, whichever way the data is split.

A refusal goes to all nodes, so it names a column and no cell. The owner's log has the cell.
"""

from __future__ import annotations

import dataclasses
import itertools
import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.config.policy import Policy
from dsrnode.data.levels import first_word, in_order
from dsrnode.data.preparation.columns import Columns, Design, TextError, as_numbers
from dsrnode.data.preparation.recipe import Category, Recipe
from dsrnode.data.preparation.roles import Places, roles_in
from dsrnode.data.readers.cells import is_text, loosely
from dsrnode.data.share import Share
from dsrnode.errors import InputError, listing
from dsrnode.node.rollcall.alignment import AlignedShare
from dsrnode.privacy.rules import too_few_rows
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import PREPARING, Job, flag

MOST_LEVELS = 1000  # of one column. More are nearly always identifiers or measurements
_LEVEL_CHARACTERS = 200
_ON_ANY_DATA = {"unpenalized", "exclude", "positive_above"}  # these read no entry of A
_HANDLE_GAPS = "Add --impute mean or --drop-incomplete"


class TableSums(Term, frozen=True):
    """With `--impute` or `--drop-incomplete`: the numbers of the node's rows that are used, of
    those whose level was too rare to name and, to fill in means, of each column's values and of
    each level's rows, with each column's sum. For each column of numbers with a word among its
    `--missing-codes`, whether it holds any text.
    """

    rows: Sum[int]
    unnamed: Sum[list[int]]
    with_text: Sum[list[int]]
    counts: Sum[Array | None] = None
    sums: Sum[Array | None] = None
    level_counts: Sum[list[Array] | None] = None


class Finished(NamedTuple):
    share: Share
    design: Design
    recipe: Recipe


class SiteTable:
    def __init__(self, site: str, share: Share, job: Job, policy: Policy, first_column: int):
        self._site, self._share, self._job, self._policy = site, share, job, policy
        self._first_column = first_column
        self._check_kind_of_data()
        rows = share.matrix.shape[0]
        self.names = names_of(share, first_column)
        self.roles = roles_in(job, self.names, share.provenance.targets)
        try:
            self._columns = Columns(share, self.names, self.roles)
        except TextError as error:
            raise _text_refusal(site, error) from None
        self._b = share.measurements.reshape(rows, math.prod(share.measurements.shape[1:])).copy()
        for side, codes in self.roles.target_codes.items():
            self._b[:, side] = as_numbers("", self._b[:, side], None, codes)
        numbers = self._columns.numbers
        self.row_weights = next((numbers[at] for at in self.roles.row_weights), None)
        self.offsets = next((numbers[at] for at in self.roles.offset), None)
        self._unnamed = dict.fromkeys(self._columns.categories, 0)

    def unusable_rows(self) -> Array:
        """Those to leave out. Refuses missing values that the job does not say how to handle."""
        gaps, no_target = self._columns.gaps(), np.isnan(self._b).any(axis=1)
        if not (self._job.impute or self._job.drop_incomplete) and (gaps or no_target.any()):
            names = [repr(self.names[at]) for at in gaps] + ["the target"] * bool(no_target.any())
            remedy = ", or leave columns out with --exclude" if gaps else ""
            raise InputError(
                f"{self._site} has missing values in {listing(names)}. {_HANDLE_GAPS}{remedy}."
            )
        never_filled = (*self.roles.row_weights, *self.roles.offset)
        fatal = [rows for at, rows in gaps.items() if at in never_filled or not self._job.impute]
        return np.asarray(np.any([no_target, *fatal], axis=0))

    def drop(self, rows: Array) -> None:
        """The policy's least number of rows holds for those that are left, too."""
        if rows.any():
            self._columns.keep_rows(~rows)
            self._b = self._b[~rows]
            self.row_weights = None if self.row_weights is None else self.row_weights[~rows]
            self.offsets = None if self.offsets is None else self.offsets[~rows]
        if self.row_weights is not None and (self.row_weights < 0).any():
            raise InputError(f"{self._site} has a negative weight in the column of --row-weights.")
        counting = int(np.count_nonzero(self._counting_rows()))
        if reason := too_few_rows(self._site, counting, self._job, self._policy):
            raise InputError(reason)

    def nameable_levels(self) -> dict[int, list[str]]:
        """For each column of categories, the levels that have enough rows to leave this site."""
        fewest, named = max(1, self._policy.min_level_rows), {}
        for at, coded in self._columns.categories.items():
            counts = coded.counts(self._counting_rows())
            named[at] = [*itertools.compress(coded.levels, counts >= fewest)]
            check_level_count(self.names[at], named[at])
            if any(len(level) > _LEVEL_CHARACTERS for level in named[at]):
                raise InputError(
                    f"{self._site} has a level of {self.names[at]!r} with over "
                    f"{_LEVEL_CHARACTERS} characters. Shorten it, or --exclude the column."
                )
        return named

    def restrict_levels(self, levels: dict[int, list[str]]) -> None:
        """From now on these are the levels. A row with any other counts as missing."""
        for at, coded in self._columns.categories.items():
            restricted = coded.among(levels[at])
            is_lost = restricted.is_missing & ~coded.is_missing
            lost = int(np.count_nonzero(is_lost & self._counting_rows()))
            if lost and not (self._job.impute or self._job.drop_incomplete):
                raise InputError(
                    f"{self._site} refuses the job: its [policy] has min_level_rows = "
                    f"{self._policy.min_level_rows}, and a level of {self.names[at]!r} has fewer. "
                    f"{_HANDLE_GAPS}, which treat such rows as missing, or --exclude the column."
                )
            if levels[at]:  # a row of weight 0 adds nothing, whatever its level
                restricted.codes[is_lost & ~self._counting_rows()] = 0
            self._unnamed[at] += lost
            self._columns.categories[at] = restricted

    def sums(self) -> TableSums:
        rows, unnamed = len(self._b), [*self._unnamed.values()]
        levels = self._share.provenance.levels
        with_text = [int(any(map(is_text, levels.get(name, ())))) for name in self._word_codes()]
        if not self._job.impute:
            return TableSums(rows, unnamed, with_text)
        level_counts = [coded.counts() for coded in self._columns.categories.values()]
        return TableSums(rows, unnamed, with_text, *self._columns.sums(), level_counts)

    def finish(self, total: TableSums) -> Finished:
        """`total` is over all the sites that hold these columns."""
        share, job, recipe = self._share, self._job, self._recipe(total)
        design = self._columns.design(recipe)
        b = self._b.reshape(len(self._b), *share.measurements.shape[1:])
        dropped = share.provenance.rows_dropped + len(share.measurements) - len(b)
        is_renamed = share.column_names is not None or design.names != self.names
        prepared = dataclasses.replace(
            share,
            matrix=design.matrix,
            measurements=b if job.positive_above is None else (b > job.positive_above) * 1.0,
            column_names=design.names if is_renamed else None,
            row_weights=self.row_weights,
            offsets=self.offsets,
            provenance=dataclasses.replace(
                share.provenance, rows_dropped=dropped, has_gaps=False, levels={}
            ),
        )
        return Finished(prepared, design, recipe)

    def _recipe(self, total: TableSums) -> Recipe:
        names, roles, coded = self.names, self.roles, self._columns.categories
        means, filled = {}, {}
        if total.counts is not None and total.sums is not None:
            figures = total.counts.tolist(), total.sums.tolist()
            for at, count, summed in zip(self._columns.features, *figures, strict=True):
                if count and at not in coded:
                    means[names[at]] = summed / count
                elif not count and at not in coded:
                    raise InputError(f"Column {names[at]!r} has no value. Use --exclude.")
                filled[names[at]] = total.rows - count
        categories = []
        for place, (at, column) in enumerate(coded.items()):
            if not column.levels:
                raise InputError(
                    f"Column {names[at]!r} has no level with enough rows at any site. "
                    "Leave it out with --exclude."
                )
            counts = total.level_counts[place] if total.level_counts else None
            shares = None if counts is None else (counts / counts.sum()).tolist()
            has_reference = self._has_reference(at, len(column.levels))
            categories.append(Category(names[at], [*column.levels], has_reference, shares))
        words = zip(self._word_codes().items(), total.with_text, strict=True)
        return Recipe(
            categories=categories,
            means=means,
            missing_codes={names[at]: codes for at, codes in roles.missing_codes.items()},
            unpenalized=[names[at] for at in roles.unpenalized],
            excluded=[names[at] for at in roles.exclude],
            row_weights=next((names[at] for at in roles.row_weights), None),
            offset=next((names[at] for at in roles.offset), None),
            filled={name: count for name, count in filled.items() if count},
            unnamed={names[at]: n for at, n in zip(coded, total.unnamed, strict=True) if n},
            unmatched_codes={name: codes for (name, codes), sites in words if not sites},
        )

    def _word_codes(self) -> dict[str, list[str]]:
        """The missing codes that are no numbers, for the columns that are used as numbers."""
        words = {
            self.names[at]: [*filter(is_text, codes)]
            for at, codes in self.roles.missing_codes.items()
            if at in self._columns.numbers
        }
        for side, codes in self.roles.target_codes.items():
            words[self._share.provenance.targets[side]] = [*filter(is_text, codes)]
        return {name: codes for name, codes in words.items() if codes}

    def _has_reference(self, at: int, levels: int) -> bool:
        """Under a penalty each level has a column, so that the fit favours none of them.

        Without one, those would repeat the intercept. With two levels, one gives the same fit.
        """
        job, name = self._job, self.names[at]
        has_no_weight = job.weights is not None and not job.weights[self._first_column + at]
        is_free = is_unpenalised(job) or at in self.roles.unpenalized
        if job.intercept or job.site_effects:
            return is_free or has_no_weight or levels <= 2
        # The first category that is free then stands in for the intercept.
        places = Places(self.names)
        free = {*map(loosely, places.split(job.unpenalized))}
        listed = map(loosely, places.split(job.categorical))
        first = next((each for each in listed if is_unpenalised(job) or each in free), None)
        return is_free and loosely(name) != first

    def _counting_rows(self) -> Array:
        return np.ones(len(self._b), bool) if self.row_weights is None else self.row_weights > 0

    def _check_kind_of_data(self) -> None:
        share = self._share
        is_complex = share.matrix.is_complex or np.iscomplexobj(share.measurements)
        for name in (name for name in self._job.given() if name in PREPARING):
            if is_complex and name not in ("unpenalized", "exclude"):
                raise InputError(f"{flag(name)} needs real data, and {self._site}'s is complex.")
            if share.matrix.is_matrix_free and name not in _ON_ANY_DATA:
                raise InputError(
                    f"{flag(name)} needs stored rows, and {self._site} has an operator."
                )


def require_plain(site: str, own: AlignedShare, job: Job) -> None:
    """For a job that prepares nothing: refuses text and missing values."""
    SiteTable(site, own.share, job, Policy(), own.first_column).unusable_rows()
    for name, levels in own.share.provenance.levels.items():  # with only numbers in these rows
        raise _text_refusal(site, TextError(name, first_word(levels)))


def _text_refusal(site: str, error: TextError) -> InputError:
    log_of(site).warning("column %r holds text, such as %.40r", error.column, error.word)
    return InputError(
        f"{site} has text in column {error.column!r}; its log shows which. Name the column in "
        "--categorical or --exclude, or the word in --missing-codes."
    )


def names_of(share: Share, first_column: int) -> list[str]:
    """A column without a name goes by its number, from 0."""
    numbers = range(first_column, first_column + share.matrix.shape[1])
    return share.column_names or [*map(str, numbers)]


def log_of(site: str) -> logging.LoggerAdapter[logging.Logger]:
    return logging.LoggerAdapter(logging.getLogger("dsrnode"), {"node": site})


def is_unpenalised(job: Job) -> bool:
    return 0 in (job.lambda_, job.alpha)


def agreed_levels(column: str, spellings: Sequence[str]) -> list[str]:
    """Each once, and in an order that does not depend on which site has which."""
    levels = in_order({loosely(level): level for level in sorted(spellings)[::-1]}.values())
    check_level_count(column, levels)
    return levels


def check_level_count(column: str, levels: Sequence[str]) -> None:
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"Column {column!r} has more than {MOST_LEVELS:,} levels. If it holds measurements, "
            "take it out of --categorical; if identifiers, leave it out with --exclude."
        )
