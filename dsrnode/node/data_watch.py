"""Decides whether a job restarts, waits or is refused when this node's data changes under it."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass

from dsrnode.node.data_store import DataStore
from dsrnode.node.rollcall.agenda import is_standing
from dsrnode.problems.job import Job

# Enough for a site that saves A, b and the names one by one, twice during a long job. Any finite
# number is correct.
MOST_RESTARTS = 6


class DataChangedError(Exception):
    """The share that an attempt began with is no longer the node's data."""


@dataclass
class _Changes:
    """Those during one job."""

    job_id: str = ""
    restarts: int = 0
    version: str = ""  # of the share in the latest attempt
    differs_between_attempts: bool = False
    waits_until: float | None = None  # for data that cannot be read


class DataWatch:
    """Follows the job that the latest roll call chose."""

    def __init__(self, node_name: str, data: DataStore) -> None:
        self._node_name = node_name
        self._data = data
        self._changes = _Changes()

    @property
    def job_id(self) -> str:
        return self._changes.job_id

    @property
    def has_seen_attempt(self) -> bool:
        return bool(self._changes.version)

    @property
    def must_restart(self) -> bool:
        """Whether the data has changed under the attempt. In the end a copy in memory will do."""
        origin = self._data.origin
        return (origin.is_read_in_place or not self._is_out_of_restarts) and origin.has_changed()

    @property
    def waits_until(self) -> float | None:
        """While the job waits for this node's data to be mended: when it is refused instead."""
        return self._changes.waits_until if self._data.fault else None

    @property
    def trouble(self) -> str:
        """Why the job cannot use this node's data, in words that other nodes may see."""
        if self._data.fault:
            return f"{self._node_name} cannot read its data. Its log has the cause."
        if self._is_out_of_restarts and self._data.origin.is_read_in_place:
            return f"The files of {self._node_name} kept changing while the job ran."
        return ""

    def follow(self, job_id: str) -> None:
        if job_id != self.job_id:
            self._changes = _Changes(job_id)

    def forget(self, job_id: str) -> None:
        if job_id == self.job_id:
            self._changes = _Changes()

    def begin_attempt(self, version: str) -> None:
        changes = self._changes
        changes.differs_between_attempts |= changes.version not in ("", version)
        changes.version, changes.waits_until = version, None

    def begin_waiting(self, job: Job) -> None:
        if self._changes.waits_until is None:
            # A wait that is as long as the time limit is left for that limit to end.
            wait_s = job.wait_s if job.wait_s < job.timeout_s else 2 * job.timeout_s
            if job.wait is None and is_standing(self.job_id, job):
                wait_s = 2 * job.timeout_s
            self._changes.waits_until = asyncio.get_running_loop().time() + wait_s

    def count_restart(self) -> None:
        self._changes.restarts += 1

    def forgive_restarts(self) -> None:
        """A standing job has solved a frame since, so they did not keep it from its work."""
        self._changes.restarts = 0

    def notes(self) -> list[str]:
        """For the job's result."""
        if self._is_out_of_restarts and self._data.origin.has_changed():
            return [
                f"The files of {self._node_name} keep changing. This result is for them as they "
                "were when the job last started again."
            ]
        if self._changes.differs_between_attempts:
            return [f"The data of {self._node_name} changed during the job, which started again."]
        return []

    @property
    def _is_out_of_restarts(self) -> bool:
        return self._changes.restarts >= MOST_RESTARTS
