"""A network's directory: DIR/<name>/ holds a node's config, key and share."""

from __future__ import annotations

import contextlib
import os
import shutil
import socket
from collections.abc import Iterator, Sequence
from pathlib import Path

from dsrnode.cluster.defaults import BASE_PORT
from dsrnode.cluster.threads import threads_per_node
from dsrnode.config.identity import identity_in
from dsrnode.config.node_file import CONFIG_FILE, Config, Neighbour, read_config, write_config
from dsrnode.data.leeway import Leeway
from dsrnode.data.source import Source
from dsrnode.data.split import write_shards
from dsrnode.errors import InputError
from dsrnode.problems.job import Job
from dsrnode.topology import Topology
from dsrnode.topology.addresses import LAST_PORT, LOOPBACK, Address
from dsrnode.topology.names import natural_key
from dsrnode.transport.keys import create_key_file

EVERYWHERE = "::"  # IPv4 too


def write_network(
    directory: Path,
    topology: Topology,
    partition: str,
    sources: Sequence[Source],
    addresses: Sequence[Address],
    job: Job | None,
    *,
    name: str = "dsrnode",
    out: str = "x.npy",
) -> list[Config]:
    """Keys and configs, in the order of the topology's names."""
    where = dict(zip(topology.names, addresses, strict=True))
    keys = {node: create_key_file(directory / node / "node.key") for node in topology.names}
    configs = []
    for node, source in zip(topology.names, sources, strict=True):
        home, address = directory / node, where[node]
        config = Config(
            path=home / CONFIG_FILE,
            identity=identity_in(topology, node, name),
            listen=address if address.is_loopback else Address(EVERYWHERE, address.port),
            secret_key_file=home / "node.key",
            state_dir=home / "state",
            partition=partition,
            source=source,
            neighbours=tuple(
                Neighbour(peer, where[peer], keys[peer].public)
                for peer in topology.neighbours(node)
            ),
            job=job,
            out=home / out if job else None,
        )
        write_config(config)
        configs.append(config)
    return configs


def init_network(
    directory: Path,
    source: Source,
    topology: Topology,
    partition: str,
    job: Job | None,
    *,
    base_port: int = BASE_PORT,
    out: str = "x.npy",
) -> None:
    """The whole directory appears at once, or not at all."""
    count = len(topology.names)
    highest = LAST_PORT - (count - 1)
    if not 0 < base_port <= highest:
        raise InputError(f"--base-port must be from 1 to {highest} for {count} nodes.")
    addresses = [
        Address.parse(topology.addresses.get(name, f"{LOOPBACK}:{base_port + number}"))
        for number, name in enumerate(topology.names)
    ]
    if directory.exists() and (not directory.is_dir() or any(directory.iterdir())):
        raise InputError(f"{directory}: is not empty, and may hold keys. Choose a new directory.")
    final = directory.resolve()
    draft = final.with_name(f".{final.name}.{os.urandom(4).hex()}.partial")
    try:
        homes = [draft / name for name in topology.names]
        sources = write_shards(source, partition, homes, copy=True, leeway=Leeway.of(job))
        write_network(draft, topology, partition, sources, addresses, job, name=final.name, out=out)
        if final.exists():  # it may be the shell's working directory, so it has to stay
            for home in homes:
                home.rename(final / home.name)
        else:
            draft.rename(final)
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def read_network(directory: Path) -> list[Config]:
    """The configs of DIR, in the order of the shares where they tell it, else by name."""
    configs = [read_config(path) for path in sorted(directory.glob(f"*/{CONFIG_FILE}"))]
    if not configs:
        raise InputError(f"{directory}: holds no */{CONFIG_FILE}. Make one with `dsrnode init`.")
    members = {name: position for position, name in enumerate(configs[0].identity.members)}
    return sorted(
        configs, key=lambda c: (members.get(c.identity.name, -1), natural_key(c.identity.name))
    )


def threads_of(config: Config) -> int | None:
    """Those of the config. Else a node with only loopback addresses shares this machine's cores."""
    addresses = [config.listen, *(peer.address for peer in config.neighbours)]
    is_local = all(address and address.is_loopback for address in addresses)
    return config.threads or (threads_per_node(config.identity.size) if is_local else None)


def port_of(config: Config) -> int:
    """For a command that places all the nodes, and so gives each its address."""
    if config.listen is None or config.network_file:
        raise InputError(
            f"{config.path}: this is a site that its owner runs, with `dsrnode start`. "
            "To deploy a whole network from one place, make it with `dsrnode init`."
        )
    return config.listen.port


@contextlib.contextmanager
def free_addresses(count: int) -> Iterator[list[Address]]:
    """Loopback ports that the system gives to nobody else while the block runs."""
    with contextlib.ExitStack() as stack:
        addresses = []
        for _ in range(count):
            holder = stack.enter_context(socket.socket())
            holder.bind((LOOPBACK, 0))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            addresses.append(Address(LOOPBACK, holder.getsockname()[1]))
        if os.name != "posix" or os.uname().sysname != "Linux":
            stack.close()  # only Linux lets a node listen on a port that is held this way
        yield addresses
