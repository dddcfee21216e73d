"""`solve`: start real nodes on this machine, run one job, and gather the result."""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsrnode import limits
from dsrnode.cluster.child import Orders
from dsrnode.cluster.directories import free_addresses, write_network
from dsrnode.cluster.supervisor import Supervisor, raise_first_error, start_with_orders
from dsrnode.cluster.threads import can_fork, thread_variables, threads_per_node
from dsrnode.config.node_file import Config
from dsrnode.daemon.process import Daemon, Extras
from dsrnode.data.leeway import Leeway
from dsrnode.data.load import Dataset
from dsrnode.data.source import Source
from dsrnode.data.split import split, write_shards
from dsrnode.errors import InputError
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result
from dsrnode.results.merge import merge_results
from dsrnode.results.outputs import DUAL_FILE, RESULT_FILE
from dsrnode.topology import Topology
from dsrnode.topology.addresses import Address


@contextlib.contextmanager
def scratch_directory() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="dsrnode-") as name:
        yield Path(name)


def solve_with_processes(
    source: Source, topology: Topology, partition: str, job: Job, orders: Orders, *, may_fork: bool
) -> Result:
    with scratch_directory() as directory, _loopback(topology) as addresses:
        homes = [directory / name for name in topology.names]
        sources = write_shards(source, partition, homes, copy=False, leeway=Leeway.of(job))
        configs = write_network(directory, topology, partition, sources, addresses, job)
        if may_fork and can_fork():
            Supervisor(configs, orders).run()
        else:
            _supervise_from_fresh_process(directory, len(configs), orders)
        raise_first_error(configs)
        columns = (sources[-1].span or [0, 0])[1] if partition == "columns" else 0
        return merge_results(
            {c.identity.name: read_result(c) for c in configs}, job, partition, columns
        )


async def solve_in_this_process(
    dataset: Dataset, topology: Topology, partition: str, job: Job
) -> Result:
    """Real sockets but one process, for data that cannot be written to a file, such as code."""
    shares = split(dataset, partition, len(topology.names))
    with scratch_directory() as directory, _loopback(topology) as addresses:
        sources = [Source()] * len(shares)
        configs = write_network(directory, topology, partition, sources, addresses, job)
        daemons = [Daemon(c, Extras(share)) for c, share in zip(configs, shares, strict=True)]
        outcomes = await asyncio.gather(*(d.run() for d in daemons), return_exceptions=True)
    results = {}
    for name, outcome in zip(topology.names, outcomes, strict=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results[name] = outcome
    return merge_results(results, job, partition, dataset.matrix.shape[1])


def _loopback(topology: Topology) -> contextlib.AbstractContextManager[list[Address]]:
    if len(topology.names) > limits.LOCAL_NODES:
        raise InputError(
            f"--topology has {len(topology.names)} nodes, and solve starts at most "
            f"{limits.LOCAL_NODES}. Use simulate for more."
        )
    return free_addresses(len(topology.names))


def _supervise_from_fresh_process(directory: Path, nodes: int, orders: Orders) -> None:
    command = [sys.executable, "-P", "-m", "dsrnode.cluster.supervisor", str(directory)]
    environment = os.environ | thread_variables(threads_per_node(nodes))
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    process = start_with_orders(command, orders, environment)
    try:
        process.wait()
    finally:
        process.terminate()
        process.wait()


def read_result(config: Config) -> Result | None:
    """What a node wrote. Its x is read back only from a .npy file."""
    if config.out is None or not (report := config.out.with_name(RESULT_FILE)).is_file():
        return None
    result = Result._from_fields(json.loads(report.read_text(), object_hook=_complex_numbers))
    if config.out.suffix == ".npy" and config.out.is_file():
        result.x = np.load(config.out)
    if result.ok and (dual := config.state_dir / DUAL_FILE).is_file():
        result.dual = np.load(dual)
    return result


def _complex_numbers(fields: dict[str, float]) -> object:
    return complex(fields["real"], fields["imag"]) if fields.keys() == {"real", "imag"} else fields
