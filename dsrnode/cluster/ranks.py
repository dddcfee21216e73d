"""Under mpirun or srun: each rank is one node of a directory that all ranks can see.

The launcher only starts the processes. They tell each other their addresses through files.
"""

from __future__ import annotations

import contextlib
import json
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from dsrnode import files
from dsrnode.cluster.containers import relocated
from dsrnode.cluster.directories import EVERYWHERE, port_of
from dsrnode.cluster.launchers import Rank
from dsrnode.config.node_file import CONFIG_FILE, Config, read_config
from dsrnode.errors import InputError, listing
from dsrnode.problems.job import DEFAULT_WAIT_S
from dsrnode.topology.addresses import LOOPBACK, Address
from dsrnode.topology.names import natural_key

_ADDRESS_DIRECTORY = ".ranks"
_POLL_S = 0.1  # gentle on a shared file system, and short beside a launch


def config_of(directory: Path, rank: Rank) -> Config:
    homes = sorted(directory.glob(f"*/{CONFIG_FILE}"), key=lambda p: natural_key(p.parent.name))
    if not homes:
        raise InputError(
            f"{directory}: holds no */{CONFIG_FILE} on {socket.gethostname()}. "
            "Make it with `dsrnode init`, on a file system that all hosts share."
        )
    if len(homes) != rank.count:
        raise InputError(
            f"{directory}: holds {len(homes)} nodes, but {rank.count} ranks were started. "
            f"Start them with -n {len(homes)}."
        )
    return read_config(homes[rank.number])


@contextlib.contextmanager
def among_ranks(config: Config, rank: Rank, host_suffix: str) -> Iterator[Config]:
    """The config with the addresses of this launch. Its port is held while the block runs."""
    is_local = rank.count_here == rank.count and not host_suffix
    is_dual = not is_local and socket.has_dualstack_ipv6()
    interface = LOOPBACK if is_local else EVERYWHERE if is_dual else "0.0.0.0"
    host = LOOPBACK if is_local else socket.gethostname() + host_suffix
    with socket.socket(socket.AF_INET6 if is_dual else socket.AF_INET) as holder:
        if is_dual:
            holder.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
        try:
            holder.bind((interface, port_of(config)))
        except OSError:  # hosts are shared, and two nodes that name one port may land on one host
            holder.bind((interface, 0))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        port = holder.getsockname()[1]
        try:
            own = Address.parse(f"{host}:{port}")
        except ValueError:
            raise InputError(f"{host!r} is not a host's name. Check --host-suffix.") from None
        neighbours = _exchange_addresses(config, own)
        if os.uname().sysname != "Linux":
            holder.close()  # only Linux lets a node listen on a port that is held this way
        yield relocated(config, interface, port, neighbours)


def _exchange_addresses(config: Config, own: Address) -> dict[str, Address]:
    """A file counts only if it repeats this rank's nonce, so one from an earlier launch cannot."""
    directory, name = config.path.parent.parent / _ADDRESS_DIRECTORY, config.identity.name
    wait_s = config.job.wait_s if config.job else DEFAULT_WAIT_S
    deadline, nonce = time.monotonic() + wait_s, os.urandom(8).hex()
    found: dict[str, Address] = {}
    seen: dict[str, str] = {}
    written = ""
    while True:
        for peer in {*config.identity.neighbours} - found.keys():
            with contextlib.suppress(ValueError, KeyError, TypeError):  # absent or damaged
                theirs = json.loads(files.read_text(directory / f"{peer}.json"))
                seen[peer] = theirs["nonce"]
                if theirs["seen"][name] == nonce:
                    found[peer] = Address.parse(theirs["address"])
        text = json.dumps({"address": str(own), "nonce": nonce, "seen": seen})
        if text != written:
            files.write_text(directory / f"{name}.json", written := text)
        absent = [peer for peer in config.identity.neighbours if peer not in found]
        if not absent:
            return found
        if time.monotonic() > deadline:
            raise InputError(
                f"{directory}: {name} had no word from {listing(absent)} within {wait_s:g} s. "
                "Put the directory on a file system that all hosts share."
            )
        time.sleep(_POLL_S)
