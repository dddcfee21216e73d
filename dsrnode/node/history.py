"""The jobs that have ended, whichever node they were given to."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from dsrnode import limits
from dsrnode.errors import InputError
from dsrnode.node.job_queue import Outcome
from dsrnode.node.submission import JobOrigin
from dsrnode.privacy.audit_log import AuditLog
from dsrnode.problems.result import Result

_BULKY_FIELDS = ("details", "columns", "per_node")


class JobHistory:
    def __init__(self, on_result: Callable[[Result], None], audit: AuditLog | None) -> None:
        self.summaries: deque[dict[str, Any]] = deque(maxlen=limits.REMEMBERED_JOBS)
        self.counts: Counter[str] = Counter()  # by status
        self.last_result: Result | None = None
        self._on_result = on_result
        self._audit = audit

    def add(self, job_id: str, outcome: Outcome, origin: JobOrigin) -> None:
        if self._audit and isinstance(outcome, InputError):
            self._audit.note_end(job_id, "refused", str(outcome))
        elif self._audit and isinstance(outcome, Result):
            self._audit.note_end(job_id, outcome.status, outcome.reason)
        if isinstance(outcome, InputError):
            self.counts["refused"] += 1
            self.summaries.append(
                {"id": job_id, **origin, "status": "refused", "reason": str(outcome)}
            )
            return
        self.counts[outcome.status] += 1
        fields = {key: item for key, item in outcome.to_dict().items() if key not in _BULKY_FIELDS}
        self.summaries.append({"id": job_id, **origin, **fields})
        self.last_result = outcome
        self._on_result(outcome)
