"""Serving nodes on this machine, for a program that does something else meanwhile."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from dsrnode.cluster.child import Orders
from dsrnode.cluster.directories import free_addresses, write_network
from dsrnode.cluster.supervisor import start_with_orders
from dsrnode.config.node_file import Config
from dsrnode.data.source import Source
from dsrnode.data.split import write_shards
from dsrnode.faults.plan import Fault
from dsrnode.topology import Topology


@contextlib.contextmanager
def serving_nodes(
    directory: Path, name: str, source: Source, topology: Topology, faults: Sequence[Fault] = ()
) -> Iterator[list[Config]]:
    """The rows of `source`, spread over nodes that live as long as the block runs."""
    sources = write_shards(source, "rows", [directory / n for n in topology.names], copy=False)
    with free_addresses(len(sources)) as addresses:
        configs = write_network(directory, topology, "rows", sources, addresses, None, name=name)
        command = [sys.executable, "-P", "-m", "dsrnode.cluster.supervisor", str(directory)]
        with start_with_orders(command, Orders("error", faults=[*map(vars, faults)])) as supervisor:
            try:
                yield configs
            finally:
                supervisor.terminate()
