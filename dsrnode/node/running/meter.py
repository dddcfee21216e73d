"""Counts the time and the traffic that a job costs this node."""

from __future__ import annotations

import asyncio
from typing import NamedTuple

from dsrnode.overlay.connection import Traffic


class Sent(NamedTuple):
    """Its fields have the names of a result's."""

    messages: int
    values: int
    bytes_sent: int


class Meter:
    """Runs from the end of one job to the end of the next, so elections and faults count too."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._loop = asyncio.get_running_loop()
        self._started_at = self._loop.time()
        self._sent_before = traffic.totals()
        self._is_paused = False

    def sent(self) -> Sent:
        pairs = zip(self._traffic.totals(), self._sent_before, strict=True)
        return Sent._make(now - before for now, before in pairs)

    def take_sent(self) -> Sent:
        """For a standing job, whose traffic must not count for the job that comes between."""
        sent = self.sent()
        self.reset()
        return sent

    def elapsed_s(self, not_before: float = 0.0) -> float:
        return self._loop.time() - max(self._started_at, not_before)

    def start_clock(self) -> None:
        self._started_at = self._loop.time()

    def leave_out_time_before(self, moment: float) -> None:
        self._started_at = max(self._started_at, moment)

    def pause(self) -> None:
        """The network is idle, and its heartbeats are no job's traffic."""
        self._is_paused = True

    def resume(self) -> None:
        if self._is_paused:
            self._is_paused, self._sent_before = False, self._traffic.totals()

    def reset(self) -> None:
        self.start_clock()
        self._sent_before = self._traffic.totals()
