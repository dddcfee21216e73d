"""The sites and the data that each masked job began with.

A second sum over other sites, or over changed data, would differ from the first by just what has
changed, and so give that away. A node therefore notes both before its first masked sum, on disk
too, and takes no further part in that job once either differs.
"""

from __future__ import annotations

import logging
import time

import msgspec

from dsrnode.errors import InputError
from dsrnode.node.checkpoints.saved_state import key_of
from dsrnode.node.checkpoints.stores import CheckpointStore
from dsrnode.node.digests import digest_of_texts
from dsrnode.problems.job import Job

_FORMAT = 1
_JOBS_KEPT = 8  # a job that has begun goes first, so few are ever unfinished at once


class Pin(msgspec.Struct, frozen=True):
    sites: int  # a checksum of their names
    data_version: str  # of this node's share
    until_s: float  # by the wall clock. The job's time limit has ended it by then


class _Saved(msgspec.Struct):
    format: int
    pins: dict[str, Pin]


def pin_key(job_id: str, job: Job) -> str:
    """All configured jobs have the same id."""
    return f"{job_id} {digest_of_texts(key_of(job))}"


class Pins:
    def __init__(self, store: CheckpointStore, log: logging.LoggerAdapter[logging.Logger]) -> None:
        self._store, self._log = store, log
        self._unfinished: dict[str, Pin] = {}
        self._last_finished: dict[str, Pin] = {}  # a configured job runs again for a late node

    def recall(self) -> None:
        if not self._store.holds_something():
            return
        try:
            saved = msgspec.json.decode(self._store.read(), type=_Saved)
        except (InputError, msgspec.DecodeError) as error:
            self._log.warning("the note of unfinished masked jobs cannot be read: %s", error)
            return
        self._unfinished = {
            key: pin for key, pin in saved.pins.items() if time.time() < pin.until_s
        }

    def get(self, key: str) -> Pin | None:
        return self._unfinished.get(key) or self._last_finished.get(key)

    def sites(self) -> dict[str, int]:
        """By job, for the roll call."""
        return {key: pin.sites for key, pin in self._unfinished.items()}

    def keep(self, key: str, job: Job, sites: int, data_version: str) -> None:
        if self.get(key) is None:
            pin = Pin(sites, data_version, time.time() + job.timeout_s)
            self._unfinished = dict([*self._unfinished.items(), (key, pin)][-_JOBS_KEPT:])
            self._save()

    def release(self, key: str) -> None:
        """The network has ended the job."""
        if pin := self._unfinished.pop(key, None):
            self._last_finished = {key: pin}
            self._save()

    def _save(self) -> None:
        try:
            if self._unfinished:
                self._store.write(msgspec.json.encode(_Saved(_FORMAT, self._unfinished)))
            else:
                self._store.clear()
        except InputError as error:  # it still holds until this node restarts
            self._log.warning("%s", error)
