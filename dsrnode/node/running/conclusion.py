"""From a method's answer to the result that every node holds, in one round."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np

from dsrnode.collectives.aggregate import Joined, Max, Min, Sum, Term
from dsrnode.collectives.network import Network
from dsrnode.data.share import Share
from dsrnode.errors import listing
from dsrnode.link.messages import Message, Record
from dsrnode.methods.task import Answer, Task
from dsrnode.node.rollcall.verdict import PooledData, Verdict
from dsrnode.node.running.meter import Sent
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result, job_record, to_plain
from dsrnode.results.merge import SolutionBlock, join_blocks
from dsrnode.topology.names import natural_key

# These bound the messages, and so what a result tells. No figure in it rests on them.
_NOTES_KEPT = 8
# Every node is told the rows of this many sites, in under a kilobyte. Of a larger network, it is
# told only of the sites that dropped the largest part of their rows.
_SITES_LISTED = 64
_TARGET_CHARACTERS = 1000  # the names of thousands of right-hand sides would not fit a message


@dataclass(frozen=True)
class Effort:
    """What one node has spent on a job."""

    sent: Sent
    load_s: float
    solve_s: float
    rounds: int
    notes: list[str]


class SiteRows(Record, frozen=True):
    used: int
    dropped: int = 0

    @classmethod
    def of_share(cls, share: Share) -> SiteRows:
        return cls(share.matrix.shape[0], share.provenance.rows_dropped)

    def figures(self) -> dict[str, int]:
        """The site's entries in a result's `per_node`."""
        return {"rows": self.used, "rows_dropped": self.dropped}


_Sites: TypeAlias = dict[str, SiteRows]


def _most_depleted(left: _Sites, right: _Sites) -> _Sites:
    sites = left | right

    def part_used(name: str) -> tuple[float, str]:
        rows = sites[name]
        return rows.used / max(1, rows.used + rows.dropped), name

    return {name: sites[name] for name in sorted(sites, key=part_used)[:_SITES_LISTED]}


def _distinct_notes(left: tuple[str, ...], right: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(left + right))[:_NOTES_KEPT]


def _least_given(left: str, right: str) -> str:
    return min(left, right) if left and right else left or right


class Tally(Term, frozen=True):
    """At the end of a job: the node's traffic and time, its target's name, the nonzeros in its
    block of x, and its notes, which hold no cell, path or text of an exception.
    """

    holds_no_data = True

    sent: Sum[Sent]
    rounds: Max[int]
    solve_s: Min[float]  # the node that has held its data for the shortest time got it last
    nonzeros: Sum[int] = 0
    target: Annotated[str, _least_given] = ""
    notes: Annotated[tuple[str, ...], _distinct_notes] = ()


class RowTally(Term, frozen=True):
    """At the end of a job without masks: the node's name with the rows that it used and dropped,
    and how long it took to read them.
    """

    load_s: Max[float]
    sites: Annotated[_Sites, _most_depleted]
    rows_dropped: Sum[int] = 0


class Conclusion(Message, frozen=True):
    """The result without x: its status, objective, residual, gap and intercept, the method's
    details, and the total of the nodes' tallies.
    """

    status: str
    tally: Tally
    rows: RowTally | None
    iterations: int
    objective: float | None
    residual: float | None
    gap: float | None
    nonzeros: int
    details: dict[str, Any]  # in the types of JSON
    intercept: Array | None = None
    reason: str = ""


class SolutionBlocks(Term, frozen=True):
    """With columns split: the node's block of x, with its place and its columns' names. It passes
    through the nodes on the way to the one that was given the job.
    """

    blocks: Joined[list[SolutionBlock]]


async def conclude(
    task: Task, answer: Answer, effort: Effort, verdict: Verdict, data: PooledData
) -> Result:
    """All but x, the dual vector and this node's own figures is the root's."""
    network, own = task.network, _own_tallies(task, answer, effort)
    summary = _summarise(answer, await network.gather_all(own))
    conclusion = await network.broadcast(summary, Conclusion)
    rows = conclusion.rows or RowTally(effort.load_s, {}, data.rows_dropped)
    result = _common_result(task, conclusion, rows, verdict.missing)
    result.x, result.dual = np.array(answer.x), answer.dual
    result.details = result.details | to_plain(answer.own_details)
    result.columns, result.first_column = task.share.column_names, task.first_column
    result.per_node[task.network.name] = {
        **effort.sent._asdict(),
        "rounds": effort.rounds,
        "seconds": effort.solve_s,
    }
    _add_own_rows(result, network.name, task.share)
    return result


async def collect_blocks(network: Network, result: Result, at_index: int) -> None:
    """With columns split: put the whole x into the result of the node with this index."""
    assert result.x is not None
    own = SolutionBlock(result.first_column, result.x, result.columns)
    total = await network.gather(SolutionBlocks([own]), at_index)
    if network.tree.index == at_index:
        result.x, result.columns = join_blocks(total.blocks)
        result.first_column = 0


def add_own_inputs(result: Result, job: Job, name: str, share: Share | None) -> None:
    """For a job that ended without a tally: what one node knows of the data and the options."""
    result.job = job_record(job, None if share is None else _target_of(share) or None)
    result.masked = job.masked
    if share is not None:
        _add_own_rows(result, name, share)


def _add_own_rows(result: Result, name: str, share: Share) -> None:
    """A masked job's result can be handed on, and still tell no site's count."""
    if not result.masked:
        own = result.per_node.setdefault(name, {})
        own |= SiteRows.of_share(share).figures() | own  # the job may have dropped more


def _own_tallies(task: Task, answer: Answer, effort: Effort) -> list[Term]:
    network, share = task.network, task.share
    counts_nonzeros = network.is_root or share.partition == "columns"
    tally = Tally(
        sent=effort.sent,
        rounds=effort.rounds,
        solve_s=effort.solve_s,
        nonzeros=int(np.count_nonzero(answer.x)) if counts_nonzeros else 0,
        target=_target_of(share),
        notes=tuple(effort.notes),
    )
    if task.job.masked:
        return [tally]
    rows = SiteRows.of_share(share)
    is_listed = network.size <= _SITES_LISTED or rows.dropped
    return [tally, RowTally(effort.load_s, {network.name: rows} if is_listed else {}, rows.dropped)]


def _summarise(answer: Answer, totals: list[Any]) -> Conclusion:
    total, *rows = totals
    return Conclusion(
        status=answer.status,
        tally=total,
        rows=rows[0] if rows else None,
        iterations=answer.iterations,
        objective=answer.objective,
        residual=answer.residual,
        gap=answer.gap,
        nonzeros=total.nonzeros if answer.nonzeros is None else answer.nonzeros,
        details=to_plain(answer.details),
        intercept=None if answer.intercept is None else np.asarray(answer.intercept),
        reason=answer.reason,
    )


def _common_result(
    task: Task, conclusion: Conclusion, rows: RowTally, missing: tuple[str, ...]
) -> Result:
    """The fields that are the same at every node."""
    total = conclusion.tally
    notes, rows_dropped = [*total.notes], rows.rows_dropped
    if missing:
        notes.insert(0, f"Solved without the data of {listing(missing)}.")
    if task.share.partition == "columns":  # those that dropped any rows dropped the same ones
        rows_dropped = max((site.dropped for site in rows.sites.values()), default=0)
    names = sorted(rows.sites, key=natural_key)
    return Result(
        status=conclusion.status,
        problem=task.job.problem,
        method=task.job.method,
        objective=conclusion.objective,
        residual=conclusion.residual,
        gap=conclusion.gap,
        nonzeros=conclusion.nonzeros,
        nodes=task.network.size,
        missing=[*missing],
        iterations=conclusion.iterations,
        rounds=total.rounds,
        messages=total.sent.messages,
        values=total.sent.values,
        bytes_sent=total.sent.bytes_sent,
        seconds={"load": rows.load_s, "solve": total.solve_s},
        reason=conclusion.reason,
        notes=notes,
        intercept=None if conclusion.intercept is None else conclusion.intercept.tolist(),
        details=conclusion.details,
        per_node={name: rows.sites[name].figures() for name in names},
        rows=task.rows,
        rows_dropped=rows_dropped,
        job=job_record(task.job, total.target or None),
    )


def _target_of(share: Share) -> str:
    return ",".join(share.provenance.targets)[:_TARGET_CHARACTERS]
