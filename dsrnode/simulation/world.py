"""Nodes on a virtual wire, with the faults of a plan."""

from __future__ import annotations

import asyncio
import functools
import math
import random
from collections.abc import Callable
from dataclasses import dataclass

from dsrnode.config.identity import Identity, identity_in
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.faults.injector import FaultInjector
from dsrnode.faults.plan import Fault
from dsrnode.link.machine import Timing
from dsrnode.node.facilities import Facilities, Progress
from dsrnode.node.job_queue import Outcome, is_answer
from dsrnode.node.node import Node
from dsrnode.node.running.meter import Sent
from dsrnode.overlay.connection import Connection, Traffic
from dsrnode.problems.job import Job
from dsrnode.topology import Topology

# A slow wire needs a longer heartbeat timeout than the default. With this one, a doubted link still
# has five round trips in which to answer.
_SILENCE_IN_DELAYS = 50
# Short enough that a simulated crash finds a checkpoint. Only the work that is lost rests on it.
_CHECKPOINT_INTERVAL_IN_DELAYS = 50


class MemoryCheckpointStore:
    def __init__(self) -> None:
        self.content = b""

    def holds_something(self) -> bool:
        return bool(self.content)

    def read(self) -> bytes:
        return self.content

    def write(self, content: bytes) -> None:
        self.content = content

    def clear(self) -> None:
        self.content = b""


class MemoryOrigin:
    """A node's data files."""

    def __init__(self, share: Share) -> None:
        self.share = share
        self.fault = ""  # why they cannot be read
        self.is_read_in_place = False
        self._as_read = share, ""

    def has_changed(self) -> bool:
        return (self.share, self.fault) != self._as_read

    def open(self) -> Share:
        """The share for a node that starts. It learns of any fault at its first roll call."""
        self._as_read = self.share, ""
        return self.share

    async def read(self) -> Share:
        self._as_read = self.share, self.fault
        if self.fault:
            raise InputError(self.fault)
        return self.share


@dataclass(frozen=True)
class _Port:
    """One node's end of the wire."""

    transmit: Callable[[str, bytes], None]

    def trouble(self, peer: str) -> str:
        return ""


