"""From a method's answer to the result that every node holds."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode.collectives.untyped import add
from dsrnode.data.share import Share
from dsrnode.errors import listing
from dsrnode.methods.task import Answer, Task
from dsrnode.node.rollcall import Verdict
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result, job_record, to_plain
from dsrnode.topology.names import natural_key

COUNTS = ("messages", "values", "bytes_sent")
_NOTES_KEPT = 8
# Every node is told the rows of this many sites, in under a kilobyte. Of a larger network, it is
# told only of the sites that dropped the largest part of their rows.
_SITES_LISTED = 64
_TARGET_CHARACTERS = 1000  # the names of thousands of right-hand sides would not fit a message


@dataclass(frozen=True)
class Effort:
    """What one node has spent on a job."""

    traffic: list[int]  # messages, values, bytes
    load_s: float
    solve_s: float
    rounds: int
    notes: list[str]


@dataclass
class _Tally:
    """What a subtree has spent and used."""

    traffic: list[int]
    nonzeros: int
    load_s: float
    solve_s: float
    rounds: int
    notes: list[str]
    rows_dropped: int  # added up over the nodes
    sites: dict[str, list[int]]  # name -> rows used, rows dropped
    target: str | None

    def merge(self, other: _Tally) -> _Tally:
        def part_kept(site: tuple[str, list[int]]) -> tuple[float, str]:
            name, (used, dropped) = site
            return used / max(1, used + dropped), name

        return _Tally(
            traffic=add(self.traffic, other.traffic),
            nonzeros=self.nonzeros + other.nonzeros,
            load_s=max(self.load_s, other.load_s),
            # The node that has held its data for the shortest time was the last to get it.
            solve_s=min(self.solve_s, other.solve_s),
            rounds=max(self.rounds, other.rounds),
            notes=list(dict.fromkeys(self.notes + other.notes))[:_NOTES_KEPT],
            rows_dropped=self.rows_dropped + other.rows_dropped,
            sites=dict(sorted((self.sites | other.sites).items(), key=part_kept)[:_SITES_LISTED]),
            target=min(filter(None, (self.target, other.target)), default=None),
        )


async def conclude(task: Task, answer: Answer, effort: Effort, verdict: Verdict) -> Result:
    network, share = task.network, task.share
    counts_nonzeros = network.is_root or share.partition == "columns"
    own_rows = rows_of(share)
    is_listed = network.size <= _SITES_LISTED or own_rows["rows_dropped"]
    own = _Tally(
        traffic=effort.traffic,
        nonzeros=int(np.count_nonzero(answer.x)) if counts_nonzeros else 0,
        load_s=effort.load_s,
        solve_s=effort.solve_s,
        rounds=effort.rounds,
        notes=effort.notes,
        rows_dropped=own_rows["rows_dropped"],
        sites={network.name: [*own_rows.values()]} if is_listed else {},
        target=target_of(share),
    )

    def merge(left: list[Any], right: list[Any]) -> list[Any]:
        return _fields(_Tally(*left).merge(_Tally(*right)))

    def summarise(fields: list[Any]) -> list[Any]:
        total = _Tally(*fields)
        return [_fields(_shared_result(task, answer, total, verdict)), total.sites, total.target]

    fields, sites, target = await network.untyped.decide(_fields(own), merge, summarise)
    result = Result(*fields)
    result.job = job_record(task.job, target)
    result.x, result.dual = np.array(answer.x), answer.dual
    result.columns, result.first_column = share.column_names, task.first_column
    for name in sorted(sites, key=natural_key):
        result.per_node[name] = dict(zip(own_rows, sites[name], strict=True))
    counts = dict(zip(COUNTS, effort.traffic, strict=True))
    spent = counts | {"rounds": effort.rounds, "seconds": effort.solve_s}
    result.per_node[network.name] = spent | own_rows
    return result


def _shared_result(task: Task, answer: Answer, total: _Tally, verdict: Verdict) -> Result:
    """The fields that every node takes from the root."""
    messages, values, bytes_sent = total.traffic
    missing, notes, rows_dropped = verdict.missing, total.notes, total.rows_dropped
    if missing:
        notes = [f"Solved without the data of {listing(missing)}.", *notes]
    if task.share.partition == "columns":  # those that dropped any rows dropped the same ones
        rows_dropped = max((dropped for _, dropped in total.sites.values()), default=0)
    return Result(
        status=answer.status,
        problem=task.job.problem,
        method=task.job.method,
        objective=answer.objective,
        residual=answer.residual,
        gap=answer.gap,
        nonzeros=total.nonzeros if answer.nonzeros is None else answer.nonzeros,
        nodes=task.network.size,
        missing=missing,
        iterations=answer.iterations,
        rounds=total.rounds,
        messages=messages,
        values=values,
        bytes_sent=bytes_sent,
        seconds={"load": total.load_s, "solve": total.solve_s},
        reason=answer.reason,
        notes=notes,
        intercept=np.asarray(answer.intercept).tolist(),
        details=to_plain(answer.details),
        rows=verdict.rows,
        rows_dropped=rows_dropped,
    )


def _fields(record: _Tally | Result) -> list[Any]:
    return list(vars(record).values())


def rows_of(share: Share) -> dict[str, int]:
    """A site's entries in `per_node`."""
    return {"rows": share.matrix.shape[0], "rows_dropped": share.provenance.rows_dropped}


def target_of(share: Share) -> str | None:
    return ",".join(share.provenance.targets)[:_TARGET_CHARACTERS] or None


def add_own_inputs(result: Result, job: Job, name: str, share: Share | None) -> None:
    """For a job that ended without a tally: what one node knows of the data and the options."""
    result.job = job_record(job, None if share is None else target_of(share))
    if share is not None:
        result.per_node.setdefault(name, {}).update(rows_of(share))


def peak_memory_bytes() -> int | None:
    """This process's highest resident memory, where the system tells it."""
    if sys.platform == "linux":
        # getrusage would count the memory of whichever program started this one.
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return None
