"""From a method's answer to the result that every node holds."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode.collectives.network import add
from dsrnode.errors import listing
from dsrnode.methods.task import Answer, Task
from dsrnode.node.rollcall import Verdict
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result, to_plain

COUNTS = ("messages", "values", "bytes_sent")
_NOTES_KEPT = 8


@dataclass(frozen=True)
class Effort:
    """What one node has spent on a job."""

    traffic: list[int]  # messages, values, bytes
    load_s: float
    solve_s: float
    rounds: int
    notes: list[str]


async def conclude(task: Task, answer: Answer, effort: Effort, verdict: Verdict) -> Result:
    network, missing = task.network, verdict.missing
    counts_nonzeros = network.is_root or task.share.partition == "columns"
    nonzeros = int(np.count_nonzero(answer.x)) if counts_nonzeros else 0
    own: list[Any] = [
        [*effort.traffic, nonzeros],
        *(effort.load_s, effort.solve_s, effort.rounds, effort.notes),
    ]

    def merge(a: list[Any], b: list[Any]) -> list[Any]:
        # The node that has held its data for the shortest time was the last to get it.
        notes = list(dict.fromkeys(a[4] + b[4]))[:_NOTES_KEPT]
        return [add(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), max(a[3], b[3]), notes]

    def summarise(total: list[Any]) -> list[Any]:
        (messages, values, bytes_sent, nonzeros), load_s, solve_s, rounds, notes = total
        if missing:
            notes = [f"Solved without the data of {listing(missing)}.", *notes]
        result = Result(
            status=answer.status,
            problem=task.job.problem,
            method=task.job.method,
            objective=answer.objective,
            residual=answer.residual,
            gap=answer.gap,
            nonzeros=nonzeros if answer.nonzeros is None else answer.nonzeros,
            nodes=network.size,
            missing=missing,
            iterations=answer.iterations,
            rounds=rounds,
            messages=messages,
            values=values,
            bytes_sent=bytes_sent,
            seconds={"load": load_s, "solve": solve_s},
            reason=answer.reason,
            notes=notes,
            intercept=np.asarray(answer.intercept).tolist(),
            details=to_plain(answer.details),
        )
        return list(vars(result).values())

    result = Result(*await network.decide(own, merge, summarise))
    result.x, result.dual = np.array(answer.x), answer.dual
    result.columns, result.first_column = task.share.column_names, task.first_column
    counts = dict(zip(COUNTS, effort.traffic, strict=True))
    result.per_node = {network.name: counts | {"rounds": effort.rounds, "seconds": effort.solve_s}}
    return result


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


def peak_memory_bytes() -> int | None:
    """This process's highest resident memory, where the system tells it."""
    if sys.platform == "linux":
        # getrusage would count the memory of whichever program started this one.
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return None
