"""A standing lasso on nine real nodes, against a job for each frame"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import os
import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import dsrnode
from benchmarks.report import table
from benchmarks.speed.bench import DSRNODE, MB, Bench, ratio, run_command
from dsrnode.cluster.background import serving_nodes
from dsrnode.cluster.threads import thread_variables, threads_per_node
from dsrnode.config.node_file import Config
from dsrnode.daemon import client, tracking_client
from dsrnode.data.source import Source
from dsrnode.data.split import even_spans
from dsrnode.problems.job import Job
from dsrnode.topology import parse_topology

ROWS, COLUMNS, NONZEROS, NODES = 513, 1000, 40, 9
DRIFT, NOISE, LAMBDA = 0.05, 0.01, 0.03
TIMED_FRAMES, TIMED_JOBS, LONG_FRAMES = 500, 5, 20_000
MATRIX = np.random.default_rng(0).standard_normal((ROWS, COLUMNS)) / np.sqrt(ROWS)


@dataclass
class Tracked:
    seconds: float = 0.0  # from the submission to the last estimate
    frames: int = 0
    rounds: int = 0
    bytes_sent: int = 0
    largest_gap: float = 0.0
    first_xs: list[Any] = field(default_factory=list)
    memory_bytes: dict[int, list[int]] = field(default_factory=dict)  # of each node, by frame


def frames() -> Iterator[Any]:
    """In each, the nonzeros drift and one of them moves."""
    random, x = np.random.default_rng(1), np.zeros(COLUMNS)
    x[random.choice(COLUMNS, NONZEROS, replace=False)] = random.standard_normal(NONZEROS)
    while True:
        x *= 1 + DRIFT * random.standard_normal(COLUMNS)
        x[random.choice(np.flatnonzero(x))] = 0
        x[random.choice(np.flatnonzero(x == 0))] = random.standard_normal()
        yield MATRIX @ x + NOISE * random.standard_normal(ROWS)


@contextlib.contextmanager
def network() -> Iterator[list[Config]]:
    with (
        mock.patch.dict(os.environ, thread_variables(threads_per_node(NODES))),  # as `up` sets
        tempfile.TemporaryDirectory(prefix="dsrnode-benchmark-") as name,
    ):
        source = Source(Path(name) / "A.npy", Path(name) / "b.npy")
        np.save(source.matrix, MATRIX)
        np.save(source.measurements, next(frames()))
        with serving_nodes(Path(name), "bench", source, parse_topology(f"ring:{NODES}")) as configs:
            assert dsrnode.connect(configs[0].path, problem="lasso", lambda_=LAMBDA).ok
            yield configs


async def track(configs: list[Config], count: int, sampled: tuple[int, ...] = ()) -> Tracked:
    """Frames go in as `dsrnode feed --no-skip` gives them, and come out as `submit` gets them."""
    run, is_done, began_at = Tracked(), asyncio.Event(), time.perf_counter()

    def note(result: dsrnode.Result) -> None:
        assert (result.status, result.frame) == ("optimal", run.frames)
        run.frames, run.rounds = run.frames + 1, run.rounds + result.rounds
        run.bytes_sent += result.bytes_sent
        run.largest_gap = max(run.largest_gap, result.gap)
        if run.frames <= TIMED_JOBS:
            run.first_xs.append(result.x)
        if run.frames in sampled:
            run.memory_bytes[run.frames] = [*map(_resident_bytes, _nodes_pids())]
        if run.frames == count:
            run.seconds = time.perf_counter() - began_at
            is_done.set()

    job = Job(problem="lasso", lambda_=LAMBDA, track=True)
    feeders = [tracking_client.Feeder(config, None, print) for config in configs]
    spans = [slice(*span) for span in even_spans(ROWS, NODES)]
    async with asyncio.TaskGroup() as group:
        group.create_task(tracking_client.follow(configs[0], None, note, print, job))
        for number, b in enumerate(itertools.islice(frames(), count)):
            pairs = zip(feeders, spans, strict=True)
            await asyncio.gather(*(f.feed(number, b[rows], may_skip=False) for f, rows in pairs))
        await is_done.wait()
        await client.cancel(configs[0])
    for feeder in feeders:
        await feeder.aclose()
    return run


def submit_each(config: Config, count: int, *, replaces_b: bool) -> tuple[float, list[Any]]:
    """Seconds a job, and each x. Unless it `replaces_b`, the nodes have nothing to read again."""
    path, xs, began_at = config.source.measurements, [], time.perf_counter()
    out, flags = path.with_name("x.npy"), ["--problem", "lasso", "--lambda", LAMBDA]
    for b in itertools.islice(frames(), count):
        if replaces_b:
            np.save(path.with_name("next.npy"), b)
            path.with_name("next.npy").replace(path)
        run_command([*DSRNODE, "submit", "--config", config.path, *flags, "--out", out])
        xs.append(np.load(out))
    return (time.perf_counter() - began_at) / count, xs


def connect_each(config: Config, count: int) -> float:
    began_at = time.perf_counter()
    for _ in range(count):
        assert dsrnode.connect(config.path, problem="lasso", lambda_=LAMBDA).ok
    return (time.perf_counter() - began_at) / count


def rates(bench: Bench) -> str:
    count, jobs = (20, 1) if bench.quick else (TIMED_FRAMES, TIMED_JOBS)
    seconds: dict[str, list[float]] = {}
    with network() as configs:
        for _ in range(bench.repeats):
            tracked = asyncio.run(track(configs, count))
            submit_s, xs = submit_each(configs[0], jobs, replaces_b=True)
            for way, each_s in {
                "One standing job": tracked.seconds / count,
                "A new b.npy and `dsrnode submit`": submit_s,
                "`dsrnode submit`, with b unchanged": submit_each(
                    configs[0], jobs, replaces_b=False
                )[0],
                "`dsrnode.connect`, with b unchanged": connect_each(configs[0], 4 * jobs),
            }.items():
                seconds.setdefault(way, []).append(each_s)
    medians = {way: statistics.median(each) for way, each in seconds.items()}
    ours = medians["One standing job"]
    rows = [[way, f"{1 / each:.1f}", ratio(each, ours)] for way, each in medians.items()]
    difference = max(np.abs(x - y).max() for x, y in zip(xs, tracked.first_xs, strict=False))
    return (
        f"{table(('Each frame by', 'Frames a second', 'The standing job is faster by'), rows)}\n\n"
        f"{tracked.rounds / count:.2f} rounds a frame over {count} frames, with the first. "
        f"No entry of x differs from that of a separate job by more than {difference:.0e}."
    )


def memory(bench: Bench) -> str:
    count = 40 if bench.quick else LONG_FRAMES
    sampled = tuple(count // part for part in (20, 4, 2, 1))
    with network() as configs:
        run = asyncio.run(track(configs, count, sampled))
    rows = [
        [f"{frame:,}", f"{max(sizes) / MB:.1f}", f"{sum(sizes) / MB:.1f}"]
        for frame, sizes in run.memory_bytes.items()
    ]
    return (
        f"{table(('After frame', 'Largest node, MB resident', 'All nine, MB'), rows)}\n\n"
        f"{run.rounds / count:.3f} rounds and {run.bytes_sent / count / 1000:.0f} kB a frame, and "
        f"no gap above {run.largest_gap:.0e}."
    )


def _nodes_pids() -> list[int]:
    """The children of this process's one child, the supervisor."""

    def children(pid: int) -> list[int]:
        lists = Path(f"/proc/{pid}/task").glob("*/children")
        return [int(child) for each in lists for child in each.read_text().split()]

    pids = [pid for child in children(os.getpid()) for pid in children(child)]
    assert len(pids) == NODES
    return pids


def _resident_bytes(pid: int) -> int:
    return 1024 * int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def run(bench: Bench) -> str:
    return f"{rates(bench)}\n\n{memory(bench)}"
