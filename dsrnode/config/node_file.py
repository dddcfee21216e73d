"""node.toml, read and written. docs/config.md describes each key."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsrnode import files, limits
from dsrnode.config.identity import Identity
from dsrnode.config.key_names import as_config_keys
from dsrnode.data.load import read_vector
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.link.machine import Timing
from dsrnode.methods.registry import find_method
from dsrnode.methods.task import Phase
from dsrnode.problems.job import OPTIONS, PARTITIONS, Job, field_name, key_name
from dsrnode.toml_tables import FORMAT, Table
from dsrnode.topology.addresses import Address
from dsrnode.topology.names import check_name

CONFIG_FILE = "node.toml"
KEY_PATTERN = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")  # 32 bytes in Z85

_TABLES = ("format", "node", "network", "data", "neighbours", "schedule", "job")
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
    address: Address
    public_key: str


@dataclass(frozen=True)
class Config:
    path: Path
    identity: Identity
    listen: Address
    secret_key_file: Path
    state_dir: Path
    partition: str
    source: Source
    neighbours: tuple[Neighbour, ...]
    job: Job | None = None
    out: Path | None = None
    threads: int | None = None
    metrics: Address | None = None


def read_config(path: Path) -> Config:
    if path.is_dir():
        path /= CONFIG_FILE
    document = Table(files.read_toml(path), path, "", _TABLES)
    document.check_format()
    node = document.table("node", _NODE_KEYS)
    data = document.table("data", ("partition", *_SOURCE_KINDS))
    partition = data.choice("partition", PARTITIONS, "rows")
    name = _name(node)
    neighbours = _neighbours(document, name)
    job, out = _job(document, partition) if document.has("job") else (None, None)
    return Config(
        path=path,
        identity=_identity(document, node, name, tuple(peer.name for peer in neighbours)),
        listen=_address(node, "listen"),
        secret_key_file=node.path("secret_key_file", "node.key"),
        state_dir=node.path("state_dir", "state"),
        partition=partition,
        source=_source(data),
        neighbours=neighbours,
        job=job,
        out=out,
        threads=max(1, node.get("threads", int)) if node.has("threads") else None,
        metrics=_address(node, "metrics") if node.has("metrics") else None,
    )


@contextlib.contextmanager
def _placed(table: Table, key: str = "") -> Iterator[None]:
    """Put the file and the table in front of a complaint."""
    try:
        yield
    except ValueError as error:
        complaint = as_config_keys(str(error)).replace("[job] ", "")  # the place says that
        raise InputError(f"{table.place}: {key + ': ' if key else ''}{complaint}") from None


def _name(table: Table) -> str:
    name = table.text("name")
    with _placed(table):
        check_name(name)
    return name


def _address(table: Table, key: str) -> Address:
    text = table.text(key)
    with _placed(table, key):
        return Address.parse(text)


def _neighbours(document: Table, own_name: str) -> tuple[Neighbour, ...]:
    neighbours: dict[str, Neighbour] = {}
    owners: dict[str, str] = {}
    for table in document.tables("neighbours", ("name", "address", "public_key")):
        name, key = _name(table), table.text("public_key")
        if name == own_name or name in neighbours:
            raise table.error("name", f"{name!r} is this node, or is listed twice. Remove it.")
        if not KEY_PATTERN.fullmatch(key):
            raise table.error(
                "public_key", "is not the 40 characters that `dsrnode keygen` prints."
            )
        if owners.setdefault(key, name) != name:
            raise table.error("public_key", f"is also that of {owners[key]}. Give each its own.")
        neighbours[name] = Neighbour(name, _address(table, "address"), key)
    return tuple(neighbours.values())


def _identity(document: Table, node: Table, name: str, neighbours: tuple[str, ...]) -> Identity:
    network = document.table("network", ("name", "size", "members"))
    size, members = network.get("size", int), network.names("members")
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
        network=network.text("name"),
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
            options[key] = read_vector(table.path(key))
    with _placed(table):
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
    network = {"name": identity.network, "size": identity.size, "members": identity.members or None}
    sections = [
        ("[node]", node),
        ("[network]", network),
        ("[data]", {"partition": config.partition, **source}),
    ]
    sections += [("[[neighbours]]", vars(neighbour)) for neighbour in config.neighbours]
    sections += [("[[schedule]]", vars(phase)) for phase in identity.schedule]
    if config.job:
        job = {"problem": config.job.problem, **config.job.to_options(), "out": config.out}
        sections.append(("[job]", job))
    body = "".join(f"\n{title}\n{tomli_w.dumps(plain(values))}" for title, values in sections)
    files.write_text(config.path, f"format = {FORMAT}\n{body}")
