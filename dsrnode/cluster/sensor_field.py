"""The problem of `demo --track`: a source that moves through a field of sensors, on nine nodes."""

from __future__ import annotations

import asyncio
import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsrnode.config.node_file import Config
from dsrnode.daemon.client import UnreachableError
from dsrnode.daemon.tracking_client import Feeder
from dsrnode.data.load import Dataset
from dsrnode.data.source import Source
from dsrnode.data.split import write_dataset
from dsrnode.faults.plan import Fault
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job
from dsrnode.topology import Topology, parse_topology

SIDE = 30  # of the field, in cells
_NODES_PER_SIDE, _SENSORS_PER_SIDE = 3, 4  # the second is of one node's square
_JITTER = 0.3  # of a sensor's place, as a share of their spacing
_REACH = 2.0  # in cells: the distance at which a reading has fallen to half
_NOISE = 0.01  # of a reading, where the source gives 1 at its own cell
_FRAMES_PER_S = 5.0
_STALE_FRAMES = 20  # a feed that is so far behind was cut off, and goes on from the present
_FRAMES_PER_LAP = 200
_VICTIM = "n5"
_FIRST_KILL_S, _DOWN_S, _KILL_INTERVAL_S = 10.0, 10.0, 30.0
_KILLS = 120  # an hour of them

JOB = Job(problem="lasso", lambda_=0.1, nonnegative=True, track=True, deadline=0.5, allow_missing=1)


@dataclass(frozen=True, eq=False)
class SensorField:
    topology: Topology
    sensors: Array  # nodes × sensors × (row, column), in cells
    matrix: Array  # sensors × cells

    @property
    def introduction(self) -> str:
        nodes, each, _ = self.sensors.shape
        return (
            f"{nodes} nodes with {each} sensors each follow a source through {SIDE} × {SIDE} "
            f"cells. {_VICTIM} is killed after {_FIRST_KILL_S:g} s, for {_DOWN_S:g} s."
        )

    @property
    def faults(self) -> list[Fault]:
        starts = (_FIRST_KILL_S + number * _KILL_INTERVAL_S for number in range(_KILLS))
        return [Fault("crash", start, start + _DOWN_S, nodes=(_VICTIM,)) for start in starts]

    @property
    def sensors_by_node(self) -> dict[str, Array]:
        return dict(zip(self.topology.names, self.sensors, strict=True))

    def write(self, directory: Path) -> Source:
        return write_dataset(Dataset(self.matrix, np.zeros(len(self.matrix))), directory)

    def readings(self, frame: int) -> Array:
        """A row for each node. The source lies between cells, so no x explains them exactly."""
        noise = _NOISE * np.random.default_rng(frame).standard_normal(self.sensors.shape[:2])
        return np.asarray(_strength(self.sensors, source_at(frame)) + noise)

    async def feed(self, configs: list[Config], notify: Callable[[str], None]) -> None:
        """For ever, each node by a link of its own, so that a dead one holds up no other."""
        loop, feeders = asyncio.get_running_loop(), [Feeder(c, None, notify) for c in configs]

        async def feed_one(number: int, feeder: Feeder, began_at: float) -> None:
            frame = 0
            while True:
                await asyncio.sleep(began_at + frame / _FRAMES_PER_S - loop.time())
                with contextlib.suppress(UnreachableError):
                    await feeder.feed(frame, self.readings(frame)[number])
                present = math.floor((loop.time() - began_at) * _FRAMES_PER_S)
                frame = present if present > frame + _STALE_FRAMES else frame + 1

        async with contextlib.AsyncExitStack() as stack:
            for feeder in feeders:
                await stack.enter_async_context(contextlib.aclosing(feeder))
                with contextlib.suppress(UnreachableError):
                    await feeder.connect()
            await asyncio.gather(*(feed_one(n, f, loop.time()) for n, f in enumerate(feeders)))


def make_field() -> SensorField:
    random, spacing = np.random.default_rng(0), SIDE / (_NODES_PER_SIDE * _SENSORS_PER_SIDE)
    corners = _grid(_NODES_PER_SIDE) * _SENSORS_PER_SIDE
    places = corners[:, None] + _grid(_SENSORS_PER_SIDE) + 0.5
    sensors = spacing * (places + random.uniform(-_JITTER, _JITTER, places.shape))
    matrix = _strength(sensors.reshape(-1, 1, 2), _grid(SIDE) + 0.5)
    topology = parse_topology(f"grid:{_NODES_PER_SIDE}x{_NODES_PER_SIDE}")
    return SensorField(topology, sensors, matrix)


def source_at(frame: int) -> Array:
    """On a figure of eight."""
    angle = 2 * math.pi * frame / _FRAMES_PER_LAP
    return np.array([SIDE * (0.5 + math.sin(2 * angle) / 3), SIDE * (0.5 + 0.4 * math.sin(angle))])


def located(x: Array) -> Array | None:
    """The centre of an estimate's mass."""
    return np.asarray(x @ (_grid(SIDE) + 0.5) / x.sum()) if x.any() else None


def _grid(side: int) -> Array:
    return np.indices((side, side)).reshape(2, -1).T


def _strength(sensors: Array, sources: Array) -> Array:
    return np.asarray(1 / (1 + ((sensors - sources) ** 2).sum(axis=-1) / _REACH**2))
