"""The job of `dsrnode describe`. It solves nothing, and passes the same consent as any other."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dsrnode.collectives.aggregate import Joined, Sum, Term
from dsrnode.collectives.network import Network
from dsrnode.data.preparation.summary import Summary, oddities, side_by_side, stacked
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.link.messages import Record
from dsrnode.node.preparing.site_table import log_of, names_of
from dsrnode.node.running.pooling import Pooling, count_and_align
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result, job_record
from dsrnode.topology.names import natural_key

DESCRIBED = "described"  # the result's status
_FLAGS_LOGGED = 20


class ValueCounts(Term, frozen=True):
    """First in a masked `describe`: the number of the node's rows and, for each column, its number
    of values and whether they are text, or numbers.
    """

    rows: Sum[int]
    counts: Sum[Array]
    text_sites: Sum[Array]
    number_sites: Sum[Array]


class ValueSums(Term, frozen=True):
    """In a masked `describe`: each column's sum and number of values. The node leaves out a column
    that has fewer values over all sites than its policy's `min_level_rows`.
    """

    measured: Sum[Array]
    sums: Sum[Array]


class ValueSquares(Term, frozen=True):
    """Last in a masked `describe`: for those columns, the sum of the squared distances from the
    pooled mean.
    """

    squares: Sum[Array]


class SiteSummary(Record, frozen=True):
    site: str
    first_column: int
    names: list[str]  # with columns split
    rows: int
    figures: tuple[Array, Array, Array, Array, Array]

    @property
    def summary(self) -> Summary:
        counts, is_text, *others = self.figures
        return Summary(self.rows, counts, is_text > 0, *others)


class SiteSummaries(Term, frozen=True):
    """In a `describe` without masks: the node's name and number of rows, and each column's number
    of values. Also its mean and spread, unless it has fewer values than `min_level_rows`.
    """

    sites: Joined[list[SiteSummary]]


class _Seen(NamedTuple):
    """What one site gets to know."""

    names: list[str]
    total: Summary
    sites: dict[str, Summary]  # those that can be compared with the total
    is_mixed: Array  # for each column: whether it is text at some sites and numbers at others


async def describe(network: Network, own: Pooling) -> Result:
    job, site = own.job, network.name
    if job.masked:
        from dsrnode.node.running.masked_pooling import align_under_masks

        network, _, aligned = await align_under_masks(network, own)
    else:
        _, aligned = await count_and_align(network, own)
    share = aligned.share
    if (
        share.matrix.is_matrix_free
        or share.matrix.is_complex
        or share.measurements.dtype.kind == "c"
    ):
        raise InputError(f"describe needs a real table or matrix, and {site} holds none.")
    features, targets = names_of(share, aligned.first_column), _target_names(share)
    summary = await own.compute(4 * share.matrix.work, Summary.of_share, share, features + targets)
    fewest = own.policy.min_level_rows
    if job.masked:
        seen = await _under_masks(network, summary, features + targets, fewest)
    else:
        shown = summary.only(summary.counts >= fewest)
        figures = shown.counts, shown.is_text * 1, shown.measured, shown.means, shown.squares
        by_rows = share.partition == "rows"
        term = SiteSummary(
            site, aligned.first_column, [] if by_rows else features, shown.rows, figures
        )
        sites = (await network.reduce(SiteSummaries([term]))).sites
        sites.sort(key=lambda each: (each.first_column, natural_key(each.site)))
        seen = _of_rows(sites, features + targets) if by_rows else _of_columns(sites, targets)
    details = _details(seen, len(targets))
    for flag in [flag for flag in details["flags"] if flag["site"] == site][:_FLAGS_LOGGED]:
        log_of(site).warning("this site is unlike the others: %r %s", flag["column"], flag["how"])
    return Result(
        DESCRIBED,
        job.problem,
        job.method,
        nodes=network.size,
        missing=[*own.verdict.missing],
        rounds=network.rounds,
        notes=aligned.notes,
        details={"description": details},
        rows=seen.total.rows,
        job=job_record(job, ",".join(share.provenance.targets) or None),
    )


async def _under_masks(network: Network, own: Summary, names: list[str], fewest: int) -> _Seen:
    has_numbers = (own.measured > 0) * 1
    counted = await network.reduce(ValueCounts(own.rows, own.counts, own.is_text * 1, has_numbers))
    is_text = counted.text_sites > 0
    shown = own.only(~is_text & (counted.counts >= fewest))
    summed = await network.reduce(ValueSums(shown.measured, shown.measured * shown.means))
    means = summed.sums / np.maximum(summed.measured, 1)
    squares = (await network.reduce(ValueSquares(shown.squares_about(means)))).squares
    total = Summary(counted.rows, counted.counts, is_text, summed.measured, means, squares)
    return _Seen(names, total, {network.name: shown}, is_text & (counted.number_sites > 0))


def _of_rows(sites: list[SiteSummary], names: list[str]) -> _Seen:
    summaries = {each.site: each.summary for each in sites}
    total = stacked([*summaries.values()])
    has_numbers = np.any([each.measured > 0 for each in summaries.values()], axis=0)
    return _Seen(names, total, summaries, total.is_text & has_numbers)


def _of_columns(sites: list[SiteSummary], targets: list[str]) -> _Seen:
    """No two sites have the same column, so there is nothing to compare."""
    parts = [each.summary.part(slice(len(each.names))) for each in sites]
    total = side_by_side([*parts, sites[0].summary.part(slice(len(sites[0].names), None))])
    names = [name for each in sites for name in each.names] + targets
    return _Seen(names, total, {}, np.zeros(len(names), bool))


def _details(seen: _Seen, targets: int) -> dict[str, Any]:
    return {
        "columns": seen.total.to_plain(seen.names),
        "targets": targets,  # how many of the last columns are b's
        "sites": {site: each.to_plain(seen.names) for site, each in seen.sites.items()},
        "flags": [
            {"site": site, "column": seen.names[at], "how": how}
            for site, each in seen.sites.items()
            for at, how in oddities(each, seen.total, seen.is_mixed)
        ],
    }


def _target_names(share: Share) -> list[str]:
    sides = math.prod(share.measurements.shape[1:])
    if len(share.provenance.targets) == sides:
        return [*share.provenance.targets]
    return ["b"] if sides == 1 else [f"b{side + 1}" for side in range(sides)]
