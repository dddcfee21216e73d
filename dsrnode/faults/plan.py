"""Fault plans: the file that users write."""

from __future__ import annotations

import math
import os
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dsrnode import files, limits
from dsrnode.errors import InputError
from dsrnode.toml_tables import Table
from dsrnode.topology import Topology

# Each kind, and the keys it takes besides those that say when.
_KINDS = {
    "loss": ("probability", "link", "nodes"),
    "duplicate": ("probability", "link", "nodes"),
    "reorder": ("probability", "seconds", "link", "nodes"),
    "delay": ("seconds", "link", "nodes"),
    "cut": ("link",),
    "partition": ("nodes",),
    "pause": ("nodes",),
    "crash": ("nodes",),
}
_WHEN = ("at", "duration", "every", "until")
NODE_FAULTS = ("pause", "crash")


@dataclass(frozen=True)
class Fault:
    kind: str
    start_s: float = 0.0
    end_s: float = math.inf
    nodes: tuple[str, ...] = ()  # with neither nodes nor link, a fault on frames hits every link
    link: tuple[str, ...] = ()
    probability: float = 1.0
    seconds: float = 0.0

    def hits(self, sender: str, receiver: str) -> bool:
        if self.kind == "partition":
            return (sender in self.nodes) != (receiver in self.nodes)
        if self.link:
            return sender in self.link and receiver in self.link
        return not self.nodes or sender in self.nodes or receiver in self.nodes


def read_faults(path: str | os.PathLike[str] | None, topology: Topology, seed: int) -> list[Fault]:
    """The plan in `path`, with every random choice made. Without a path there are no faults."""
    if path is None:
        return []
    path = Path(path)
    document = Table(files.read_toml(path), path, "", ("format", "fault"))
    document.check_format()
    randomness = random.Random(f"faults {seed}")
    all_keys = ("kind", *_WHEN, "probability", "seconds", "link", "nodes")
    faults: list[Fault] = []
    for table in document.tables("fault", all_keys):
        faults += _expand(table, topology, randomness, limits.FAULTS - len(faults))
    if not faults and not document.has("fault"):
        raise InputError(f"{path}: there is no [[fault]] table. Add one for each fault.")
    return faults


def _expand(table: Table, topology: Topology, randomness: random.Random, most: int) -> list[Fault]:
    kind = table.choice("kind", tuple(_KINDS))
    table.refuse_others(("kind", *_WHEN, *_KINDS[kind]))
    fixed: dict[str, Any] = {
        key: table.number(key, most=1 if key == "probability" else math.inf)
        for key in ("probability", "seconds")
        if key in _KINDS[kind]
    }
    nodes, link = (table.names(key, topology.names) for key in ("nodes", "link"))
    if link and (len(link) != 2 or link[1] not in topology.neighbours(link[0])):
        raise table.error("link", "is not a link of the topology. Name two neighbours.")
    if kind == "cut" and not topology.links:
        raise table.error("kind", "is 'cut', but the topology has no links.")
    duration_s = table.number("duration", None if table.has("every") else math.inf)
    faults = []
    for start_s in _start_times(table, randomness, most):
        where: dict[str, Any] = {"nodes": nodes, "link": link}
        if kind == "cut" and not link:
            where["link"] = tuple(randomness.choice(topology.links))
        elif kind in ("partition", *NODE_FAULTS) and not nodes:
            count = randomness.randint(1, max(1, len(topology.names) // 2))
            chosen = randomness.sample(topology.names, count if kind == "partition" else 1)
            where["nodes"] = tuple(chosen)
        faults.append(Fault(kind, start_s, start_s + duration_s, **where, **fixed))
    return faults


def _start_times(table: Table, randomness: random.Random, most: int) -> list[float]:
    at_s = table.number("at", 0.0)
    times = [at_s]
    if table.has("every") or table.has("until"):
        every_s, until_s = table.number("every", positive=True), table.number("until")
        times = []
        while (at_s := at_s + randomness.expovariate(1 / every_s)) < until_s and len(times) <= most:
            times.append(at_s)
    if len(times) > most:
        raise table.error("every", f"makes more than {limits.FAULTS} faults in all. Raise it.")
    return times