class World:
    """With a job, every node is configured with it and leaves when it is done; else all serve."""

    def __init__(
        self,
        topology: Topology,
        shares: list[Share],
        job: Job | None,
        *,
        seed: int = 0,
        delay_s: float = 0.001,
        jitter_s: float = 0.0,
        faults: tuple[Fault, ...] = (),
        on_progress: Callable[[str, Progress], None] = lambda name, progress: None,
        on_message: Callable[[str, str, bytes], None] | None = None,  # from whom, to whom, what
    ) -> None:
        self.nodes: dict[str, Node] = {}  # those that are running
        self.outcomes: dict[str, Outcome] = {}
        self.traffic: dict[str, list[Traffic]] = {name: [] for name in topology.names}
        self.checkpoint_stores = {name: MemoryCheckpointStore() for name in topology.names}
        self._membership_stores = {name: MemoryCheckpointStore() for name in topology.names}
        self._pin_stores = {name: MemoryCheckpointStore() for name in topology.names}
        self.origins = dict(zip(topology.names, map(MemoryOrigin, shares), strict=True))
        self.over = asyncio.Event()
        self._topology = topology
        self._job = job
        self._delay_s, self._jitter_s = delay_s, jitter_s
        self._on_progress, self._on_message = on_progress, on_message
        self._loop = asyncio.get_running_loop()
        self._randomness = random.Random(seed)
        self._injector = FaultInjector(list(faults), self._randomness)
        self._pauses = [fault for fault in faults if fault.kind == "pause"]
        self._departures: dict[str, asyncio.Task[None]] = {}
        self._restarts_due = 0
        self._arrivals: dict[float, list[tuple[str, str, bytes]]] = {}
        self._last_arrival: dict[tuple[str, str], float] = {}
        for name in topology.names:
            self._start(name)
        for fault in faults:
            for name in fault.nodes if fault.kind == "crash" else ():
                self._loop.call_at(fault.start_s, self.crash, name, fault.end_s)

    def totals(self, name: str | None = None) -> Sent:
        """Messages, values and bytes sent by one node, or by all, over all their lives."""
        names = self.traffic if name is None else (name,)
        counts = [life.totals() for name in names for life in self.traffic[name]]
        return Sent._make(map(sum, zip(*counts, strict=True)))

    def crash(self, name: str, restart_at: float = math.inf) -> None:
        if name not in self.nodes:
            return
        self._departures.pop(name).cancel()
        self.nodes.pop(name).end(say_goodbye=False)
        self._loop.call_later(self._delay_s, self._tell_neighbours, name, False)
        if restart_at < math.inf:
            self._restarts_due += 1
            self._loop.call_at(restart_at, self._restart, name)
        self._end_if_empty()

    def change_data(self, name: str, share: Share | None, *, is_noticed: bool = True) -> None:
        """Replace a node's files, whether it runs or not. With None, they are half written.

        Unless `is_noticed`, the node finds out only at a roll call or before a result.
        """
        origin = self.origins[name]
        origin.share = share or origin.share
        origin.fault = "" if share else f"the files of {name} are half written."
        if is_noticed and name in self.nodes:
            self.nodes[name].check_data()

    def close(self) -> None:
        for name in list(self.nodes):
            self.crash(name)

    def _identity(self, name: str) -> Identity:
        longest_s = self._delay_s + self._jitter_s
        return identity_in(
            self._topology,
            name,
            "simulation",
            timing=Timing(max(Timing.silence_s, _SILENCE_IN_DELAYS * longest_s)),
            checkpoint_interval_s=_CHECKPOINT_INTERVAL_IN_DELAYS * longest_s,
        )

    def _facilities(self, name: str) -> Facilities:
        return Facilities(
            self.origins[name],
            self.checkpoint_stores[name],
            self._membership_stores[name],
            self._pin_stores[name],
            use_threads=False,
            on_progress=functools.partial(self._on_progress, name),
        )

    def _connection(self, name: str, peer: str) -> Connection | None:
        """The end at `name` of its link to `peer`, if frames can reach it."""
        return self.nodes[name].overlay.connections[peer] if name in self.nodes else None

    def _start(self, name: str) -> None:
        identity, facilities = self._identity(name), self._facilities(name)
        port = _Port(functools.partial(self._transmit, name))
        randomness = random.Random(self._randomness.getrandbits(64))
        node = self.nodes[name] = Node(identity, port, facilities, randomness)
        for peer, connection in node.overlay.connections.items():
            if self._on_message:
                connection.on_payload = functools.partial(self._on_message, peer, name)
        self.traffic[name].append(node.overlay.traffic)
        self._departures[name] = self._loop.create_task(self._leave_when_finished(name))
        if self._job:
            node.submit(self._job, functools.partial(self._keep, name), configured=True)
        node.overlay.greet()
        node.start(self.origins[name].open(), load_s=0.0)

    def _restart(self, name: str) -> None:
        self._restarts_due -= 1
        self._start(name)
        self._tell_neighbours(name, True)

    def _tell_neighbours(self, name: str, is_back: bool) -> None:
        """What a real transport learns from its TCP connection."""
        for peer in self._topology.neighbours(name):
            if connection := self._connection(peer, name):
                (connection.reconnected if is_back else connection.doubt)()

    def _keep(self, name: str, outcome: Outcome) -> None:
        # A real node's answer stays on disk when a later life of that node fails.
        if is_answer(outcome) or not is_answer(self.outcomes.get(name)):
            self.outcomes[name] = outcome

    async def _leave_when_finished(self, name: str) -> None:
        node = self.nodes[name]
        await node.finished.wait()
        await node.leave()
        del self.nodes[name]
        self._end_if_empty()

    def _end_if_empty(self) -> None:
        if not self.nodes and not self._restarts_due:
            self.over.set()

    def _transmit(self, sender: str, receiver: str, frame: bytes) -> None:
        now = self._loop.time()
        arrival = now + self._delay_s
        if self._jitter_s:
            # Jitter alone keeps the order of frames, as TCP does.
            arrival += self._jitter_s * self._randomness.random()
            arrival = max(arrival, self._last_arrival.get((sender, receiver), 0.0))
            self._last_arrival[sender, receiver] = arrival
        for pause in self._pauses:
            if pause.start_s <= now < pause.end_s and pause.hits(sender, receiver):
                arrival = max(arrival, pause.end_s)
        if arrival == math.inf:
            return
        for extra_s in self._injector.delays(sender, receiver, now):
            at = arrival + extra_s
            if at not in self._arrivals:
                self._arrivals[at] = []
                self._loop.call_at(at, self._deliver, at)
            self._arrivals[at].append((sender, receiver, frame))

    def _deliver(self, at: float) -> None:
        for sender, receiver, frame in self._arrivals.pop(at):
            if connection := self._connection(receiver, sender):
                connection.frame_received(frame)
