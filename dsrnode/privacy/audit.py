"""Reads a site's audit log back, job by job."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from dsrnode import files, limits
from dsrnode.collectives.aggregate import Term
from dsrnode.collectives.masked.network import NextWindows
from dsrnode.errors import InputError
from dsrnode.link.messages import Message
from dsrnode.privacy.audit_log import AUDIT_FORMAT, audit_files

_LARGEST_BYTES = 4 * limits.AUDIT_FILE_BYTES  # room for a copy in a wider encoding
TOTAL = "total over all sites"
ABOUT_TOTALS = (
    f"A {TOTAL} is what the masked parts add up to. It goes back down the tree without a mask, "
    "and is not this site's own part."
)


class _Line(msgspec.Struct, tag_field="event"):
    format: int
    time: str
    job: str


class _Begun(_Line, tag="job"):
    submitter: str | None
    submitted_at: str | None
    options: dict[str, bool | int | float | str]


class _Decided(_Line, tag="decision"):
    decision: str
    reason: str
    data_version: str


class _Sent(_Line, tag="sent"):
    quantity: str
    to: str
    masked: bool
    messages: int
    bytes: int


class _Ended(_Line, tag="end"):
    status: str
    reason: str


class Decision(msgspec.Struct):
    time: str
    decision: str
    reason: str
    data_version: str


class Sent(msgspec.Struct):
    quantity: str
    to: str
    masked: bool
    messages: int = 0
    bytes: int = 0


class AuditedJob(msgspec.Struct):
    id: str
    time: str  # when this site first heard of it
    submitter: str | None = None
    submitted_at: str | None = None
    options: dict[str, bool | int | float | str] | None = None  # None if rotation has taken them
    decisions: list[Decision] = []
    sent: list[Sent] = []
    status: str | None = None  # None if it has not ended, or if the node was killed
    reason: str = ""


class Audit(NamedTuple):
    jobs: list[AuditedJob]  # oldest first
    damaged: list[str]  # the places of lines that could not be read


def read_audit(state_dir: Path) -> Audit:
    audit = Audit([], [])
    latest: dict[str, AuditedJob] = {}  # by id; that of a configured job comes again with each run
    routes: dict[tuple[int, str, str, bool], Sent] = {}
    for line in _lines(state_dir, audit.damaged):
        if isinstance(line, _Begun) or line.job not in latest:
            latest[line.job] = AuditedJob(line.job, line.time)
            audit.jobs.append(latest[line.job])
        job = latest[line.job]
        match line:
            case _Begun():
                job.submitter, job.submitted_at = line.submitter, line.submitted_at
                job.options = line.options
            case _Decided():
                job.decisions.append(
                    Decision(line.time, line.decision, line.reason, line.data_version)
                )
            case _Sent():
                key = id(job), line.quantity, line.to, line.masked
                if key not in routes:
                    routes[key] = Sent(line.quantity, line.to, line.masked)
                    job.sent.append(routes[key])
                routes[key].messages += line.messages
                routes[key].bytes += line.bytes
            case _Ended():
                job.status, job.reason = line.status, line.reason
    return audit


def totals_sent(job: AuditedJob, kinds: Iterable[type[Message]]) -> list[Sent]:
    """In a masked job, the sums that this site passed down the tree once their masks had cancelled.

    Only children get `NextWindows`, so a term that went up without its mask is not among these.
    """
    children = {sent.to for sent in job.sent if sent.quantity == NextWindows.__name__}
    sums = {kind.__name__ for kind in kinds if issubclass(kind, Term) and not kind.holds_no_data}
    return [it for it in job.sent if not it.masked and it.to in children and it.quantity in sums]


def as_total(meaning: str) -> str:
    """A term's meaning speaks of one node's part."""
    return f"The {TOTAL} of what each sent under masks. One site's part: {meaning}"


def _lines(state_dir: Path, damaged: list[str]) -> Iterator[_Line]:
    decoder: Any = msgspec.json.Decoder(_Begun | _Decided | _Sent | _Ended)
    for path in filter(Path.exists, reversed(audit_files(state_dir))):
        for number, line in enumerate(_text_of(path).split("\n"), 1):
            if not line.strip():
                continue
            try:
                _check_format(msgspec.json.decode(line, type=_Stamp).format, path)
                yield decoder.decode(line)
            except (msgspec.DecodeError, RecursionError):
                damaged.append(f"{path}, line {number}")


def _text_of(path: Path) -> str:
    """A power cut can leave zeros in a file, and they must not hide its other lines."""
    raw = files.read_bytes(path, _LARGEST_BYTES)
    return raw.decode(errors="replace") if raw.startswith(b'{"') else files.decode_text(raw, path)


class _Stamp(msgspec.Struct):
    format: int


def _check_format(version: int, path: Path) -> None:
    if version != AUDIT_FORMAT:
        raise InputError(
            f"{path}: has format {version}, and this release reads format {AUDIT_FORMAT}. "
            "Upgrade dsrnode."
        )
