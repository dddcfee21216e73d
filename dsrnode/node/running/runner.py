"""Runs one attempt at a job on one tree, and keeps what must outlive the attempt."""

from __future__ import annotations

import asyncio
import dataclasses
import importlib
import logging
from collections import deque
from collections.abc import Callable

import numpy as np

from dsrnode.collectives.network import Network
from dsrnode.config.identity import Identity
from dsrnode.config.policy import Policy
from dsrnode.methods.registry import Method, find_method
from dsrnode.methods.task import Answer, Task
from dsrnode.node.checkpoints.keeper import CheckpointKeeper
from dsrnode.node.checkpoints.saved_state import key_of
from dsrnode.node.data_store import DataStore
from dsrnode.node.data_watch import DataChangedError, DataWatch
from dsrnode.node.facilities import Facilities
from dsrnode.node.job_queue import Outcome
from dsrnode.node.membership import Membership
from dsrnode.node.pins import Pins
from dsrnode.node.rollcall.agenda import CONFIGURED, is_standing
from dsrnode.node.rollcall.verdict import Action, Verdict
from dsrnode.node.running import checking
from dsrnode.node.running.conclusion import Effort, add_own_inputs, collect_blocks, conclude
from dsrnode.node.running.host import JobHost
from dsrnode.node.running.meter import Meter
from dsrnode.node.running.pooling import Pooling, pool
from dsrnode.node.running.requirements import check_requirements
from dsrnode.node.running.working_links import working_schedule
from dsrnode.node.tracking.attempt import Attempt
from dsrnode.node.tracking.standing import Standing
from dsrnode.overlay.connection import Traffic
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result

_ONE_WAY_CUT = "Links are down, and the one-way links that remain do not join all the nodes."


