"""Batches of series that share their rounds.

Series that do not depend on each other, such as those of several right-hand sides or folds,
advance in lockstep. A batch takes the rounds of its slowest series.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from dsrnode.collectives.lockstep import in_lockstep
from dsrnode.collectives.network import Network
from dsrnode.methods.auto import tuning
from dsrnode.methods.task import Task

T = TypeVar("T")


def lanes_for(task: Task, series: int) -> int:
    """How many series advance together."""
    length = task.columns if task.share.partition == "rows" else task.rows
    return max(1, min(series, tuning.MOST_LANES, tuning.BATCH_COLUMNS // max(length, 1)))


async def run_batch(task: Task, runs: Sequence[Callable[[Task], Awaitable[T]]]) -> list[T]:
    """Each run is given the task with a lane of the network, and should use no other."""

    def on_lane(run: Callable[[Task], Awaitable[T]], lane: Network) -> Awaitable[T]:
        return run(replace(task, network=lane))

    lanes, results = lanes_for(task, len(runs)), []
    for start in range(0, len(runs), lanes):
        together = [partial(on_lane, run) for run in runs[start : start + lanes]]
        results += await in_lockstep(task.network, together)
    return results
