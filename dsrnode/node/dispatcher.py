"""A job's life at this node: it is submitted, put to roll calls, perhaps interrupted, and ends."""

from __future__ import annotations

import asyncio
import logging
import random
from collections.abc import Callable

from dsrnode.config.identity import Identity
from dsrnode.errors import InputError, listing
from dsrnode.node.consent import Consent
from dsrnode.node.data_watch import DataWatch
from dsrnode.node.history import JobHistory
from dsrnode.node.job_queue import CANCELLED, TIME_LIMIT, JobQueue, Outcome, QueuedJob, is_answer
from dsrnode.node.membership import Membership
from dsrnode.node.rollcall.agenda import CONFIGURED, Agenda, Interrupt, is_standing, read_job
from dsrnode.node.rollcall.verdict import Action, Verdict
from dsrnode.node.running.runner import Runner
from dsrnode.node.submission import JobOrigin, describe_origin, origin_of
from dsrnode.overlay.waves import Overlay
from dsrnode.problems.job import Job

# How long the network has to end a job as one, before this node ends it alone, in units of the
# time that a doubted link has to answer. Above 1, so that the result can name who went silent.
_GRACE_IN_DOUBTS = 1.5
# A node that was cut off when a standing job ended still holds it, and is told when it is back.
_ENDED_STANDING_JOBS_KEPT = 8


