"""node.toml, read and written. docs/config.md describes each key."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode import files, limits
from dsrnode.config.fields import placed, read_address, read_name, read_public_key
from dsrnode.config.identity import Identity, NetworkVersion
from dsrnode.config.job_options import read_array_option
from dsrnode.config.network_file import NetworkFile, read_network_file
from dsrnode.config.policy import Policy, read_policy
from dsrnode.data.source import Source
from dsrnode.errors import InputError, listing
from dsrnode.link.machine import Timing
from dsrnode.methods.registry import find_method
from dsrnode.methods.task import Phase
from dsrnode.problems.job import OPTIONS, PARTITIONS, Job, field_name, key_name
from dsrnode.toml_tables import FORMAT, Table
from dsrnode.topology.addresses import Address

CONFIG_FILE = "node.toml"

_TABLES = ("format", "node", "network", "data", "neighbours", "schedule", "job", "policy")
_NODE_KEYS = (
    "name",
    "listen",
    "secret_key_file",
    "state_dir",
    "heartbeat_timeout",
    "checkpoint_interval",
    "threads",
    "metrics",
)
_SOURCE_KINDS = {item.name: item.metadata["kind"] for item in dataclasses.fields(Source)}
_CODE_KEYS = ("operator", "loss")  # file.py:function
_NAME_KEYS = ("features", "drop", "header", "target_name")  # these name columns
# Below this, the ordinary pauses of a busy machine would look like a neighbour's death.
_SHORTEST_HEARTBEAT_TIMEOUT_S = 0.1


@dataclass(frozen=True)
class Neighbour:
    name: str
    address: Address | None  # None for one that only dials out
    public_key: str


@dataclass(frozen=True)
class Config:
    path: Path
    identity: Identity
    listen: Address | None  # None at a node that only dials out
    secret_key_file: Path
    state_dir: Path
    partition: str
    source: Source
    neighbours: tuple[Neighbour, ...]
    job: Job | None = None
    out: Path | None = None
    threads: int | None = None
    metrics: Address | None = None
    network_file: Path | None = None  # which then gives the members and the neighbours
    policy: Policy | None = None


def read_config(path: Path) -> Config:
    config = read_own_config(path)
    if config.network_file is None:
        return config
    if not config.network_file.exists():
        raise InputError(
            f"{config.network_file}: is missing. Copy there the file that `dsrnode network` made "
            "from all the sites' cards."
        )
    return in_network(config, read_network_file(config.network_file))


def read_own_config(path: Path) -> Config:
    """Without its network file, if it has one. That is enough to talk to the node."""
    if path.is_dir():
        path /= CONFIG_FILE
    document = Table(files.read_toml(path), path, "", _TABLES)
    document.check_format()
    node = document.table("node", _NODE_KEYS)
    data = document.table("data", ("partition", *_SOURCE_KINDS))
    partition = data.choice("partition", PARTITIONS, "rows")
    name = read_name(node)
    network = document.table("network", ("name", "size", "members", "file"))
    if network.has("file"):
        _refuse_what_the_file_gives(document, network)
    neighbours = _neighbours(document, name, listens=node.has("listen"))
    job, out = _job(document, partition) if document.has("job") else (None, None)
    return Config(
        path=path,
        identity=_identity(document, node, network, tuple(peer.name for peer in neighbours)),
        listen=read_address(node, "listen") if node.has("listen") else None,
        secret_key_file=node.path("secret_key_file", "node.key"),
        state_dir=node.path("state_dir", "state"),
        partition=partition,
        source=_source(data),
        neighbours=neighbours,
        job=job,
        out=out,
        threads=max(1, node.get("threads", int)) if node.has("threads") else None,
        metrics=read_address(node, "metrics") if node.has("metrics") else None,
        network_file=network.path("file") if network.has("file") else None,
        policy=read_policy(document),
    )


def read_policy_of(path: Path) -> Policy | None:
    """Without reading the files that the config names."""
    document = Table(files.read_toml(path), path, "", _TABLES)
    document.table("node", _NODE_KEYS)  # a file that is being saved may still be empty
    return read_policy(document)


def in_network(config: Config, network: NetworkFile) -> Config:
    """`config` with the members and the neighbours that this file gives it."""
    path, name, expected = config.network_file, config.identity.name, config.identity.network
    if expected and network.name != expected:
        raise InputError(
            f"{path}: is for the network {network.name!r}, and this node is in {expected!r}. "
            "Copy the right file there, or restart the node if it is to change networks."
        )
    held = config.identity.version
    if held and held.fingerprint != network.fingerprint and network.made_at < held.made_at:
        raise InputError(
            f"{path}: was made at {network.made_at}, before the one that this node has. Copy "
            "the latest there. To go back to these sites, run `dsrnode network` again."
        )
    if name not in network.cards:
        raise InputError(
            f"{path}: lists {listing(network.cards)}, but not {name}. Make it again with this "
            "site's card. To leave the network, stop the node."
        )
    peers = [network.cards[peer] for peer in network.topology.neighbours(name)]
    if config.listen is None and (callers := [peer.name for peer in peers if not peer.address]):
        raise InputError(
            f"{path}: has {listing(callers)} dial {name}, which does not listen. Restart the node "
            f"once {config.path} has [node] listen, as `dsrnode site --address` writes it."
        )
    keys = {card.name: card.public_key for card in network.cards.values()}
    identity = dataclasses.replace(
        config.identity,
        network=network.name,
        size=len(network.cards),
        neighbours=tuple(peer.name for peer in peers),
        members=tuple(network.cards),
        version=NetworkVersion(network.fingerprint, keys, network.made_at),
    )
    neighbours = tuple(Neighbour(peer.name, peer.address, peer.public_key) for peer in peers)
    return dataclasses.replace(config, identity=identity, neighbours=neighbours)


def _refuse_what_the_file_gives(document: Table, network: Table) -> None:
    for table, keys in ((network, ("size", "members")), (document, ("neighbours", "schedule"))):
        for key in filter(table.has, keys):
            raise table.error(key, "does not go with [network] file. Remove one of them.")


def _neighbours(document: Table, own_name: str, *, listens: bool) -> tuple[Neighbour, ...]:
    neighbours: dict[str, Neighbour] = {}
    owners: dict[str, str] = {}
    for table in document.tables("neighbours", ("name", "address", "public_key")):
        name = read_name(table)
        if name == own_name or name in neighbours:
            raise table.error("name", f"{name!r} is this node, or is listed twice. Remove it.")
        key = read_public_key(table)
        if owners.setdefault(key, name) != name:
            raise table.error("public_key", f"is also that of {owners[key]}. Give each its own.")
        if not listens and not table.has("address"):
            raise table.error(
                "address", "is missing, and so is [node] listen. One end must dial the other."
            )
        address = read_address(table, "address") if table.has("address") else None
        neighbours[name] = Neighbour(name, address, key)
    return tuple(neighbours.values())


def _identity(
    document: Table, node: Table, network: Table, neighbours: tuple[str, ...]
) -> Identity:
    name, is_alone = read_name(node), network.has("file")  # until that file is read
    size, members = network.get("size", int, 1 if is_alone else None), network.names("members")
    if not len(neighbours) < size <= limits.NODES:
        raise network.error(
            "size",
            f"is {size}, but must count this node and its {len(neighbours)} neighbours, "
            f"and be at most {limits.NODES}.",
        )
    if members and (len({*members}) != size or not {name, *neighbours} <= {*members}):
        raise network.error("members", f"must name all {size} nodes. Correct it, or leave it out.")
    schedule = tuple(
        Phase(phase.names("send_to", neighbours), phase.names("receive_from", neighbours))
        for phase in document.tables("schedule", ("send_to", "receive_from"))
    )
    silence_s = node.number("heartbeat_timeout", Timing.silence_s)
    if silence_s < _SHORTEST_HEARTBEAT_TIMEOUT_S:
        raise node.error(
            "heartbeat_timeout", f"must be at least {_SHORTEST_HEARTBEAT_TIMEOUT_S} seconds."
        )
    interval_s = node.number("checkpoint_interval", Identity.checkpoint_interval_s)
    return Identity(
        name=name,
        network=network.text("name", "" if is_alone else None),
        size=size,
        neighbours=neighbours,
        members=members,
        schedule=schedule,
        timing=Timing(silence_s),
        checkpoint_interval_s=interval_s,
    )


def _source(data: Table) -> Source:
    values: dict[str, Any] = {}
    for key, kind in _SOURCE_KINDS.items():
        if key in _NAME_KEYS and data.has(key):
            values[key] = _column_names(data, key)
        elif data.has(key):
            is_path = kind is Path or key in _CODE_KEYS
            values[key] = kind(data.path(key)) if is_path else data.get(key, kind)
    return Source(**values)


def _column_names(data: Table, key: str) -> list[Any]:
    """A list, or one text as the flag takes it."""
    return [data.text(key)] if isinstance(data.values[key], str) else data.get(key, list)


def _job(document: Table, partition: str) -> tuple[Job, Path]:
    table = document.table("job", ("out", *map(key_name, OPTIONS)))
    options = {key: value for key, value in table.values.items() if key != "out"}
    for key, value in options.items():
        if OPTIONS[field_name(key)].kind is list and isinstance(value, str):
            options[key] = read_array_option(field_name(key), table.path(key))
    with placed(table):
        job = Job.from_options(options)
        find_method(job, partition)
    return job, table.path("out", "x.npy")


def write_config(config: Config) -> None:
    """Also writes the job's arrays beside it. Paths inside its directory become relative."""
    import tomli_w

    directory, identity = config.path.parent, config.identity

    def plain(values: dict[str, Any]) -> dict[str, Any]:
        return {key: spelled(key, value) for key, value in values.items() if value is not None}

    def spelled(key: str, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            with files.atomic_write(directory / f"{key}.npy") as file:
                np.save(file, value)
            return f"{key}.npy"
        if isinstance(value, Path):
            return (
                value.relative_to(directory) if value.is_relative_to(directory) else value
            ).as_posix()
        return str(value) if isinstance(value, Address) else value

    def unless_default(value: Any, default: Any) -> Any:
        return None if value == default else value

    source = {
        item.name: unless_default(getattr(config.source, item.name), item.default)
        for item in dataclasses.fields(Source)
    }
    node = {
        "name": identity.name,
        "listen": config.listen,
        "secret_key_file": config.secret_key_file,
        "state_dir": config.state_dir,
        "heartbeat_timeout": unless_default(identity.timing.silence_s, Timing.silence_s),
        "checkpoint_interval": unless_default(
            identity.checkpoint_interval_s, Identity.checkpoint_interval_s
        ),
        "threads": config.threads,
        "metrics": config.metrics,
    }
    network: dict[str, Any] = {
        "name": identity.network,
        "size": identity.size,
        "members": identity.members or None,
    }
    neighbours = config.neighbours
    if config.network_file:
        network, neighbours = {"file": config.network_file}, ()
    sections = [
        ("[node]", node),
        ("[network]", network),
        ("[data]", {"partition": config.partition, **source}),
    ]
    if config.policy:
        sections.append(("[policy]", config.policy.to_table()))
    sections += [("[[neighbours]]", vars(neighbour)) for neighbour in neighbours]
    sections += [("[[schedule]]", vars(phase)) for phase in identity.schedule]
    if config.job:
        job = {"problem": config.job.problem, **config.job.to_options(), "out": config.out}
        sections.append(("[job]", job))
    body = "".join(f"\n{title}\n{tomli_w.dumps(plain(values))}" for title, values in sections)
    files.write_text(config.path, f"format = {FORMAT}\n{body}")
