"""With columns split, each site prepares its own columns.

They agree on the rows in one round, and on where each new block lies in another.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import msgspec
import numpy as np

from dsrnode.collectives.aggregate import Joined, Max, Term
from dsrnode.collectives.network import Compute, Network
from dsrnode.config.policy import Policy
from dsrnode.data.preparation.recipe import Recipe
from dsrnode.data.preparation.roles import check_names
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Record
from dsrnode.link.shapes import expect_array
from dsrnode.node.preparing.prepared import Prepared, check_lengths, job_on
from dsrnode.node.preparing.site_table import SiteTable, agreed_levels
from dsrnode.node.rollcall.alignment import AlignedShare
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.job import Job, flag


class SharedRows(Term, frozen=True):
    """Preparing a table with columns split: the names of the node's columns, which rows it must
    drop, and **the whole column** of `--row-weights` or `--offset`, if it holds that.
    """

    names: Joined[list[str]]
    unusable: Max[Array]
    row_weights: Joined[list[Array]]
    offsets: Joined[list[Array]]


class PreparedBlock(Record, frozen=True):
    first_column: int  # as loaded
    site: str
    sources: Indices
    unpenalized: list[int]
    plain_recipe: dict[str, Any]

    @property
    def recipe(self) -> Recipe:
        try:
            return msgspec.convert(self.plain_recipe, Recipe)
        except msgspec.ValidationError as error:
            raise MalformedError(f"a bad recipe: {error}") from None


class PreparedBlocks(Term, frozen=True):
    """Preparing a table with columns split: the node's name, where its new columns came from, the
    names of the levels that its policy lets it name and, with `--impute`, its columns' means, its
    levels' shares and how many values it filled in. Also which words of `--missing-codes` matched
    nothing.
    """

    blocks: Joined[list[PreparedBlock]]


async def prepare(
    network: Network, own: AlignedShare, job: Job, policy: Policy, compute: Compute, columns: int
) -> Prepared:
    """`columns` counts those of the whole A as loaded."""
    share, first, work = own.share, own.first_column, own.share.matrix.work
    # Some nodes may be absent, and their columns with them.
    check_lengths(job, columns, may_be_longer=bool(job.allow_missing))
    table = await compute(work, SiteTable, network.name, share, job, policy, first)
    _keep_nameable_levels(table)
    await compute(work, table.drop, await _agree_on_rows(network, table, share, job))
    _keep_nameable_levels(table)
    if table.unusable_rows().any():
        raise InputError(
            f"{network.name} refuses the job: its [policy] has min_level_rows = "
            f"{policy.min_level_rows}, and once rows are dropped a level has fewer. "
            "Use --impute mean."
        )
    total = await compute(work, table.sums)
    if not total.rows:
        raise InputError("Every row has a missing value. Use --impute mean or --exclude.")
    prepared, design, recipe = await compute(work, table.finish, total)
    unpenalized = [first + at for at in table.roles.unpenalized]
    block = PreparedBlock(
        first, network.name, first + design.sources, unpenalized, recipe.to_plain()
    )
    blocks = (await network.reduce(PreparedBlocks([block]))).blocks
    blocks.sort(key=lambda each: (each.first_column, each.site))
    earlier = blocks[: [each.site for each in blocks].index(network.name)]
    start = sum(len(each.sources) for each in earlier)
    sources = np.concatenate([each.sources for each in blocks])
    return Prepared(
        _placed(prepared, design.names if _has_moved(sources) else prepared.column_names, start),
        job_on(job, sources, [at for each in blocks for at in each.unpenalized]),
        functools.reduce(Recipe.joined, (each.recipe for each in blocks)),
        rows=total.rows,
        columns=len(sources),
        first_column=start,
    )


def _keep_nameable_levels(table: SiteTable) -> None:
    named = table.nameable_levels()
    table.restrict_levels({at: agreed_levels(table.names[at], named[at]) for at in named})


async def _agree_on_rows(network: Network, table: SiteTable, share: Share, job: Job) -> Array:
    """The rows that any site must drop. Afterwards each has the weights and the offsets."""
    own = SharedRows(
        table.names,
        table.unusable_rows().astype(np.uint8),
        row_weights=[] if table.row_weights is None else [table.row_weights],
        offsets=[] if table.offsets is None else [table.offsets],
    )
    total, rows = await network.reduce(own), own.unusable.shape
    check_names(job, total.names, share.provenance.targets)
    for option, found in (("row_weights", total.row_weights), ("offset", total.offsets)):
        if len(found) > 1:
            raise InputError(f"{flag(option)} takes one column, and {len(found)} sites have one.")
    table.row_weights = next((expect_array(each, rows, "f") for each in total.row_weights), None)
    table.offsets = next((expect_array(each, rows, "f") for each in total.offsets), None)
    return expect_array(total.unusable, rows, "u") > 0


def _has_moved(sources: Indices) -> bool:
    """Then a column's place in x no longer says which it is, so all sites name theirs."""
    return not np.array_equal(sources, np.arange(len(sources)))


def _placed(share: Share, names: list[str] | None, first_column: int) -> Share:
    return dataclasses.replace(share, column_names=names, first_column=first_column)
