"""What the preparation hands on: a share, and the job as the method is to see it."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from dsrnode.data.levels import lookalikes
from dsrnode.data.preparation.recipe import Recipe
from dsrnode.data.share import Share
from dsrnode.errors import InputError, listing
from dsrnode.node.preparing.site_table import is_unpenalised
from dsrnode.problems.arrays import Indices
from dsrnode.problems.job import Job, flag


class Prepared(NamedTuple):
    share: Share
    job: Job
    recipe: Recipe  # of all the sites' columns
    rows: int | None  # of the whole problem; None if no row can have been dropped
    columns: int
    first_column: int = 0

    def notes(self) -> list[str]:
        def counted(counts: dict[str, int]) -> str:
            most_first = sorted(counts, key=lambda name: -counts[name])
            return listing(f"{name[:40]} ({counts[name]:,})" for name in most_first)

        notes = []
        if unmatched := [
            f"{name[:40]}={code[:40]}"
            for name, codes in self.recipe.unmatched_codes.items()
            for code in codes
        ]:
            notes.append(
                "These --missing-codes matched nothing, since they are words and their columns "
                f"hold only numbers: {listing(unmatched)}. Check their spelling."
            )
        if self.recipe.filled:
            notes.append(
                f"Missing values were filled in with means: {counted(self.recipe.filled)}."
            )
        if self.recipe.unnamed:
            notes.append(
                "Rows whose level is too rare for their site's [policy] min_level_rows counted as "
                f"missing: {counted(self.recipe.unnamed)}."
            )
        if pairs := [
            f"{one!r:.40} and {other!r:.40} of {category.column[:40]}"
            for category in self.recipe.categories
            for one, other in lookalikes(category.levels)
        ]:
            notes.append(f"These count as two levels, and may be one: {listing(pairs)}.")
        return notes


def check_lengths(job: Job, columns: int, *, may_be_longer: bool = False) -> None:
    """These go by the columns as loaded. A warm start is an earlier x, and goes by the new ones."""
    for name in ("weights", "groups"):
        length = columns if (vector := getattr(job, name)) is None else len(vector)
        if length < columns or (length > columns and not may_be_longer):
            raise InputError(
                f"{flag(name)} has {length} entries, but the data has {columns} columns before "
                "it is prepared. Give one for each of those."
            )


def job_on(job: Job, sources: Indices, unpenalized: list[int]) -> Job:
    """`sources` has, for each prepared column, the place of the loaded one that it came from."""
    if not len(sources):
        raise InputError("The job leaves no column to fit. Exclude fewer.")
    weights = None if job.weights is None else job.weights[sources]
    if unpenalized:
        weights = np.where(np.isin(sources, unpenalized), 0.0, 1.0 if weights is None else weights)
    groups = None if job.groups is None else job.groups[sources]
    penalised = sources if weights is None else sources[weights > 0]
    if groups is None and not is_unpenalised(job) and len(np.unique(penalised)) < len(penalised):
        groups = sources
    return dataclasses.replace(job, weights=weights, groups=groups)
