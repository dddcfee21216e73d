"""One result for a whole network, from the results of its nodes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dsrnode.errors import listing
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result, job_record

_PREFERENCE = ("optimal", "stationary", "infeasible", "unreachable", "stopped")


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
        blocks = [[r.first_column, r.x, r.columns] for r in alike.values() if r.x is not None]
        if len({block[1].shape[1:] for block in blocks}) == 1:  # type: ignore[union-attr]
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


def join_blocks(blocks: list[list[Any]], columns: int = 0) -> tuple[Array, list[str] | None]:
    """The whole x and its names, from [first column, block, names]. Absent blocks stay zero."""
    columns = max(columns, *(first + len(block) for first, block, _ in blocks))
    dtype = np.result_type(*{block.dtype for _, block, _ in blocks})
    x = np.zeros((columns, *blocks[0][1].shape[1:]), dtype)
    names = [str(index) for index in range(columns)] if any(b[2] for b in blocks) else None
    for first, block, block_names in blocks:
        x[first : first + len(block)] = block
        if names and block_names:
            names[first : first + len(block)] = block_names
    return x, names
