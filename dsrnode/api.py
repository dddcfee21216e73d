"""The Python interface. docs/python.md is its manual."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path
from typing import Any, TypeAlias

from dsrnode.cluster import local
from dsrnode.cluster.child import Orders
from dsrnode.cluster.defaults import SIMULATED_DELAY_S
from dsrnode.cluster.loops import run_on_own_loop
from dsrnode.cluster.simulator import Simulator
from dsrnode.config.job_options import job_of_keywords
from dsrnode.config.node_file import read_own_config
from dsrnode.daemon import client
from dsrnode.data.leeway import Leeway
from dsrnode.data.load import Dataset, dataset_from_arrays, load_dataset
from dsrnode.data.matrices.operators import is_operator
from dsrnode.data.source import Source
from dsrnode.data.split import write_dataset
from dsrnode.errors import InputError
from dsrnode.faults.plan import read_faults
from dsrnode.problems.job import DEFAULT_TOPOLOGY, Job, with_seed
from dsrnode.problems.result import Result
from dsrnode.results.outputs import write_result
from dsrnode.topology import Topology, parse_topology
from dsrnode.transport import descriptors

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
    job, loss = _job(with_seed(options, seed), partition, out)
    graph = _graph(topology, seed)
    plan = read_faults(faults, graph, seed)
    orders = Orders(faults=[vars(fault) for fault in plan])
    if processes and not loss and _are_paths(A, b):
        source = Source(Path(A), Path(b))
        result = local.solve_with_processes(source, graph, partition, job, orders, may_fork=False)
        return _written(result, out)
    dataset = _dataset(A, b, job, loss)
    if processes and not loss and not is_operator(dataset.matrix):
        with local.scratch_directory() as directory:
            source = write_dataset(dataset, directory)
            result = local.solve_with_processes(
                source, graph, partition, job, orders, may_fork=False
            )
    elif plan:
        raise InputError("faults need nodes in processes of their own. Use simulate for this data.")
    else:
        result = run_on_own_loop(_solve_here(dataset, graph, partition, job))
    return _written(result, out)


def simulate(
    A: Any,
    b: Any,
    *,
    topology: FilePath = DEFAULT_TOPOLOGY,
    partition: str = "rows",
    seed: int = 0,
    faults: FilePath | None = None,
    delay: float = SIMULATED_DELAY_S,
    jitter: float = 0.0,
    truth: Any = None,
    stop_at_error: float | None = None,
    record: FilePath | None = None,
    out: FilePath | None = None,
    **options: Any,
) -> Result:
    """Like `solve`, on a virtual network and clock. The same seed gives the same bits and counts.

    Each frame takes `delay` seconds, plus up to `jitter`. Given `truth`, an observer records the
    error in the result's `trace`, and ends the run once it is at most `stop_at_error`.
    `record` is a directory for the messages of every link.
    """
    job, loss = _job(with_seed(options, seed), partition, out)
    simulator = Simulator(
        _graph(topology, seed),
        partition,
        seed=seed,
        faults=faults,
        delay_s=delay,
        jitter_s=jitter,
        truth=truth,
        stop_at_error=stop_at_error,
        record=record,
    )
    return _written(simulator.run(_dataset(A, b, job, loss), job), out)


def connect(config: FilePath, *, out: FilePath | None = None, **options: Any) -> Result:
    """Give a running network a job through the node of this config, and wait for the result."""
    node = read_own_config(Path(config))
    job, loss = _job(options, node.partition, out)
    if job.track:
        raise InputError(
            "connect waits for one result, and a standing job has one for each frame. "
            "Use dsrnode.Node, or `dsrnode submit --track`."
        )
    if loss:
        raise InputError(
            "A function cannot be sent to running nodes. Name it in their [data] loss."
        )
    return _written(run_on_own_loop(client.submit(node, job)), out)


async def _solve_here(dataset: Dataset, graph: Topology, partition: str, job: Job) -> Result:
    with descriptors.shared_by([len(graph.neighbours(name)) for name in graph.names]):
        return await local.solve_in_this_process(dataset, graph, partition, job)


def _are_paths(*values: Any) -> bool:
    return all(isinstance(value, str | os.PathLike) for value in values)


def _job(options: dict[str, Any], partition: str, out: FilePath | None) -> tuple[Job, Any]:
    """The job, and the loss function if one was given."""
    loss = options["loss"] if callable(options.get("loss")) else None
    options = options | {"loss": "custom"} if loss else options
    return job_of_keywords(options, partition, None if out is None else Path(out)), loss


def _graph(topology: FilePath | Topology, seed: int) -> Topology:
    return topology if isinstance(topology, Topology) else parse_topology(str(topology), seed)


def _dataset(A: Any, b: Any, job: Job, loss: Any) -> Dataset:
    if _are_paths(A, b):
        dataset = load_dataset(Source(Path(A), Path(b)), Leeway.of(job))
    else:
        dataset = dataset_from_arrays(A, b, Leeway.of(job))
    return dataclasses.replace(dataset, loss=loss)


def _written(result: Result, out: FilePath | None) -> Result:
    if out is not None:
        write_result(result, Path(out))
    return result
