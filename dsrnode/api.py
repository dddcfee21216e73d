"""The Python interface. docs/python.md is its manual."""

from __future__ import annotations

import asyncio
import dataclasses
import os
import threading
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dsrnode.cluster import local
from dsrnode.cluster.child import Orders
from dsrnode.config.job_options import checked_job
from dsrnode.config.node_file import read_config
from dsrnode.daemon import client
from dsrnode.data.load import (
    Dataset,
    dataset_from_arrays,
    load_dataset,
    read_vector,
)
from dsrnode.data.matrices.operators import is_operator
from dsrnode.data.source import Source
from dsrnode.data.split import write_dataset
from dsrnode.errors import InputError
from dsrnode.faults.plan import Fault, read_faults
from dsrnode.problems.job import DEFAULT_TOPOLOGY, Job
from dsrnode.problems.result import Result
from dsrnode.results.outputs import write_result
from dsrnode.simulation.clock import VirtualLoop
from dsrnode.simulation.run import Conditions, simulate_job
from dsrnode.topology import Topology, parse_topology
from dsrnode.transport import descriptors
from dsrnode.work_threads import wait_for_work

FilePath: TypeAlias = str | os.PathLike[str]


def solve(
    A: Any,
    b: Any,
    *,
    topology: FilePath = DEFAULT_TOPOLOGY,
    partition: str = "rows",
    seed: int = 0,
    faults: FilePath | None = None,
    processes: bool = True,
    out: FilePath | None = None,
    **options: Any,
) -> Result:
    """Split A and b over real, encrypted nodes on this machine, solve, and stop the nodes.

    A is an array, a data frame, a scipy sparse matrix, a linear operator or a file's path.
    `options` are the job's: `problem`, `lambda_`, `tolerance` and the other flags of the command.
    With `processes=False`, or with an operator or a loss function, the nodes share this process.
    Raises `InputError` for bad input; a job that ends without an answer has that in its status.
    """
    job, loss = _job(options, partition, out)
    graph, plan = _network(topology, seed, faults)
    orders = Orders(faults=[vars(fault) for fault in plan])
    if processes and not loss and _are_paths(A, b):
        source = Source(Path(A), Path(b))
        result = local.solve_with_processes(source, graph, partition, job, orders, may_fork=False)
        return _written(result, out)
    dataset = _dataset(A, b, loss)
    if processes and not loss and not is_operator(dataset.matrix):
        with local.scratch_directory() as directory:
            source = write_dataset(dataset, directory)
            result = local.solve_with_processes(
                source, graph, partition, job, orders, may_fork=False
            )
    elif plan:
        raise InputError("faults need nodes in processes of their own. Use simulate for this data.")
    else:
        result = _run(_solve_here(dataset, graph, partition, job))
    return _written(result, out)


def simulate(
    A: Any,
    b: Any,
    *,
    topology: FilePath = DEFAULT_TOPOLOGY,
    partition: str = "rows",
    seed: int = 0,
    faults: FilePath | None = None,
    delay: float = 0.001,
    jitter: float = 0.0,
    truth: Any = None,
    stop_at_error: float | None = None,
    out: FilePath | None = None,
    **options: Any,
) -> Result:
    """Like `solve`, on a virtual network and clock. The same seed gives the same bits and counts.

    Each frame takes `delay` seconds, plus up to `jitter`. Given `truth`, an observer records the
    error in the result's `trace`, and ends the run once it is at most `stop_at_error`.
    """
    job, loss = _job(options, partition, out)
    graph, plan = _network(topology, seed, faults)
    if truth is not None:
        truth = read_vector(Path(truth)) if _are_paths(truth) else np.asarray(truth)
    conditions = Conditions(seed, delay, jitter, tuple(plan), truth, stop_at_error)
    simulation = simulate_job(_dataset(A, b, loss), graph, partition, job, conditions)
    return _written(_run(simulation, VirtualLoop), out)


def connect(config: FilePath, *, out: FilePath | None = None, **options: Any) -> Result:
    """Give a running network a job through the node of this config, and wait for the result."""
    node = read_config(Path(config))
    job, loss = _job(options, node.partition, out)
    if loss:
        raise InputError(
            "A function cannot be sent to running nodes. Name it in their [data] loss."
        )
    return _written(_run(client.submit(node, job)), out)


async def _solve_here(dataset: Dataset, graph: Topology, partition: str, job: Job) -> Result:
    with descriptors.shared_by([len(graph.neighbours(name)) for name in graph.names]):
        return await local.solve_in_this_process(dataset, graph, partition, job)


def _are_paths(*values: Any) -> bool:
    return all(isinstance(value, str | os.PathLike) for value in values)


def _job(options: dict[str, Any], partition: str, out: FilePath | None) -> tuple[Job, Any]:
    """The job, and the loss function if one was given."""
    loss = options["loss"] if callable(options.get("loss")) else None
    options = options | {"loss": "custom"} if loss else options
    return checked_job(options, partition, None if out is None else Path(out)), loss


def _network(topology: Any, seed: int, faults: FilePath | None) -> tuple[Topology, list[Fault]]:
    graph = topology if isinstance(topology, Topology) else parse_topology(str(topology), seed)
    return graph, [] if faults is None else read_faults(Path(faults), graph, seed)


def _dataset(A: Any, b: Any, loss: Any) -> Dataset:
    if _are_paths(A, b):
        dataset = load_dataset(Source(Path(A), Path(b)))
    else:
        dataset = dataset_from_arrays(A, b)
    return dataclasses.replace(dataset, loss=loss)


def _written(result: Result, out: FilePath | None) -> Result:
    if out is not None:
        write_result(result, Path(out))
    return result


def _run(
    work: Coroutine[Any, Any, Result],
    make_loop: Callable[[], asyncio.AbstractEventLoop] = asyncio.SelectorEventLoop,
) -> Result:
    """Run on a loop of its own, which needs a thread if the caller has one running (Jupyter)."""
    loop = make_loop()
    try:
        if _has_running_loop():
            return _run_in_thread(work, loop)
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.run(work)
    finally:
        wait_for_work(loop)  # the caller's operator must be at rest when the call returns


def _has_running_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _run_in_thread(work: Coroutine[Any, Any, Result], loop: asyncio.AbstractEventLoop) -> Result:
    task = loop.create_task(work)
    ended = threading.Event()

    def run() -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                runner.run(asyncio.wait([task]))
        finally:
            ended.set()

    threading.Thread(target=run, daemon=True).start()
    try:
        ended.wait()
    except KeyboardInterrupt:
        loop.call_soon_threadsafe(task.cancel)
        ended.wait()
        raise
    return task.result()
