"""A network's directory as containers, whichever engine runs them.

Each container mounts one node's directory and reads its node.toml as it is. Only the addresses
differ, and those are given on the command line, so the directory still works with `up`.
"""

from __future__ import annotations

import dataclasses
import hashlib
import os
import re
import stat
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from dsrnode import files
from dsrnode.cluster.directories import EVERYWHERE, port_of, read_network, threads_of
from dsrnode.cluster.revisions import revisions
from dsrnode.config.node_file import Config
from dsrnode.data.source import Source
from dsrnode.errors import InputError, listing
from dsrnode.topology.addresses import LOOPBACK, Address

HOME = "/node"
REVISION_LABEL = "dsrnode.revision"
IMAGE_USER = 10001  # as in the Dockerfile
# Each health check starts a Python, so it is rare, and gets time on a busy host.
HEALTH_PERIOD_S = 30
HEALTH_TIMEOUT_S = 20
HEALTH_PATIENCE_S = 180  # a cluster kills what it finds unhealthy, and a busy host answers late
_LABEL_CHARACTERS = 28  # two of them and a little more must fit in a DNS label
_HASH_CHARACTERS = 8  # tell apart the names that give one label
_PATH_KEYS = {
    "secret_key_file",
    "state_dir",
    "operator",
    "loss",
    "out",
    "weights",
    "warm_start",
} | {item.name for item in dataclasses.fields(Source) if item.metadata["kind"] is Path}


@dataclass(frozen=True)
class Container:
    config: Config
    host: str  # also the name of its service
    neighbours: dict[str, Address]
    user: tuple[int, int]
    revision: str  # changes when the container has to start again

    @property
    def home(self) -> Path:
        return self.config.path.parent

    @property
    def key_path(self) -> str:
        return f"{HOME}/{self.config.secret_key_file.relative_to(self.home).as_posix()}"

    @property
    def arguments(self) -> list[str]:
        links = (f"--neighbour={name}={address}" for name, address in self.neighbours.items())
        return ["start-container", *links]

    @property
    def health_check(self) -> list[str]:
        return ["dsrnode", "status", f"--address={LOOPBACK}:{port_of(self.config)}"]

    @property
    def placement_label(self) -> str:
        return f"dsrnode.{self.host}"


def plan_containers(directory: Path, user: str | None, prefix: str = "") -> list[Container]:
    configs = read_network(directory)
    ports = _ports(directory, configs)
    hosts = {name: prefix + label for name, label in _labels(list(ports)).items()}
    for config in configs:
        _check_self_contained(config)
    return [
        Container(
            config,
            hosts[config.identity.name],
            {peer: Address(hosts[peer], ports[peer]) for peer in config.identity.neighbours},
            _parse_user(user) if user else _owner(config),
            revision,
        )
        for config, revision in zip(configs, revisions(configs), strict=True)
    ]


def admit_image_user(containers: list[Container]) -> None:
    """Root's files are opened to root's group, which a user other than root can then join."""
    for container in containers:
        if container.user != (IMAGE_USER, 0) or os.name != "posix":
            continue
        try:
            container.config.state_dir.mkdir(parents=True, exist_ok=True)  # before `up` makes it
            for path in [container.home.resolve(), *container.home.rglob("*")]:
                if not path.is_symlink():
                    os.chown(path, -1, 0)
                    added = stat.S_IRWXG if path.is_dir() else stat.S_IRGRP
                    path.chmod(path.stat().st_mode | added)
        except OSError as error:
            raise InputError(
                f"{error.filename}: cannot be opened to the container's user: {error.strerror}. "
                "Run this as root, or give --user."
            ) from None


def relocated(config: Config, host: str, port: int, neighbours: Mapping[str, Address]) -> Config:
    """The same node, listening elsewhere and finding its neighbours elsewhere."""
    peers = (dataclasses.replace(p, address=neighbours[p.name]) for p in config.neighbours)
    return dataclasses.replace(config, listen=Address(host, port), neighbours=tuple(peers))


def inside_container(config: Config, assignments: list[str]) -> Config:
    """Reads what `Container.arguments` writes."""
    try:
        pairs = (text.partition("=") for text in assignments)
        neighbours = {name: Address.parse(address) for name, _, address in pairs}
    except ValueError as error:
        raise InputError(f"--neighbour: {error}") from None
    if neighbours.keys() != {*config.identity.neighbours}:
        raise InputError(
            f"{config.path}: its neighbours are not those that this container was given. "
            "Run `dsrnode compose`, `swarm` or `kubernetes` again."
        )
    metrics = config.metrics and Address(EVERYWHERE, config.metrics.port)
    moved = relocated(config, EVERYWHERE, port_of(config), neighbours)
    return dataclasses.replace(moved, metrics=metrics, threads=threads_of(config))


def mounted_from(directory: Path, data_root: str | None) -> PurePosixPath:
    """Where the hosts of a cluster keep the nodes' directories."""
    root = PurePosixPath(data_root or directory.resolve().as_posix())
    if not root.is_absolute() or ".." in root.parts:
        raise InputError(f"--data-root: {root} is not a full path. Write it as /srv/network.")
    return root


def dns_label(name: str) -> str:
    """A name that no resolver takes for an address, such as 7, or for another host."""
    label = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")
    if not label[:1].isalpha() or "localhost" in label:
        label = f"n-{label}"
    return label[:_LABEL_CHARACTERS].rstrip("-")


def _labels(names: list[str]) -> dict[str, str]:
    labels = {name: dns_label(name) for name in names}
    uses = Counter(labels.values())
    for name, label in labels.items():
        if uses[label] > 1:
            suffix = "-" + hashlib.sha256(name.encode()).hexdigest()[:_HASH_CHARACTERS]
            labels[name] = label[: _LABEL_CHARACTERS - len(suffix)] + suffix
    return labels


def _ports(directory: Path, configs: list[Config]) -> dict[str, int]:
    ports = {config.identity.name: port_of(config) for config in configs}
    if len(ports) < len(configs):
        name = Counter(config.identity.name for config in configs).most_common(1)[0][0]
        raise InputError(f"{directory}: two directories hold the node {name}. Remove one.")
    absent = sorted({peer for c in configs for peer in c.identity.neighbours} - ports.keys())
    if absent:
        raise InputError(
            f"{directory}: has no directory for {listing(absent)}. "
            "Containers are made for a whole network: add what is missing."
        )
    return ports


def _check_self_contained(config: Config) -> None:
    home = config.path.parent.resolve()
    for title, table in files.read_toml(config.path).items():
        for key, text in table.items() if isinstance(table, dict) else ():
            if key.lower() not in _PATH_KEYS or not isinstance(text, str):
                continue
            path = Path(text)
            is_anchored = path.is_absolute() or text.startswith("~") or ".." in path.parts
            if is_anchored or not (home / path).resolve().is_relative_to(home):
                raise InputError(
                    f"{config.path}: [{title}] {key}: a container sees only this node's own "
                    f"directory. Put {text} there, and name it by a relative path."
                )


def _owner(config: Config) -> tuple[int, int]:
    try:
        status = config.secret_key_file.stat()
    except OSError as error:
        raise files.unreadable(config.secret_key_file, error) from None
    return (status.st_uid, status.st_gid) if status.st_uid else (IMAGE_USER, 0)


def _parse_user(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})", text)):
        raise InputError(f"--user: {text!r} is not two numbers. Write it as 1000:1000.")
    return int(found[1]), int(found[2])