class Runner:
    def __init__(
        self,
        membership: Membership,
        facilities: Facilities,
        *,
        data: DataStore,
        watch: DataWatch,
        pins: Pins,
        traffic: Traffic,
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.meter = Meter(traffic)
        self.standing = Standing(self.meter, log)
        self.host: JobHost | None = None  # from a job's first attempt to its result
        self.trace: deque[dict[str, float]] = deque()  # of the latest job
        self._membership = membership
        self._first_fingerprint = ""  # of the network file under which the job began
        self._facilities = facilities
        self._data = data
        self._watch = watch
        self._pins = pins
        self._log = log

    @property
    def _identity(self) -> Identity:
        return self._membership.identity

    @property
    def has_checkpoint(self) -> bool:
        in_memory = self.host is not None and self.host.saved is not None
        return in_memory or self._facilities.checkpoint_store.holds_something()

    def store_checkpoint(self) -> None:
        if self.host:
            self.host.checkpoints.write()

    async def run(
        self,
        job: Job,
        verdict: Verdict,
        network: Network,
        submitted_at: float,
        policy: Callable[[], Policy],
    ) -> Result:
        """Solve the job, or if the verdict is to stop it, judge its last iterate.

        A standing job never returns, and asks for the `policy` before each frame.
        Raises `DataChangedError` rather than give a result for data that has been replaced.
        """
        assert verdict.action in (Action.RUN, Action.STOP)
        loaded = self._data.share
        assert loaded is not None
        self._require_unchanged_data()
        if not self._watch.has_seen_attempt:
            self.meter.leave_out_time_before(self._data.loaded_at)
        self._watch.begin_attempt(loaded.version)

        method = find_method(job, loaded.partition)
        pooling = Pooling(self._identity, self._facilities, self._pins, job, verdict, loaded)
        if job.describe:
            from dsrnode.node.preparing.describing import describe

            result = await describe(network, pooling)
            self.meter.reset()
            return result
        network, data, aligned, prepared_job, details = await pool(network, pooling)
        schedule = await working_schedule(network, self._identity.schedule)
        if verdict.waiting:
            self.store_checkpoint()  # of the job that waits, whose host is about to be replaced
        host = self._host_for(job, method)
        task = Task(
            prepared_job,
            aligned.share,
            network,
            host,
            rows=data.rows,
            columns=data.columns,
            first_column=aligned.first_column,
            is_complex=data.is_complex,
            is_real_linear=data.is_real_linear,
            has_operator=data.has_operator,
            schedule=self._identity.schedule if schedule is None else schedule,
            resuming=False,
        )
        host.begin_attempt(task, data.version)
        stands = is_standing(verdict.job_id, job)
        if verdict.action is Action.RUN and verdict.has_checkpoint and not stands:
            task = dataclasses.replace(task, resuming=await host.checkpoints.resume(task, method))
        check_requirements(task, method, some_are_missing=bool(verdict.missing))

        is_solving = verdict.action is Action.RUN and schedule is not None
        attempt = Attempt(task, method, loaded, verdict.missing, policy)
        if stands:
            await self.standing.run(verdict.job_id, attempt, self._watch.forgive_restarts)
        elif job.track:
            from dsrnode.node.tracking import replay

            answer = await (
                replay.replay(attempt)
                if is_solving
                else replay.replayed_so_far(task, verdict.reason)
            )
        elif is_solving:
            answer = await checking.checked_answer(task, method)
        else:
            answer = await _last_iterate(task, host, verdict)
        self._require_unchanged_data()  # the conclusion needs every node, so none gets a result

        notes = [*self._watch.notes(), *aligned.notes, *host.checkpoints.notes, *answer.notes]
        if (fingerprint := self._identity.fingerprint) != self._first_fingerprint:
            notes.append(
                f"The network file changed during the job, which ended under {fingerprint}."
            )
        effort = Effort(
            sent=self.meter.sent(),
            load_s=self._data.load_s,
            solve_s=self.meter.elapsed_s(not_before=submitted_at),
            rounds=host.rounds,
            notes=notes,
        )
        answer.details |= details
        result = await conclude(dataclasses.replace(task, job=job), answer, effort, verdict, data)
        if loaded.partition == "columns" and verdict.job_id != CONFIGURED:
            await collect_blocks(network, result, at_index=verdict.holder_index)
        if result.gap is not None and not job.track:
            host.show_final_gap(result.gap)
        if is_solving:
            host.checkpoints.discard()
        else:
            host.checkpoints.write()  # for whoever submits the job again
        self.host = None
        self.meter.reset()
        return result

    def abandon(self, job: Job, status: str, reason: str, missing: tuple[str, ...]) -> Result:
        """The result of a job that ends without the whole network: only what this node knows."""
        result = Result(status, job.problem, job.method, missing=[*missing], reason=reason)
        add_own_inputs(result, job, self._identity.name, self._data.share)
        result.nodes = self._identity.size - len(missing)
        result.messages, result.values, result.bytes_sent = self.meter.sent()
        result.seconds = {"load": self._data.load_s, "solve": self.meter.elapsed_s()}
        host = self.host
        if host and host.job_key == key_of(job):
            host.checkpoints.write()
            result.rounds, result.notes = host.rounds, host.checkpoints.notes
            if host.progress and status == "stopped" and not job.track:
                result.x, result.iterations = np.array(host.progress.x), host.progress.iteration
                result.nonzeros = int(np.count_nonzero(result.x))
                result.columns = host.task.share.column_names
                result.first_column = host.task.first_column
        return result

    def end_standing(self, job_id: str, outcome: Outcome) -> None:
        if job_id == self.standing.job_id and self.host and self.host.task.job.track:
            self.host = None
        self.standing.end(job_id, outcome)

    def _require_unchanged_data(self) -> None:
        if self._watch.must_restart:
            raise DataChangedError

    def _host_for(self, job: Job, method: Method) -> JobHost:
        """That of the earlier attempts, if there were any."""
        if self.host is None or self.host.job_key != key_of(job):
            checkpoints = CheckpointKeeper(
                self._identity.name,
                self._facilities.checkpoint_store,
                interval_s=self._identity.checkpoint_interval_s,
                log=self._log,
            )
            self.host = JobHost(key_of(job), method, checkpoints, self._facilities, self._log)
            self.trace, self._first_fingerprint = self.host.trace, self._identity.fingerprint
        return self.host


def import_for(job: Job, partition: str) -> None:
    """All that the job will need, so that it is not imported while other nodes wait."""
    find_method(job, partition).load()
    if job.describe:
        importlib.import_module("dsrnode.node.preparing.describing")
    if job.track:
        importlib.import_module("dsrnode.node.tracking.replay")
    if job.masked:
        importlib.import_module("dsrnode.node.running.masked_pooling")


async def _last_iterate(task: Task, host: JobHost, verdict: Verdict) -> Answer:
    """For a job that is being stopped, or that cannot run on the links that are left."""
    reason = verdict.reason
    if verdict.action is Action.RUN:
        await asyncio.sleep(task.job.wait_s)  # a link that comes back cancels this
        reason = _ONE_WAY_CUT
    return await checking.checked_last_iterate(task, host.progress, reason)
