"""One simulated job, from data to result."""

from __future__ import annotations

import asyncio
import gc
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode.data.load import Dataset
from dsrnode.data.split import split
from dsrnode.errors import InputError
from dsrnode.faults.plan import Fault
from dsrnode.node.facilities import Progress
from dsrnode.node.running.conclusion import add_own_inputs
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job, flag
from dsrnode.problems.result import Result
from dsrnode.results.merge import add_up_rows, merge_results
from dsrnode.simulation.observer import Observer
from dsrnode.simulation.recording import Recorder
from dsrnode.simulation.world import World
from dsrnode.topology import Topology

# With many nodes, collecting garbage at the usual rate takes a quarter of the time. Only speed
# rests on it.
_ALLOCATIONS_PER_COLLECTION = 50_000


@dataclass(frozen=True, eq=False)
class Conditions:
    seed: int = 0
    delay_s: float = 0.001  # of every frame on every link: one tick
    jitter_s: float = 0.0  # up to this much more, at random
    faults: tuple[Fault, ...] = ()
    truth: Array | None = None
    stop_at_error: float | None = None
    record: Path | None = None  # the directory for every link's messages

    def __post_init__(self) -> None:
        if not (1e-6 <= self.delay_s <= 100 and 0 <= self.jitter_s <= 100):
            raise InputError(
                "--delay must be from 1e-6 to 100 seconds, and --jitter from 0 to 100."
            )
        if self.stop_at_error is not None and self.truth is None:
            raise InputError("--stop-at-error needs --truth, to measure the error against.")


async def simulate_job(
    dataset: Dataset,
    topology: Topology,
    partition: str,
    job: Job,
    conditions: Conditions,
    on_progress: Callable[[int, dict[str, float]], None] = lambda iteration, measures: None,
) -> Result:
    """Must run on a `VirtualLoop`."""
    truth, columns = conditions.truth, dataset.matrix.shape[1]
    if truth is not None and len(truth) != columns:
        raise InputError(f"--truth has {len(truth)} entries, but A has {columns} columns.")
    for name in job.given() if truth is not None else ():
        if name in ("categorical", "exclude", "row_weights", "offset"):
            raise InputError(
                f"--truth has an entry for each column as loaded, and {flag(name)} changes the "
                "columns. Drop one."
            )
    if job.track and conditions.stop_at_error is not None:
        raise InputError("--stop-at-error ends one solve early, and --track has many. Drop one.")
    thresholds = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    try:
        return await _Run(dataset, topology, partition, job, conditions).result(on_progress)
    finally:
        gc.set_threshold(*thresholds)


class _Run:
    def __init__(
        self, dataset: Dataset, topology: Topology, partition: str, job: Job, conditions: Conditions
    ) -> None:
        self._topology, self._partition, self._job = topology, partition, job
        self._conditions = conditions
        self._columns = dataset.matrix.shape[1]
        self._shares = split(dataset, partition, len(topology.names))
        named_shares = dict(zip(topology.names, self._shares, strict=True))
        self._observer = Observer(named_shares, conditions.truth, self._totals)
        self._cut_short: Result | None = None

    async def result(self, on_progress: Callable[[int, dict[str, float]], None]) -> Result:
        self._on_progress = on_progress
        conditions = self._conditions
        recorder = conditions.record and Recorder(conditions.record, self._topology)
        self._world = world = World(
            self._topology,
            self._shares,
            self._job,
            seed=conditions.seed,
            delay_s=conditions.delay_s,
            jitter_s=conditions.jitter_s,
            faults=conditions.faults,
            on_progress=self._see,
            on_message=recorder.note if recorder else None,
        )
        try:
            await world.over.wait()
        finally:
            world.close()
        if recorder:
            recorder.close()
        result = self._cut_short or self._counted(self._merged())
        result.ticks = round(result.seconds["solve"] / conditions.delay_s)
        result.trace = self._observer.trace
        result.error = self._observer.error_of(result.x)
        return result

    def _merged(self) -> Result:
        names, outcomes = self._topology.names, self._world.outcomes
        results: dict[str, Result | None] = dict.fromkeys(names)
        for name, outcome in outcomes.items():
            if isinstance(outcome, InputError):
                raise outcome
            results[name] = outcome
        return merge_results(results, self._job, self._partition, self._columns)

    def _counted(self, result: Result) -> Result:
        """Seen from outside, the counts include every life of every node, and the farewells."""
        result.messages, result.values, result.bytes_sent = self._world.totals()
        for name, share in zip(self._topology.names, self._shares, strict=True):
            if name not in result.missing:
                add_own_inputs(result, self._job, name, share)
            own = result.per_node.setdefault(name, {})
            own |= self._world.totals(name)._asdict()
            if "seconds" in own:
                own["ticks"] = round(own["seconds"] / self._conditions.delay_s)
        add_up_rows(result, self._topology.names, self._partition)
        return result

    def _totals(self) -> dict[str, Any]:
        now = asyncio.get_running_loop().time()
        counts = self._world.totals()._asdict()
        return {"seconds": now, "ticks": round(now / self._conditions.delay_s), **counts}

    def _see(self, name: str, progress: Progress) -> None:
        if self._cut_short or not self._observer.see(name, progress, self._world.nodes):
            return
        self._on_progress(progress.iteration, progress.measures)
        row, target = self._observer.trace[-1], self._conditions.stop_at_error
        if target is not None and row.get("error", math.inf) <= target:
            latest = self._observer.latest
            iterates = [latest[name].x for name in self._topology.names if name in latest]
            x = np.concatenate(iterates) if self._partition == "columns" else np.array(iterates[0])
            result = Result("stopped", self._job.problem, self._job.method, x=x)
            result.reason = f"The observer stopped it at an error of {row['error']:.2g}."
            result.nonzeros, result.nodes = int(np.count_nonzero(x)), len(iterates)
            result.iterations, result.rounds = row["iteration"], row["rounds"]
            result.seconds["solve"] = row["seconds"]
            self._cut_short = self._counted(result)
            self._world.over.set()
