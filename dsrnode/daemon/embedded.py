"""`dsrnode.Node`: a node inside the user's own asyncio program. docs/python.md is its manual."""

from __future__ import annotations

import asyncio
import contextlib
import os
from collections import deque
from collections.abc import AsyncIterator
from operator import length_hint
from pathlib import Path
from typing import Any, Self

import numpy as np

from dsrnode import limits
from dsrnode.config.job_options import job_of_keywords
from dsrnode.config.node_file import read_config
from dsrnode.daemon.process import Daemon, Extras
from dsrnode.data.leeway import Leeway
from dsrnode.data.load import dataset_from_arrays
from dsrnode.errors import InputError
from dsrnode.node import node as inner
from dsrnode.node.job_queue import Outcome
from dsrnode.node.states import State
from dsrnode.node.tracking.standing import Follower
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result

_LOADING_POLL_S = 0.01


class Node:
    """Runs the node of a config for as long as an `async with` block does.

    With `A`, and perhaps `b`, the node holds those in place of the config's [data].
    """

    def __init__(self, config: str | os.PathLike[str], A: Any = None, b: Any = None) -> None:
        self._config = read_config(Path(config))
        if self._config.job:
            raise InputError(
                f"{self._config.path}: has a [job], and such a node leaves when that is done. "
                "Remove the table, and call solve or track."
            )
        if A is None and b is not None:
            raise InputError("b needs its A. Give both, or neither to use the config's [data].")
        self._share = None
        if A is not None:
            rows = A.shape[:1] if hasattr(A, "shape") else length_hint(A)
            dataset = dataset_from_arrays(A, np.zeros(rows) if b is None else b, Leeway.of(None))
            self._share = dataset.share(self._config.partition, self._config.source.first_column)
        self._daemon: Daemon | None = None

    async def __aenter__(self) -> Self:
        daemon = Daemon(self._config, Extras(self._share))
        running = asyncio.create_task(daemon.run())
        try:
            while daemon.node.state is State.LOADING and not running.done():
                await asyncio.wait([running], timeout=_LOADING_POLL_S)
            if daemon.node.finished.is_set() or running.done():
                await running
        except asyncio.CancelledError:
            running.cancel()
            raise
        self._daemon, self._running = daemon, running
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._node.stop(f"{self._config.identity.name} was stopped by its program.")
        self._daemon = None
        await self._running

    async def solve(self, **options: Any) -> Result:
        """Give the network a job, and wait for its result. Cancelling this cancels the job."""
        job = self._job(options)
        if job.track:
            raise InputError("solve waits for one result. For frame after frame, call track.")
        outcomes: asyncio.Queue[Outcome] = asyncio.Queue()
        node = self._node
        job_id = node.submit(job, outcomes.put_nowait)
        try:
            outcome = await outcomes.get()
        except asyncio.CancelledError:
            with contextlib.suppress(InputError):  # it has just ended
                node.cancel(job_id)
            raise
        if isinstance(outcome, InputError):
            raise outcome
        return outcome

    def track(self, **options: Any) -> AsyncIterator[Result]:
        """Give the network a standing job, and `follow` it. It stands until it is cancelled."""
        job = self._job(options | {"track": True})
        return _Estimates(self._node, self._node.submit(job, deliver=lambda outcome: None))

    def follow(self) -> AsyncIterator[Result]:
        """The result of each frame of the standing job, or of the next one, until that ends."""
        return _Estimates(self._node, None)

    async def feed(
        self, frame: int, readings: Any, rows: Any = None, *, may_skip: bool = True
    ) -> bool:
        """Give this node a frame's readings, with NaN for any that is missing.

        They are of the node's own rows, or else of `rows`. Without `may_skip`, this waits while
        the queue is full. It returns False if the job has already gone past that frame.
        """
        while self._node.standing.readings.is_full and not may_skip:
            await self._node.standing.readings.changed()
        is_in_time = self._node.feed(frame, readings, rows)
        await asyncio.sleep(0)  # or a loop that only feeds would starve the node
        return is_in_time

    async def cancel(self) -> None:
        """End the standing job at every node."""
        if (standing := self._node.jobs.queue.standing) is None:
            raise InputError(f"No job stands at {self._config.identity.name}.")
        estimates = _Estimates(self._node, standing.id)
        self._node.cancel(standing.id)
        async for _ in estimates:  # until it has ended, so that the next one can be given
            pass

    @property
    def _node(self) -> inner.Node:
        if self._daemon is None:
            raise InputError("The node is not running. Use it inside `async with`.")
        return self._daemon.node

    def _job(self, options: dict[str, Any]) -> Job:
        if callable(options.get("loss")):
            raise InputError("A function cannot be sent to other nodes. Name it in [data] loss.")
        return job_of_keywords(options, self._config.partition)


class _Estimates:
    """It keeps the latest few from the moment that it is made, so a slow reader misses some."""

    def __init__(self, node: inner.Node, job_id: str | None) -> None:
        self._unread: deque[Result] = deque(maxlen=limits.QUEUED_FRAMES)
        self._ending: list[Outcome] = []
        self._news = asyncio.Event()
        unread, ending, news = self._unread, self._ending, self._news

        # The node holds these two, so they must not hold `self`.
        def take(result: Result) -> None:
            unread.append(result)
            news.set()

        def end(outcome: Outcome) -> None:
            ending.append(outcome)
            news.set()

        self._followers = node.standing.followers
        self._follower = Follower(job_id, take, on_notice=lambda text: None, on_end=end)
        node.follow(self._follower)

    def __del__(self) -> None:
        self._followers.discard(self._follower)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Result:
        while not (self._unread or self._ending):
            self._news.clear()
            await self._news.wait()
        if self._unread:
            return self._unread.popleft()
        if isinstance(self._ending[0], InputError):
            raise self._ending[0]
        raise StopAsyncIteration
