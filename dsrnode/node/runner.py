"""Runs one attempt at a job on one tree, and keeps what must outlive the attempt."""

from __future__ import annotations

import asyncio
import dataclasses
import logging
from collections import deque

import numpy as np

from dsrnode.collectives.network import Network
from dsrnode.config.identity import Identity
from dsrnode.methods.registry import find_method
from dsrnode.methods.task import Task
from dsrnode.node import checking, conclusion, layout, rollcall
from dsrnode.node.data_store import DataStore
from dsrnode.node.data_watch import DataChangedError, DataWatch
from dsrnode.node.host import Facilities, JobHost
from dsrnode.node.schedules import working_schedule
from dsrnode.node.tickets import CONFIGURED, describe_job
from dsrnode.overlay.connection import Traffic
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result
from dsrnode.results.merge import join_blocks

_ONE_WAY_CUT = "Links are down, and the one-way links that remain do not join all the nodes."


class Runner:
    def __init__(
        self,
        identity: Identity,
        facilities: Facilities,
        data: DataStore,
        traffic: Traffic,
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.facilities = facilities
        self.watch = DataWatch()  # of the job that the latest roll call chose
        self.host: JobHost | None = None
        self.trace: deque[dict[str, float]] = deque()  # of the latest job
        self._identity = identity
        self._traffic = traffic
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._data = data
        self._free_since = self._loop.time()
        self._traffic_before = traffic.totals()
        self._was_resting = False

    @property
    def has_checkpoint(self) -> bool:
        in_memory = self.host is not None and self.host.saved is not None
        return in_memory or self.facilities.checkpoint_store.holds_something()

    @property
    def must_restart(self) -> bool:
        """Whether the data has changed under the attempt. In the end a copy in memory will do."""
        origin = self._data.origin
        return (origin.is_read_in_place or not self.watch.is_exhausted) and origin.has_changed()

    def start_clock(self) -> None:
        self._free_since = self._loop.time()

    def rest(self) -> None:
        self._was_resting = True

    def wake(self) -> None:
        """A wave has come. The heartbeats of an idle network are no job's traffic."""
        if self._was_resting:
            self._was_resting, self._traffic_before = False, self._traffic.totals()

    def store_checkpoint(self) -> None:
        if self.host:
            self.host.store()

    async def run(
        self, job: Job, verdict: rollcall.Verdict, network: Network, submitted_at: float
    ) -> Result:
        """Raises `DataChangedError` rather than give a result for data that has been replaced."""
        loaded = self._data.share
        assert loaded is not None
        if self.must_restart:
            raise DataChangedError
        if not self.watch.version:  # the first attempt: time spent on loading is not the job's
            self._free_since = max(self._free_since, self._data.loaded_at)
        self.watch.begin_attempt(loaded.version)
        method = find_method(job, loaded.partition)
        share, first_column, notes = await layout.line_up(network, loaded, verdict)
        schedule = await working_schedule(network, self._identity.schedule)
        if self.host is None or self.host.job_key != _job_key(job):
            interval_s = self._identity.checkpoint_interval_s
            self.host = JobHost(_job_key(job), method, self.facilities, interval_s, self._log)
            self.trace = self.host.trace
        host, is_running = self.host, verdict.action == rollcall.RUN
        task = Task(
            job,
            share,
            network,
            host,
            rows=verdict.rows,
            columns=verdict.columns,
            first_column=first_column,
            is_complex=verdict.is_complex,
            is_real_linear=verdict.is_real_linear,
            schedule=self._identity.schedule if schedule is None else schedule,
            resuming=False,
        )
        host.begin_attempt(task, verdict.data_version)
        if is_running and verdict.has_checkpoint:
            task = dataclasses.replace(task, resuming=await host.resume())
        layout.check_task(task, method, bool(verdict.missing))
        reason = verdict.reason
        if is_running and schedule is None:
            await asyncio.sleep(job.wait_s)  # a link that comes back cancels this
            is_running, reason = False, _ONE_WAY_CUT
        if is_running:
            answer = await checking.checked_answer(task, method)
        else:
            answer = await checking.checked_last_iterate(task, host.progress, reason)
        if self.must_restart:  # the conclusion needs every node, so none will have a result
            raise DataChangedError
        effort = conclusion.Effort(
            traffic=self._spent(),
            load_s=self._data.load_s,
            solve_s=self._loop.time() - max(self._free_since, submitted_at),
            rounds=host.rounds,
            notes=[*self._notes_on_data(), *notes, *host.notes, *answer.notes],
        )
        result = await conclusion.conclude(task, answer, effort, verdict)
        if share.partition == "columns" and verdict.job_id != CONFIGURED:
            own = [[first_column, result.x, result.columns]]
            blocks = await network.untyped.collect(verdict.holder_index, own, lambda a, b: a + b)
            if network.tree.index == verdict.holder_index:
                result.x, result.columns = join_blocks(blocks)
                result.first_column = 0
        if is_running:
            host.discard()
        self._finish()
        return result

    def abandon(self, job: Job, status: str, reason: str, missing: list[str]) -> Result:
        """The result of a job that ends without the whole network: only what this node knows."""
        result = Result(status, job.problem, job.method, missing=missing, reason=reason)
        conclusion.add_own_inputs(result, job, self._identity.name, self._data.share)
        result.nodes = self._identity.size - len(missing)
        result.messages, result.values, result.bytes_sent = self._spent()
        result.seconds = {"load": self._data.load_s, "solve": self._loop.time() - self._free_since}
        host = self.host
        if host and host.job_key == _job_key(job):
            host.store()
            result.rounds, result.notes = host.rounds, host.notes
            if host.progress and status == "stopped":
                result.x, result.iterations = np.array(host.progress.x), host.progress.iteration
                result.nonzeros = int(np.count_nonzero(result.x))
                result.columns = host.task.share.column_names
                result.first_column = host.task.first_column
        return result

    def _notes_on_data(self) -> list[str]:
        name = self._identity.name
        if self.watch.is_exhausted and self._data.origin.has_changed():
            return [
                f"The files of {name} keep changing. This result is for them as they were when "
                "the job last started again."
            ]
        if self.watch.has_changed:
            return [f"The data of {name} changed during the job, which started again."]
        return []

    def _spent(self) -> list[int]:
        pairs = zip(self._traffic.totals(), self._traffic_before, strict=True)
        return [now - before for now, before in pairs]

    def _finish(self) -> None:
        self.store_checkpoint()
        self.host = None
        self._free_since, self._traffic_before = self._loop.time(), self._traffic.totals()


def _job_key(job: Job) -> str:
    """Jobs that differ only in how long they may take can share a checkpoint."""
    return describe_job(job, without=("timeout", "wait", "allow_missing", "max_iterations"))
