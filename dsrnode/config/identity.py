"""What a node knows of the network before it has spoken to anyone."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from dsrnode.link.machine import Timing
from dsrnode.methods.task import Phase
from dsrnode.topology import Topology


@dataclass(frozen=True)
class NetworkVersion:
    """Which network file a node goes by."""

    fingerprint: str
    keys: dict[str, str]  # public, by member
    made_at: str


@dataclass(frozen=True)
class Identity:
    name: str
    network: str
    size: int
    neighbours: tuple[str, ...]
    members: tuple[str, ...] = ()  # optional: lets absent nodes beyond other absent ones be named
    schedule: tuple[Phase, ...] = ()
    timing: Timing = field(default_factory=Timing)
    checkpoint_interval_s: float = 2.0  # the most work that a crash loses
    version: NetworkVersion | None = None  # None where the config itself lists the neighbours

    @property
    def fingerprint(self) -> str:
        return self.version.fingerprint if self.version else ""

    def keys_of_link(self, peer: str) -> tuple[str, str] | None:
        """At this end and at the other, if a network file gives them."""
        if self.version is None:
            return None
        return self.version.keys[self.name], self.version.keys[peer]


def identity_in(topology: Topology, name: str, network: str, **settings: Any) -> Identity:
    """The identity of the node `name` of a graph. `settings` are further fields."""
    return Identity(
        name=name,
        network=network,
        size=len(topology.names),
        neighbours=topology.neighbours(name),
        members=topology.names,
        schedule=tuple(
            Phase(send_to, receive_from) for send_to, receive_from in topology.schedule(name)
        ),
        **settings,
    )
