"""Where a node gets its data, keeps its checkpoints, and reports its progress and results.

The daemon and the simulator each supply their own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from dsrnode.node.checkpoints.stores import CheckpointStore
from dsrnode.node.data_store import Origin
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result


@dataclass(frozen=True)
class Progress:
    """What a method last reported at this node."""

    iteration: int
    x: Array
    measures: dict[str, float]
    rounds: int
    lambda_: float | None = None  # that `x` is for, if the job has several


@dataclass(frozen=True)
class Facilities:
    origin: Origin
    checkpoint_store: CheckpointStore
    use_threads: bool = True
    on_progress: Callable[[Progress], None] = lambda progress: None
    on_result: Callable[[Result], None] = lambda result: None  # of every job, whoever was given it
