"""One end of a link: frames and the time go in, frames and events come out.

Two ends hold a *session*, named by a random id from each. Within it every message arrives once
and in order, whatever the wire drops, repeats or reorders. A restart or a long silence ends the
session, and both ends are told.
"""

from __future__ import annotations

import enum
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from dsrnode import limits
from dsrnode.link import frames
from dsrnode.link.codec import MalformedError
from dsrnode.link.pace import Pace, announces_large

_RETIRED_IDS = 32


class Change(enum.Enum):
    OPENED = enum.auto()
    CLOSED = enum.auto()


@dataclass(frozen=True)
class Timing:
    """All of a link's intervals, as fractions of the silence that ends a session."""

    silence_s: float = 10.0

    @property
    def large_chunk_s(self) -> float:
        """The silence allowed for an announced chunk: 256 KiB take 33 s at 64 kbit/s."""
        return self.silence_s * 4

    @property
    def handshake_s(self) -> float:
        """For a new connection's round trips, each of which may queue behind other traffic."""
        return self.silence_s * 3

    @property
    def heartbeat_s(self) -> float:
        return self.silence_s / 4

    @property
    def doubt_s(self) -> float:
        return self.silence_s / 5

    @property
    def late_s(self) -> float:
        """An answer that takes this long shows a wire too slow to meet `doubt_s`."""
        return self.silence_s / 10

    @property
    def retry_s(self) -> float:
        return self.silence_s / 20

    @property
    def ack_delay_s(self) -> float:
        return self.silence_s / 50


class _Chunk(NamedTuple):
    content: memoryview
    more: bool  # whether the message goes on
    sent_at: float


class _Session:
    def __init__(self, local_id: int, remote_id: int, now: float, timing: Timing) -> None:
        self.remote_id = remote_id
        self.tag = local_id ^ remote_id
        self.pace = Pace(timing.retry_s)
        self.queued: deque[memoryview] = deque()  # messages, or what is left of them
        self.in_flight: deque[_Chunk] = deque()
        self.previous_chunk_bytes = 0  # of the message that is being cut
        self.in_flight_bytes = 0
        self.backlog_bytes = 0  # queued and in flight
        self.sent = 0
        self.received = 0
        self.parts: list[bytes] = []
        self.parts_bytes = 0
        self.unacknowledged_frames = self.unacknowledged_bytes = 0
        self.asked_from = -1
        self.resends = self.peer_resends = 0
        self.resent_at = -math.inf
        self.heard_at = now
        self.slow_until = -math.inf
        self.expires_at = now + timing.silence_s
        self.status_at = now + timing.heartbeat_s
        self.probe_at = math.inf


