"""The simulator, set up from the arguments that `simulate` and `compare` share."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode.cluster.loops import run_on_own_loop
from dsrnode.data.load import Dataset, read_vector
from dsrnode.faults.plan import read_faults
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result
from dsrnode.simulation.clock import VirtualLoop
from dsrnode.simulation.run import Conditions, simulate_job
from dsrnode.topology import Topology


class Simulator:
    """Reads and checks its files at once. Each job then runs under the same conditions."""

    def __init__(
        self,
        topology: Topology,
        partition: str,
        *,
        seed: int,
        faults: str | os.PathLike[str] | None,
        delay_s: float,
        jitter_s: float,
        truth: Any,
        stop_at_error: float | None,
        record: str | os.PathLike[str] | None = None,
    ) -> None:
        """`truth` is the true x, the path of its file, or None."""
        self._topology = topology
        self._partition = partition
        plan = read_faults(faults, topology, seed)
        if isinstance(truth, str | os.PathLike):
            truth = read_vector(Path(truth))
        self._conditions = Conditions(
            seed=seed,
            delay_s=delay_s,
            jitter_s=jitter_s,
            faults=tuple(plan),
            truth=None if truth is None else np.asarray(truth),
            stop_at_error=stop_at_error,
            record=None if record is None else Path(record),
        )

    def run(
        self,
        dataset: Dataset,
        job: Job,
        on_progress: Callable[[int, dict[str, float]], None] = lambda iteration, measures: None,
    ) -> Result:
        simulation = simulate_job(
            dataset, self._topology, self._partition, job, self._conditions, on_progress
        )
        return run_on_own_loop(simulation, VirtualLoop)
