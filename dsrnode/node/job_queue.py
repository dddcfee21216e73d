"""The jobs that were given to this node and have no outcome yet."""

from __future__ import annotations

import asyncio
import itertools
import random
import time
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from dsrnode import limits
from dsrnode.errors import InputError
from dsrnode.node.rollcall.agenda import CONFIGURED, Proposal, is_standing
from dsrnode.node.submission import Submission
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result

Outcome: TypeAlias = Result | InputError

# How the reasons begin for which a user ends a job.
CANCELLED, TIME_LIMIT = "Cancelled at", "The time limit of"

_ID_DIGITS = 12  # hexadecimal. Nodes draw ids without asking each other, so they must not collide


def is_answer(outcome: Outcome | None) -> bool:
    return isinstance(outcome, Result) and outcome.ok


@dataclass(eq=False)
class QueuedJob:
    id: str
    job: Job
    deliver: Callable[[Outcome], None]  # for a configured job, again if it has to be run again
    arrived_at: float
    epoch: int  # with the serial, its place in the network's queue
    serial: int
    submission: Submission | None  # None for a configured job
    ran_with: int = 0  # how many nodes it last started with
    is_allowed: bool = False  # by this site, when it was last asked
    outcome: Outcome | None = None  # only a configured job stays in the queue with one
    timers: list[asyncio.TimerHandle] = field(default_factory=list)

    @property
    def is_standing(self) -> bool:
        return is_standing(self.id, self.job)

    @property
    def wait_s(self) -> float:
        """For an absent node. Frames wait for that no longer than for a late one."""
        job, has_frames = self.job, self.is_standing or self.ran_with
        if has_frames and job.deadline and job.allow_missing and job.wait is None:
            return job.deadline
        return job.wait_s

    def cancel_timers(self) -> None:
        for timer in self.timers:
            timer.cancel()


class JobQueue:
    def __init__(self, node_name: str, randomness: random.Random) -> None:
        self._node_name = node_name
        self._randomness = randomness
        self._loop = asyncio.get_running_loop()
        self._jobs: dict[str, QueuedJob] = {}
        self._serials = itertools.count()
        # Until a roll call shows otherwise, nodes count as absent.
        self._absent_since: float | None = self._loop.time()

    def __iter__(self) -> Iterator[QueuedJob]:
        """Oldest first. Jobs may be removed meanwhile."""
        return iter([*self._jobs.values()])

    @property
    def ids(self) -> list[str]:
        return [*self._jobs]

    @property
    def standing(self) -> QueuedJob | None:
        return next((queued for queued in self._jobs.values() if queued.is_standing), None)

    def get(self, job_id: str) -> QueuedJob | None:
        return self._jobs.get(job_id)

    def add(
        self, job: Job, deliver: Callable[[Outcome], None], *, epoch: int, configured: bool
    ) -> QueuedJob:
        if len(self._jobs) >= limits.WAITING_JOBS:
            raise InputError(
                f"{self._node_name} already holds {limits.WAITING_JOBS} jobs. Try again later."
            )
        job_id = CONFIGURED if configured else self._draw_id()
        assert job_id not in self._jobs
        self._jobs[job_id] = QueuedJob(
            job_id,
            job,
            deliver,
            arrived_at=self._loop.time(),
            epoch=epoch,
            serial=next(self._serials),
            submission=None if configured else Submission(self._node_name, int(time.time())),
        )
        return self._jobs[job_id]

    def adopt(self, job_id: str, job: Job, submission: Submission | None, epoch: int) -> QueuedJob:
        """Another node's standing job. Every node holds it, so it outlives the crash of any."""
        self._jobs[job_id] = QueuedJob(
            job_id,
            job,
            deliver=lambda outcome: None,
            arrived_at=self._loop.time(),
            epoch=epoch,
            serial=next(self._serials),
            submission=submission,
        )
        return self._jobs[job_id]

    def remove(self, job_id: str) -> None:
        self._jobs.pop(job_id).cancel_timers()

    def note_attendance(self, *, is_enough: bool) -> None:
        """After each roll call. The wait for absent nodes counts from the first that lacked any."""
        if is_enough:
            self._absent_since = None
        elif self._absent_since is None:
            self._absent_since = self._loop.time()

    def patient_until(self, queued: QueuedJob) -> float:
        """When this job stops waiting for absent nodes. If none is absent, the earliest it can."""
        if self._absent_since is None:
            return self._loop.time() + queued.wait_s
        return max(queued.arrived_at, self._absent_since) + queued.wait_s

    def ends_of_patience(self) -> list[float]:
        """A deadline is too short to be worth a roll call while no node is absent."""
        is_any_absent = self._absent_since is not None
        return [self.patient_until(each) for each in self if is_any_absent or not each.job.track]

    def propose(self, holder_index: int, interrupted: Container[str], now: float) -> list[Proposal]:
        """In the order in which they should go. Those that are `interrupted` wait for nobody."""
        proposals = (
            Proposal(
                job_id=queued.id,
                options=queued.job.to_options(),
                holder_index=holder_index,
                epoch=queued.epoch,
                serial=queued.serial,
                ran_with=queued.ran_with,
                submission=queued.submission,
                is_patient=queued.id not in interrupted and now < self.patient_until(queued),
                gives_way=queued.is_standing and queued.id not in interrupted,
            )
            for queued in self
        )
        return sorted(proposals, key=lambda proposal: proposal.rank)

    def _draw_id(self) -> str:
        return f"{self._randomness.getrandbits(4 * _ID_DIGITS):0{_ID_DIGITS}x}"
