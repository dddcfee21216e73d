"""One result for a whole network, from the results of its nodes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dsrnode.errors import listing
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result, job_record

_PREFERENCE = ("described", "optimal", "stationary", "infeasible", "unreachable", "stopped")


class SolutionBlock(NamedTuple):
    """With columns split, one node's part of x."""

    first_column: int
    x: Array
    names: list[str] | None


def merge_results(
    results: Mapping[str, Result | None], job: Job, partition: str, columns: int = 0
) -> Result:
    """`results` is in the order of the shares."""
    present = {name: result for name, result in results.items() if result is not None}
    if not present:
        reason = "Every node ended before it had a result."
        return Result("stopped", job.problem, job.method, reason=reason, job=job_record(job))
    best = min(present.values(), key=_rank)
    alike = {
        name: result
        for name, result in present.items()
        if (result.status, result.missing) == (best.status, best.missing)
    }
    per_node = _per_node(results, present.values())
    merged = dataclasses.replace(
        best, per_node=per_node, first_column=0, job=best.job or job_record(job)
    )
    add_up_rows(merged, results, partition)
    silent = [name for name in results if name not in alike and name not in best.missing]
    if partition == "rows":
        duals = [result.dual for result in alike.values() if result.dual is not None]
        merged.dual = np.concatenate(duals) if len(duals) == len(results) else None
    elif best.ok and silent:
        reason = f"The job was solved, but {listing(silent)} left without writing its block of x."
        return Result(
            "unreachable",
            best.problem,
            best.method,
            missing=silent,
            reason=reason,
            per_node=per_node,
            rows=merged.rows,
            rows_dropped=merged.rows_dropped,
            job=merged.job,
        )
    else:
        blocks = [
            SolutionBlock(result.first_column, result.x, result.columns)
            for result in alike.values()
            if result.x is not None
        ]
        if len({block.x.shape[1:] for block in blocks}) == 1:
            columns = 0 if "preparation" in best.details else columns  # which changes their number
            merged.x, merged.columns = join_blocks(blocks, columns)
            if not _was_tallied(best):  # then each node counted only its own block
                merged.nonzeros = int(np.count_nonzero(merged.x))
        else:
            merged.x = None
    return merged


def add_up_rows(result: Result, names: Iterable[str], partition: str) -> None:
    """Fill in the totals that a result lacks, if `per_node` has all that they need."""
    sites = [result.per_node.get(name, {}) for name in names]
    if result.rows is None and all("rows" in site for site in sites):
        for key in ("rows", "rows_dropped"):
            counts = [site[key] for site in sites]
            setattr(result, key, sum(counts) if partition == "rows" else max(counts))


def _was_tallied(result: Result) -> bool:
    """Whether the network ended the job together. A node alone cannot know the rows in all."""
    return result.rows is not None


def _rank(result: Result) -> tuple[int, int, bool, bool]:
    preference = _PREFERENCE.index(result.status)
    return preference, -result.nodes, result.x is None, not _was_tallied(result)


def _per_node(names: Iterable[str], results: Iterable[Result]) -> dict[str, dict[str, Any]]:
    """Each result has all of its own node's figures, and the rows of the others."""
    per_node: dict[str, dict[str, Any]] = {name: {} for name in names}
    for result in results:
        for name, figures in result.per_node.items():
            per_node.setdefault(name, {}).update(figures)
    return {name: figures for name, figures in per_node.items() if figures}


def join_blocks(blocks: list[SolutionBlock], columns: int = 0) -> tuple[Array, list[str] | None]:
    """The whole x, of at least this many columns, and its names. Absent blocks stay zero."""
    columns = max(columns, *(block.first_column + len(block.x) for block in blocks))
    dtype = np.result_type(*{block.x.dtype for block in blocks})
    x = np.zeros((columns, *blocks[0].x.shape[1:]), dtype)
    names = [*map(str, range(columns))] if any(block.names for block in blocks) else None
    for block in blocks:
        place = slice(block.first_column, block.first_column + len(block.x))
        x[place] = block.x
        if names and block.names:
            names[place] = block.names
    return x, names
