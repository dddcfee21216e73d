"""A network as a Compose file, for one machine."""

from __future__ import annotations

import ipaddress
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

from dsrnode.cluster.containers import (
    HEALTH_PATIENCE_S,
    HEALTH_PERIOD_S,
    HEALTH_TIMEOUT_S,
    HOME,
    REVISION_LABEL,
    Container,
)
from dsrnode.cluster.yaml_text import to_yaml
from dsrnode.errors import InputError
from dsrnode.topology.addresses import LOOPBACK

COMPOSE_FILE = "docker-compose.yml"

# Docker's own address pools last for about 30 networks in all. Past this many links, each gets
# eight addresses of the range that is set aside for benchmarks and routed nowhere.
_POOLED_LINKS = 12
_LINK_PREFIX_BITS = 29
_SPARE_RANGE = ipaddress.IPv4Network("198.18.0.0/15")


def compose_text(
    directory: Path, containers: list[Container], image: str, *, isolate: bool, publish: bool
) -> str:
    groups = _links(containers) if isolate else {}
    groups = groups or {"nodes": {container.host for container in containers}}
    memberships: dict[str, list[str]] = {}
    networks: dict[str, Any] = {}
    for name, hosts in groups.items():
        networks[name] = {"internal": not publish}  # an internal network publishes no port
        for host in hosts:
            memberships.setdefault(host, []).append(name)
    if len(networks) > _POOLED_LINKS:
        for network, subnet in zip(networks.values(), _subnets(directory, groups), strict=True):
            network["ipam"] = {"config": [{"subnet": subnet}]}
    if publish:
        _check_ports_differ(containers)
    services = {
        container.host: {
            **service(container, image, f"./{container.home.name}", check_every_s=HEALTH_PERIOD_S),
            "networks": memberships[container.host],
            "ports": [f"{LOOPBACK}:{n}:{n}" for n in _ports(container)] if publish else None,
            "security_opt": ["no-new-privileges:true"],
            "restart": "no" if container.config.job else "unless-stopped",
        }
        for container in containers
    }
    return file_text("compose", {"services": services, "networks": networks})


def service(container: Container, image: str, source: str, check_every_s: int) -> dict[str, Any]:
    """What Compose and Swarm spell alike."""
    return {
        "image": image,
        "command": container.arguments,
        "labels": {REVISION_LABEL: container.revision},
        "user": "{}:{}".format(*container.user),
        "volumes": [{"type": "bind", "source": source, "target": HOME}],
        "read_only": True,
        "cap_drop": ["ALL"],
        "dns": [LOOPBACK],  # the name of a node that is down is not looked for anywhere else
        "healthcheck": {
            "test": ["CMD", *container.health_check],
            "interval": f"{check_every_s}s",
            "timeout": f"{HEALTH_TIMEOUT_S}s",
            "start_period": "60s",
            "retries": HEALTH_PATIENCE_S // check_every_s,
        },
    }


def file_text(command: str, document: dict[str, Any]) -> str:
    body = to_yaml(document).replace("$", "$$")  # or Docker would fill in variables
    return f"# Written by `dsrnode {command}`, which replaces this file each time.\n{body}"


def _links(containers: list[Container]) -> dict[str, set[str]]:
    pairs = {
        tuple(sorted([container.host, address.host]))
        for container in containers
        for address in container.neighbours.values()
    }
    return {"_".join(pair): {*pair} for pair in sorted(pairs)}


def _subnets(directory: Path, links: dict[str, set[str]]) -> list[str]:
    subnets = [str(subnet) for subnet in _SPARE_RANGE.subnets(new_prefix=_LINK_PREFIX_BITS)]
    if len(links) > len(subnets):
        raise InputError(
            f"--isolate: {len(links):,} links are more than the {len(subnets):,} that it has "
            "addresses for. Leave it out."
        )
    start = zlib.crc32(bytes(directory.resolve())) % len(subnets)  # apart from other directories'
    return (subnets[start:] + subnets[:start])[: len(links)]


def _ports(container: Container) -> list[int]:
    config = container.config
    return [address.port for address in (config.listen, config.metrics) if address]


def _check_ports_differ(containers: list[Container]) -> None:
    [(port, uses)] = Counter(n for c in containers for n in _ports(c)).most_common(1)
    if uses > 1:
        raise InputError(
            f"--publish: {uses} nodes listen on port {port}, and this machine has it only once. "
            "Give each its own in its node.toml."
        )