class Link:
    def __init__(self, timing: Timing, new_id: Callable[[], int]) -> None:
        self.outgoing: list[bytes] = []  # for the owner to transmit and clear
        self.events: deque[bytes | Change] = deque()  # whole messages, and changes of state
        self._timing = timing
        self._new_id = new_id
        self._local_id = new_id()
        self._heard_id = 0
        self._echoed = (0, 0)  # the ids in our latest hello
        self._retired_ids: list[int] = []
        self._session: _Session | None = None
        self._hello_at = -math.inf

    @property
    def is_open(self) -> bool:
        return self._session is not None

    @property
    def backlog_bytes(self) -> int:
        return self._session.backlog_bytes if self._session else 0

    def deadline(self) -> float:
        """When `tick` next has something to do."""
        session = self._session
        if session is None:
            return self._hello_at
        return min(session.expires_at, session.status_at, session.probe_at)

    def send(self, message: bytes, now: float) -> None:
        """Queue a message. Outside a session it is dropped, as CLOSED has told the owner."""
        if len(message) > limits.MESSAGE_BYTES:
            raise frames.OversizedError(
                f"a message of {len(message):,} bytes is past the limit of {limits.MESSAGE_BYTES:,}"
            )
        session = self._session
        if session is None:
            return
        session.queued.append(memoryview(message))
        session.backlog_bytes += len(message)
        self._fill_window(session, now)

    def receive(self, frame: bytes, now: float) -> None:
        """Raises `MalformedError` for a frame that no correct peer sends."""
        kind, fields = frames.unpack(frame)
        if kind == frames.HELLO:
            self._receive_hello(now, *fields)
            return
        session = self._session
        if session is None or fields[0] != session.tag:
            return
        if fields[1] > session.sent:
            raise MalformedError("acknowledges frames that were never sent")
        if kind == frames.GOODBYE:
            self.reset(now)
            return
        is_late = self._is_late(session, kind, now)
        self._release(session, fields[1], now)
        if kind == frames.DATA:
            self._receive_data(session, now, *fields[2:])
        elif kind == frames.STATUS:
            self._receive_status(session, now, *fields[2:])
        elif fields[2] == session.resends:  # any other request is older than our last resend
            self._resend(session, now)
        awaits_large = session.parts and announces_large(len(session.parts[-1]))
        patience_s = self._timing.large_chunk_s if awaits_large else self._timing.silence_s
        session.heard_at, session.expires_at = now, now + patience_s
        if is_late:
            session.slow_until = session.expires_at
        self._fill_window(session, now)

    def tick(self, now: float) -> None:
        session = self._session
        if session is None:
            if now >= self._hello_at:
                self._emit_hello(now)
        elif now >= session.expires_at:
            self.reset(now)
        elif now >= session.probe_at:
            self._probe(session, now)
        elif now >= session.status_at:
            self._emit_status(session, now)

    def reconnected(self, now: float) -> None:
        """The wire works again, so find out at once what was lost."""
        self._emit_hello(now)
        if self._session:
            self._probe(self._session, now)

    def doubt(self, now: float) -> None:
        """The peer may be gone: end the session soon, unless it answers or the wire is slow."""
        if session := self._session:
            if now >= session.slow_until:
                session.expires_at = min(session.expires_at, now + self._timing.doubt_s)
            self._probe(session, now)

    def reset(self, now: float) -> None:
        """End the session. A fresh id keeps its late frames out of the next one."""
        if self._session:
            self._emit(self._session, now, frames.GOODBYE)
            self._session = None
            self.events.append(Change.CLOSED)
        self._local_id = self._new_id()
        self._retired_ids.clear()
        self._hello_at = now + self._timing.retry_s

    def _receive_hello(self, now: float, peer_id: int, echo: int, peer_is_open: bool) -> None:
        if peer_id in self._retired_ids:
            return
        self._heard_id = peer_id
        must_answer = not peer_is_open or echo != self._local_id
        # Only a hello that repeats our id can be an answer to this incarnation.
        if echo == self._local_id and not (self._session and self._session.remote_id == peer_id):
            if len(self._retired_ids) >= _RETIRED_IDS:
                self.reset(now)
                return
            if self._session:
                self._retired_ids.append(self._session.remote_id)
                self.events.append(Change.CLOSED)
            self._session = _Session(self._local_id, peer_id, now, self._timing)
            self.events.append(Change.OPENED)
            # When hellos cross, ours is on its way. If it is lost, the peer asks again.
            must_answer &= self._echoed != (self._local_id, peer_id)
        if must_answer:
            self._emit_hello(now)

    def _is_late(self, session: _Session, kind: int, now: float) -> bool:
        """Whether the frame that has just come shows that the wire is slow, either way."""
        if session.in_flight and now - session.in_flight[0].sent_at > self._timing.late_s:
            return True
        # The chunks of a message leave together; between messages the peer may be quiet.
        expected_s = 0.0 if session.parts else self._timing.heartbeat_s
        return kind == frames.DATA and now - session.heard_at > expected_s + self._timing.late_s

    def _receive_status(
        self, session: _Session, now: float, sent: int, resends: int, wants_status: bool
    ) -> None:
        session.peer_resends = resends
        if sent > session.received:
            self._ask_again(session, now)
        elif wants_status:
            self._emit_status(session, now)

    def _ask_again(self, session: _Session, now: float) -> None:
        session.asked_from = session.received
        self._emit(session, now, frames.RESEND, session.peer_resends)

    def _receive_data(
        self, session: _Session, now: float, number: int, chunk: bytes, more: bool
    ) -> None:
        if number < session.received:
            return
        if number > session.received:
            if session.asked_from != session.received:
                self._ask_again(session, now)
            return
        session.received += 1
        session.parts.append(chunk)
        session.parts_bytes += len(chunk)
        is_too_small = more and len(chunk) < limits.SMALLEST_CHUNK_BYTES
        if is_too_small or session.parts_bytes > limits.MESSAGE_BYTES:
            self.reset(now)
            raise frames.OversizedError("a message past the limit, or cut into too many chunks")
        if not more:
            self.events.append(b"".join(session.parts))
            session.parts, session.parts_bytes = [], 0
        session.unacknowledged_frames += 1
        session.unacknowledged_bytes += len(chunk)
        if (
            session.unacknowledged_frames > limits.WINDOW_FRAMES // 4
            or session.unacknowledged_bytes > limits.WINDOW_BYTES // 4
        ):
            self._emit_status(session, now)
        else:
            # Most acknowledgements ride on the data that answers this message.
            session.status_at = min(session.status_at, now + self._timing.ack_delay_s)

    def _release(self, session: _Session, acknowledged: int, now: float) -> None:
        newly = acknowledged - (session.sent - len(session.in_flight))
        if newly > 0:
            elapsed_s = now - session.in_flight[0].sent_at
            size = sum(len(session.in_flight.popleft().content) for _ in range(newly))
            session.in_flight_bytes -= size
            session.backlog_bytes -= size
            session.pace.observe(size, elapsed_s)
            session.probe_at = now + self._timing.retry_s
        if not session.in_flight:
            session.probe_at = math.inf

    def _fill_window(self, session: _Session, now: float) -> None:
        while (
            session.queued
            and session.in_flight_bytes < limits.WINDOW_BYTES
            and len(session.in_flight) < limits.WINDOW_FRAMES
        ):
            rest = session.queued.popleft()
            chunk = rest[: session.pace.chunk_bytes(session.previous_chunk_bytes)]
            more = len(chunk) < len(rest)
            if more:
                session.queued.appendleft(rest[len(chunk) :])
            session.previous_chunk_bytes = len(chunk) if more else 0
            self._emit(session, now, frames.DATA, session.sent, chunk, more)
            session.in_flight.append(_Chunk(chunk, more, now))
            session.in_flight_bytes += len(chunk)
            session.sent += 1
            session.probe_at = min(session.probe_at, now + self._timing.retry_s)

    def _resend(self, session: _Session, now: float) -> None:
        session.resends += 1
        session.resent_at = now
        for number, chunk in enumerate(session.in_flight, session.sent - len(session.in_flight)):
            self._emit(session, now, frames.DATA, number, chunk.content, chunk.more)
        # Only an answer to this, which travels behind the chunks, can bring about another resend.
        self._probe(session, now)

    def _probe(self, session: _Session, now: float) -> None:
        # Asking what is missing, instead of resending on a timer, never floods a slow wire.
        self._emit_status(session, now, wants_status=True)
        sent_at = max(session.in_flight[0].sent_at, session.resent_at) if session.in_flight else now
        # After so long the chunks are queued rather than lost, and probes would pile up behind.
        is_queued = now - sent_at > self._timing.silence_s
        session.probe_at = now + (self._timing.heartbeat_s if is_queued else self._timing.retry_s)

    def _emit_status(self, session: _Session, now: float, *, wants_status: bool = False) -> None:
        self._emit(session, now, frames.STATUS, session.sent, session.resends, wants_status)

    def _emit(self, session: _Session, now: float, kind: int, *fields: Any) -> None:
        self.outgoing.append(frames.pack(kind, session.tag, session.received, *fields))
        session.unacknowledged_frames = session.unacknowledged_bytes = 0
        session.status_at = now + self._timing.heartbeat_s

    def _emit_hello(self, now: float) -> None:
        is_open = self._session is not None and self._session.remote_id == self._heard_id
        self.outgoing.append(frames.pack(frames.HELLO, self._local_id, self._heard_id, is_open))
        self._echoed = self._local_id, self._heard_id
        self._hello_at = now + self._timing.retry_s