class Dispatcher:
    """Calls `on_done` when the node has no more reason to stay for its configured job."""

    def __init__(
        self,
        membership: Membership,
        *,
        overlay: Overlay,
        runner: Runner,
        watch: DataWatch,
        consent: Consent,
        history: JobHistory,
        randomness: random.Random,
        on_done: Callable[[], None],
        on_standing_end: Callable[[str, Outcome], None],
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.queue = JobQueue(membership.identity.name, randomness)
        self.verdict = Verdict(Action.IDLE)  # of the latest roll call, until its job ends
        self.has_unannounced_job = False  # one came after this node answered the roll call
        self._membership = membership
        self._log = log
        self._announced: tuple[str, JobOrigin] | None = None  # the latest job of a roll call
        self._overlay = overlay
        self._runner = runner
        self._watch = watch
        self._consent = consent
        self._history = history
        self._on_done = on_done
        self._on_standing_end = on_standing_end
        self._ended_standing: dict[str, Interrupt] = {}
        self._loop = asyncio.get_running_loop()
        self._interrupts: dict[str, Interrupt] = {}  # by job id, which may be another node's
        self._answered_at = self._loop.time()

    @property
    def running_id(self) -> str | None:
        return self.verdict.job_id if self.verdict.action is Action.RUN else None

    @property
    def is_tracking(self) -> bool:
        """Whether the job that runs is a standing one."""
        queued = self.queue.get(self.running_id or "")
        return queued is not None and queued.is_standing

    @property
    def _identity(self) -> Identity:
        return self._membership.identity

    def origin(self, job_id: str) -> JobOrigin:
        """Of a job that this node holds, or that of the latest roll call."""
        if queued := self.queue.get(job_id):
            return origin_of(queued.job, queued.submission)
        if (waiting := self.verdict.waiting) and waiting.job_id == job_id:
            return origin_of(read_job(waiting.options), waiting.submission)
        assert self._announced is not None and self._announced[0] == job_id
        return self._announced[1]

    # What the node's owner asks for

    def submit(self, job: Job, deliver: Callable[[Outcome], None], *, configured: bool) -> str:
        if job.track and not configured and (standing := self.queue.standing):
            raise InputError(
                f"Job {standing.id} stands already, and frames go to one job. "
                f"Follow it with `dsrnode follow`, or end it with `dsrnode cancel {standing.id}`."
            )
        queued = self.queue.add(job, deliver, epoch=self._overlay.epoch, configured=configured)
        self._start_clock(queued)
        self.has_unannounced_job = True
        return queued.id

    def cancel(self, job_id: str | None) -> str:
        job_id = job_id or self.running_id or next(iter(self.queue.ids), None)
        reason = f"{CANCELLED} {self._identity.name}."
        queued = self.queue.get(job_id or "")
        if job_id is not None and (job_id == self.running_id or (queued and queued.is_standing)):
            self.interrupt(job_id, Interrupt(reason))
        elif job_id is not None and queued:
            if job_id == self.verdict.first.job_id:  # the others would go on showing it as waiting
                self._overlay.rebuild()
            self._end_alone(queued, "stopped", reason)
        else:
            which = "No job" if job_id is None else f"No job {job_id!r}"
            raise InputError(f"{which} is running, or waiting at {self._identity.name}.")
        return job_id

    def stop_all(self, reason: str) -> None:
        for queued in self.queue:
            self._end_alone(queued, "stopped", reason)

    def close(self) -> None:
        for queued in self.queue:
            queued.cancel_timers()

    # The roll call

    def agenda(self, own_index: int) -> Agenda:
        """This node's answer. `own_index` is its place in the tree."""
        self.has_unannounced_job = False
        now = self._answered_at = self._loop.time()
        interrupts = self._ended_standing | self._interrupts
        waits, watch = self._consent.waits, self._watch
        if watch.waits_until is not None and now < watch.waits_until:
            waits[watch.job_id] = watch.trouble
        elif watch.waits_until is not None:
            interrupts.setdefault(watch.job_id, Interrupt(watch.trouble, is_refusal=True))
        configured, version = self.queue.get(CONFIGURED), self._identity.version
        proposals = self.queue.propose(own_index, interrupted=interrupts, now=now)
        standing = self.queue.standing
        may_need_approval = bool(self._consent.waits) and not (standing and standing.is_allowed)
        return Agenda(
            proposal=next(iter(proposals), None),
            standing=next((each for each in proposals if each.gives_way), None),
            holds_up_standing=may_need_approval or watch.waits_until is not None,
            interrupts=interrupts,
            waits=waits,
            has_unfinished_configured_job=configured is not None and configured.outcome is None,
            has_checkpoint=self._runner.has_checkpoint,
            awaits_meeting=self._membership.awaits_meeting,
            newest_file=f"{version.made_at} {version.fingerprint}" if version else "",
            pinned_sites=self._consent.pins.sites(),
        )

    def agenda_expires_at(self) -> float | None:
        """When a wait runs out, so that this node's answer is no longer true."""
        ends = [*self.queue.ends_of_patience(), self._watch.waits_until]
        return min((end for end in ends if end and end > self._answered_at), default=None)

    def accept(self, verdict: Verdict, present: int) -> None:
        if verdict.job_id and (self._announced is None or self._announced[0] != verdict.job_id):
            origin = origin_of(read_job(verdict.options), verdict.submission)
            self._announced = verdict.job_id, origin
            if verdict.submission:
                self._log.info("job %s: %s", verdict.job_id, describe_origin(origin))
        self.verdict = verdict
        self._adopt_if_standing(verdict)
        self._watch.follow(verdict.job_id)
        is_complete = present == self._identity.size and not verdict.do_files_differ
        self.queue.note_attendance(is_enough=is_complete or verdict.first.action is Action.RUN)
        self._interrupts = {
            job_id: interrupt
            for job_id, interrupt in self._interrupts.items()
            if job_id == verdict.job_id or self.queue.get(job_id)
        }

    def _adopt_if_standing(self, verdict: Verdict) -> None:
        job_id, goes_on = verdict.job_id, verdict.action in (Action.RUN, Action.WAIT)
        if not goes_on or self.queue.get(job_id) or job_id in self._ended_standing:
            return
        if is_standing(job_id, job := read_job(verdict.options)):
            self._start_clock(
                self.queue.adopt(job_id, job, verdict.submission, self._overlay.epoch)
            )

    def _start_clock(self, queued: QueuedJob) -> None:
        queued.timers.append(self._loop.call_later(queued.job.timeout_s, self._time_is_up, queued))

    # The end of a job

    def interrupt(self, job_id: str, interrupt: Interrupt) -> None:
        """Ask the network to end a job. The next roll call tells the others."""
        self._interrupts.setdefault(job_id, interrupt)
        self._overlay.rebuild()

    def record(self, job_id: str, outcome: Outcome) -> None:
        """The job has ended. If it was given to this node, its outcome is delivered."""
        self._interrupts.pop(job_id, None)
        self._watch.forget(job_id)
        if job_id == self.verdict.job_id:
            self.verdict = Verdict(Action.IDLE, leader=self.verdict.leader)
        queued = self.queue.get(job_id)
        if queued and is_answer(queued.outcome) and not is_answer(outcome):
            self._on_done()  # it only stayed to help the others, and keeps what it has
            return
        if job_id in self._ended_standing:
            return
        origin = self.origin(job_id)
        if origin["options"].get("track") and job_id != CONFIGURED:
            self._end_standing(job_id, outcome)
        self._history.add(job_id, outcome, origin)
        if queued is None:
            return
        queued.outcome = outcome
        if job_id != CONFIGURED:
            self.queue.remove(job_id)
        elif not is_answer(outcome):
            self._after_grace(queued, self._on_done)  # the dismissal may never come
        queued.deliver(outcome)

    def _end_standing(self, job_id: str, outcome: Outcome) -> None:
        if isinstance(outcome, InputError):
            self._ended_standing[job_id] = Interrupt(str(outcome), is_refusal=True)
        elif outcome.status != "unreachable":  # the nodes beyond a cut may have gone on with it
            self._ended_standing[job_id] = Interrupt(outcome.reason)
        self._ended_standing = dict([*self._ended_standing.items()][-_ENDED_STANDING_JOBS_KEPT:])
        self._on_standing_end(job_id, outcome)

    def _time_is_up(self, queued: QueuedJob) -> None:
        reason = f"{TIME_LIMIT} {queued.job.timeout_s:g} s was reached."
        is_behind = self.running_id not in (None, queued.id) and not self.is_tracking
        if is_behind and not queued.is_standing:
            self._give_up(queued, f"{reason} Other jobs were still ahead of this one.")
            return
        self.interrupt(queued.id, Interrupt(reason))
        for connection in self._overlay.connections.values():
            connection.doubt()
        self._after_grace(queued, lambda: self._give_up(queued, reason))

    def _after_grace(self, queued: QueuedJob, action: Callable[[], None]) -> None:
        grace_s = _GRACE_IN_DOUBTS * self._identity.timing.doubt_s
        queued.timers.append(self._loop.call_later(grace_s, action))

    def _give_up(self, queued: QueuedJob, reason: str) -> None:
        """End a job whose time is up, and say what it was waiting for."""
        verdict = self.verdict.first
        if verdict.missing and verdict.action is not Action.RUN:
            reason = f"{reason} Missing: {listing(verdict.missing)}."
            self._end_alone(queued, "unreachable", reason, verdict.missing)
        elif verdict.action is Action.WAIT:
            self._end_alone(queued, "stopped", f"{reason} {verdict.reason}")
        else:
            self._end_alone(queued, "stopped", reason)

    def _end_alone(
        self, queued: QueuedJob, status: str, reason: str, missing: tuple[str, ...] = ()
    ) -> None:
        """End a job here, without the network's word."""
        if queued.outcome is None:
            self.record(queued.id, self._runner.abandon(queued.job, status, reason, missing))
        if queued.id == CONFIGURED:
            self._on_done()
