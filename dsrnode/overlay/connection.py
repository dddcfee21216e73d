"""A link's state machine, driven by the event loop's clock and carrying decoded values."""

from __future__ import annotations

import asyncio
import logging
import math
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from dsrnode import limits
from dsrnode.link import frames
from dsrnode.link.codec import MalformedError, decode
from dsrnode.link.machine import Change, Link, Timing

_LINK_IDS = 2**32  # 0 stands for an id that has not been heard yet


@dataclass
class Traffic:
    """What a node has sent, and what it has refused, by cause."""

    messages: int = 0
    values: int = 0
    bytes_sent: int = 0
    dropped: Counter[str] = field(default_factory=Counter)

    def totals(self) -> tuple[int, int, int]:
        return self.messages, self.values, self.bytes_sent


class ConnectionListener(Protocol):
    def link_opened(self, peer: str) -> None: ...

    def link_closed(self, peer: str) -> None: ...

    def message_received(self, peer: str, value: Any, size_bytes: int) -> None:
        """May raise `MalformedError`."""


class Connection:
    """The link to one peer. It sends frames by `transmit`, and tells `listener` what happens."""

    def __init__(
        self,
        peer: str,
        transmit: Callable[[str, bytes], None],
        listener: ConnectionListener,
        timing: Timing,
        randomness: random.Random,
        traffic: Traffic,
        log: logging.LoggerAdapter[logging.Logger] | None = None,
    ) -> None:
        self.peer = peer
        self.bytes_sent = 0
        self.complaint = ""  # what is wrong with the peer's frames, if anything
        self.on_payload: Callable[[bytes], None] = lambda payload: None  # of each whole message
        self._transmit = transmit
        self._listener = listener
        self._traffic = traffic
        self._log = log
        self._link = Link(timing, lambda: randomness.randrange(1, _LINK_IDS))
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._progress = asyncio.Event()
        self._ended = False

    @property
    def is_open(self) -> bool:
        return self._link.is_open

    @property
    def is_congested(self) -> bool:
        return self._link.backlog_bytes > limits.SEND_QUEUE_BYTES

    def send(self, payload: bytes, values: int = 0) -> None:
        """Never waits. `values` is how many numbers the payload holds, for the counts."""
        self._traffic.messages += 1
        self._traffic.values += values
        self._link.send(payload, self._loop.time())
        self._flush()

    async def drain(self, down_to_bytes: int = limits.SEND_QUEUE_BYTES) -> None:
        """Wait until the peer has acknowledged all but this much."""
        while self._link.backlog_bytes > down_to_bytes:
            self._progress.clear()
            await self._progress.wait()

    def frame_received(self, frame: bytes) -> None:
        if self._ended:
            return
        try:
            self._link.receive(frame, self._loop.time())
        except MalformedError as error:
            self._count_refusal(error)
        self._deliver()

    def reconnected(self) -> None:
        """The wire is back, and may have lost frames meanwhile."""
        self._link.reconnected(self._loop.time())
        self._flush()

    def doubt(self) -> None:
        """The peer may be gone, so close the link unless it answers soon."""
        self._link.doubt(self._loop.time())
        self._flush()

    def end(self, *, say_goodbye: bool = True) -> None:
        self._link.reset(self._loop.time())
        if say_goodbye:
            self._flush()
        self._ended = True
        self._progress.set()
        if self._timer:
            self._timer.cancel()

    def _tick(self) -> None:
        # The loop may call a little early, and the link would then find nothing due.
        now = max(self._loop.time(), self._timer_at)
        self._timer_at = math.inf
        self._link.tick(now)
        self._deliver()

    def _deliver(self) -> None:
        self._flush()
        self._progress.set()
        events = self._link.events
        while events and not self._ended:
            event = events.popleft()
            if event is Change.OPENED:
                self.complaint = ""
                self._listener.link_opened(self.peer)
            elif event is Change.CLOSED:
                self._listener.link_closed(self.peer)
            else:
                self._deliver_message(event)

    def _deliver_message(self, payload: bytes) -> None:
        self.on_payload(payload)
        try:
            self._listener.message_received(self.peer, decode(payload), len(payload))
        except MalformedError as error:
            # Someone may be waiting for that message; ending the session makes them start again.
            self._count_refusal(error)
            if self._log:
                self._log.error("dropped a malformed message from %s: %s", self.peer, error)
            self._link.reset(self._loop.time())
            self._flush()

    def _count_refusal(self, error: MalformedError) -> None:
        if isinstance(error, frames.VersionError):
            self.complaint = f"{error}; install the same release on both"
        kinds = {frames.VersionError: "wrong_version", frames.OversizedError: "oversized"}
        self._traffic.dropped[kinds.get(type(error), "malformed")] += 1

    def _flush(self) -> None:
        outgoing, self._link.outgoing = self._link.outgoing, []
        if self._ended:
            return
        for frame in outgoing:
            self.bytes_sent += len(frame)
            self._traffic.bytes_sent += len(frame)
            self._transmit(self.peer, frame)
        deadline = self._link.deadline()
        # A timer that fires too soon just sets the next one, which is cheaper than moving it.
        if deadline < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = deadline
            self._timer = self._loop.call_at(deadline, self._tick)
