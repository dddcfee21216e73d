"""Writes a site's audit log: one JSON object to a line, only ever appended to.

A job's lines come in this order: `job`, any `decision`, its `sent` lines, and `end`. The first
message of each kind to each neighbour is written down before it leaves. Later ones are added up,
and written now and then.
"""

from __future__ import annotations

import datetime
import json
import logging
import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dsrnode import limits
from dsrnode.collectives.aggregate import MaskedTerm
from dsrnode.config.network_file import TIME_FORMAT
from dsrnode.link.codec import count_numbers
from dsrnode.link.messages import Message

AUDIT_FORMAT = 1
# A crash loses the counts of one interval at most. It grows with a job's age, so that one which
# stands for months does not push all else out of the log.
_SHORTEST_INTERVAL_S, _LONGEST_INTERVAL_S, _INTERVAL_PER_AGE = 10.0, 3600.0, 0.1


def audit_files(state_dir: Path) -> list[Path]:
    """The one that is being written, and then ever older ones."""
    older = (state_dir / f"audit.{number}.jsonl" for number in range(1, limits.AUDIT_FILES))
    return [state_dir / "audit.jsonl", *older]


class _Route(NamedTuple):
    quantity: str
    to: str
    masked: bool


class AuditLog:
    def __init__(self, state_dir: Path, log: logging.LoggerAdapter[logging.Logger]) -> None:
        self.has_fault = False  # whether the latest line could not be written
        self._files = audit_files(state_dir)
        self._log = log
        self._job_id = ""  # that the present session is about, once that is known
        self._begun = ""  # the job whose first line was written last
        self._written: set[_Route] = set()  # for that job
        self._messages: Counter[_Route] = Counter()
        self._bytes: Counter[_Route] = Counter()
        self._begun_at = self._write_at = time.monotonic()

    def begin_session(self) -> None:
        """A roll call begins. It counts for the job that it turns out to be about, if any."""
        self.flush()
        self._job_id = ""

    def follow(self, job_id: str, origin: Mapping[str, Any]) -> None:
        self._job_id = job_id
        if job_id != self._begun:
            self._begun, self._begun_at, self._written = job_id, time.monotonic(), set()
            self._append([{"event": "job", "job": job_id, **origin}])
        self.flush()

    def note_decision(self, job_id: str, decision: str, reason: str, data_version: str) -> None:
        fields = {"decision": decision, "reason": reason, "data_version": data_version}
        self._append([{"event": "decision", "job": job_id, **fields}])

    def note_sent(self, peers: Sequence[str], messages: Sequence[Message], size_bytes: int) -> None:
        """Messages that travel together share their bytes, by how many numbers each holds."""
        sizes = [count_numbers(message) + 1 for message in messages]
        for message, size in zip(messages, sizes, strict=True):
            name = message.quantity if isinstance(message, MaskedTerm) else type(message).__name__
            for peer in peers:
                route = _Route(name, peer, isinstance(message, MaskedTerm))
                self._messages[route] += 1
                self._bytes[route] += size_bytes * size // sum(sizes)
        has_news = not self._written.issuperset(self._messages)
        if self._job_id and (has_news or time.monotonic() > self._write_at):
            self.flush()

    def note_end(self, job_id: str, status: str, reason: str) -> None:
        """Of a job that this node has followed. One that no roll call was about has no lines."""
        if job_id == self._begun:
            self.flush()
            self._append([{"event": "end", "job": job_id, "status": status, "reason": reason}])

    def flush(self) -> None:
        if self._job_id and self._messages:
            head = {"event": "sent", "job": self._job_id}
            self._append(
                [
                    head | route._asdict() | {"messages": count, "bytes": self._bytes[route]}
                    for route, count in self._messages.items()
                ]
            )
            self._written.update(self._messages)
        self._messages, self._bytes = Counter(), Counter()
        now = time.monotonic()
        interval_s = max(_SHORTEST_INTERVAL_S, _INTERVAL_PER_AGE * (now - self._begun_at))
        self._write_at = now + min(interval_s, _LONGEST_INTERVAL_S)

    def _append(self, events: list[dict[str, Any]]) -> None:
        now = datetime.datetime.now(datetime.UTC).strftime(TIME_FORMAT)
        lines = (json.dumps({"format": AUDIT_FORMAT, "time": now, **event}) for event in events)
        try:
            self._write("".join(f"{line}\n" for line in lines).encode())
        except OSError as error:
            if not self.has_fault:
                self._log.error("%s: cannot be written: %s", self._files[0], error.strerror)
            self.has_fault = True
        else:
            self.has_fault = False

    def _write(self, content: bytes) -> None:
        path = self._files[0]
        if path.is_file() and path.stat().st_size + len(content) > limits.AUDIT_FILE_BYTES:
            for newer, older in reversed(list(zip(self._files, self._files[1:], strict=False))):
                if newer.exists():
                    newer.replace(older)
        with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            if file.tell():
                file.seek(-1, os.SEEK_END)
                content = content if file.read(1) == b"\n" else b"\n" + content  # after a crash
            file.write(content)
