"""What one job has met of changes to this node's data, and how many more it will bear."""

from __future__ import annotations

from dataclasses import dataclass

# Enough for a site that saves A, b and the names one by one, twice during a long job.
MOST_RESTARTS = 6


class DataChangedError(Exception):
    """The share that an attempt began with is no longer the node's data."""


@dataclass
class DataWatch:
    job_id: str = ""
    restarts: int = 0
    version: str = ""  # of the share in the latest attempt
    has_changed: bool = False  # between two attempts
    waits_until: float | None = None  # for data that cannot be read

    @property
    def is_exhausted(self) -> bool:
        return self.restarts >= MOST_RESTARTS

    def begin_attempt(self, version: str) -> None:
        self.has_changed |= self.version not in ("", version)
        self.version, self.waits_until = version, None
