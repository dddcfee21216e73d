"""What the page shows, put together from what each node said."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsrnode.config.node_file import Config
from dsrnode.node.submission import describe_origin
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result, to_plain
from dsrnode.topology.names import natural_key

SHOWN_ENTRIES = 2**16


@dataclass(frozen=True)
class Sighting:
    """A node's status; or else why there is none, and the result that it left behind."""

    status: dict[str, Any] | None = None
    trouble: str = ""
    result: Result | None = None
    trace: list[dict[str, float]] = field(default_factory=list)


def spokesman(sightings: Mapping[str, Sighting]) -> str:
    """The node whose account of the jobs is shown. The present one stays unless one knows more."""

    def standing(name: str) -> tuple[int, ...]:
        seen = sightings[name]
        if seen.status is None:
            return (0, seen.result is not None, len(seen.trace))
        status = seen.status
        size = status["tree"]["size"] if status["tree"] else 0
        return (1, size, bool(status["history"]), "x" in status)

    return max(sightings, key=standing)


def describe_network(
    configs: Sequence[Config],
    sightings: Mapping[str, Sighting],
    shape: tuple[int, int] | None,
    sensors: Mapping[str, Array] | None = None,
) -> dict[str, Any]:
    """`sensors` has the places of each node's own on the picture, as rows and columns."""
    statuses = {name: seen.status for name, seen in sightings.items() if seen.status}
    voice = sightings[spokesman(sightings)]
    status = voice.status or {}
    ended = [voice.result.to_dict()] if voice.result else []
    links = _links(configs, statuses)
    members = (status.get("network_file") or {}).get("members", [])
    others = {*members, *(end for link in links for end in link["ends"])} - sightings.keys()
    nodes = [_node(name, seen, is_over=not statuses) for name, seen in sightings.items()]
    nodes += [{"name": name, "state": "unwatched"} for name in sorted(others, key=natural_key)]
    speakers = list(sightings.values()) if configs[0].partition == "columns" else [voice]
    view = {
        "network": status.get("network", configs[0].identity.network or configs[0].identity.name),
        "size": status.get("size", configs[0].identity.size),
        "present": (status["tree"] or {"size": 1})["size"] if status else 0,
        "leader": status.get("leader"),
        "reason": status.get("reason", ""),
        "nodes": nodes,
        "links": links,
        "job": _with_origin(status["job"]) if status.get("job") else None,
        "waiting": [*map(_with_origin, status.get("waiting", []))],
        "history": [*map(_with_origin, status["history"])] if status else ended,
        "trace": voice.trace,
        "signal": _signal([s for s in speakers if s.status or not statuses]),
        "shape": shape,
        "tracking": status.get("tracking"),
        "sensors": dict(sensors or {}),
    }
    return dict(to_plain(view))


def _with_origin(job: Any) -> dict[str, Any]:
    return {**job, "origin": describe_origin(job)}


def _node(name: str, seen: Sighting, *, is_over: bool) -> dict[str, Any]:
    if seen.status:
        told = {key: seen.status[key] for key in ("state", "reason", "bytes_sent", "data")}
        return {"name": name, **told}
    # While others still run, a result on disk is that of an earlier run.
    if seen.result and is_over:
        sent = seen.result.per_node.get(name, {}).get("bytes_sent")
        return {"name": name, "state": "ended", "reason": seen.result.reason, "bytes_sent": sent}
    return {"name": name, "state": "unreachable" if seen.trouble else "", "reason": seen.trouble}


def _links(configs: Sequence[Config], statuses: Mapping[str, Any]) -> list[dict[str, Any]]:
    def ends(*names: str) -> tuple[str, ...]:
        return tuple(sorted(names, key=natural_key))

    # A running node may have taken up a network file since its config was read.
    neighbours = {config.identity.name: config.identity.neighbours for config in configs}
    for name, status in statuses.items():
        neighbours[name] = tuple(peer["name"] for peer in status["neighbours"])
    links: dict[tuple[str, ...], dict[str, Any]] = {
        pair: {"ends": pair, "state": "unknown", "in_tree": False, "trouble": ""}
        for name, peers in neighbours.items()
        for pair in (ends(name, peer) for peer in peers)
    }
    for name, status in statuses.items():
        tree = status["tree"] or {"parent": None, "children": []}
        for peer in status["neighbours"]:
            link = links[ends(name, peer["name"])]
            if link["state"] == "down":
                continue
            cause = peer["trouble"] or "it is silent"
            is_kin = peer["name"] in (tree["parent"], *tree["children"])
            link["state"] = "up" if peer["up"] else "down"
            link["in_tree"] = peer["up"] and (link["in_tree"] or is_kin)
            link["trouble"] = "" if peer["up"] else f"{name} cannot reach {peer['name']}: {cause}"
    return list(links.values())


def _signal(speakers: Sequence[Sighting]) -> dict[str, Any] | None:
    blocks = [block for seen in speakers if (block := _block(seen))]
    if not blocks:
        return None
    length = max(first + len(values) for first, values in blocks)
    x = np.zeros(min(length, SHOWN_ENTRIES))
    for first, values in blocks:
        x[first : first + len(values)] = values[: max(0, len(x) - first)]
    at = np.flatnonzero(x)
    return {"length": len(x), "is_cut": len(x) == SHOWN_ENTRIES, "at": at, "values": x[at]}


def _block(seen: Sighting) -> tuple[int, Array] | None:
    if seen.status and seen.status.get("x") is not None:
        return seen.status["first_column"], seen.status["x"]
    if seen.result and (x := seen.result.x) is not None:
        last = x.reshape(len(x), -1)[:, -1]
        return seen.result.first_column, abs(last) if np.iscomplexobj(last) else last
    return None
