"""A node's life: it takes jobs, and on every new tree does what the roll call decides."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import logging
import random
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from dsrnode import limits
from dsrnode.collectives.network import Network
from dsrnode.config.identity import Identity
from dsrnode.data.share import Share
from dsrnode.errors import InputError, listing
from dsrnode.node import rollcall
from dsrnode.node.data_store import DataStore
from dsrnode.node.data_watch import DataChangedError, DataWatch
from dsrnode.node.host import Facilities
from dsrnode.node.rollcall import Verdict
from dsrnode.node.runner import Runner
from dsrnode.node.tickets import CONFIGURED, Outcome, Ticket
from dsrnode.overlay.waves import Overlay, Wire
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result

_FAREWELL_S = 0.7  # for the last messages to be acknowledged


class Node:
    def __init__(
        self, identity: Identity, wire: Wire, facilities: Facilities, randomness: random.Random
    ) -> None:
        self.identity = identity
        self.log = logging.LoggerAdapter(logging.getLogger("dsrnode"), {"node": identity.name})
        self.overlay = Overlay(identity, wire, randomness, self, self.log)
        self.data = DataStore(facilities.origin, self.overlay.abort_session, self.log)
        self.runner = Runner(identity, facilities, self.data, self.overlay.traffic, self.log)
        self.tickets: dict[str, Ticket] = {}
        self.verdict = Verdict(rollcall.IDLE)  # of the latest roll call
        self.history: deque[dict[str, Any]] = deque(maxlen=limits.REMEMBERED_JOBS)
        self.jobs_ended: Counter[str] = Counter()
        self.last_result: Result | None = None
        self.finished = asyncio.Event()  # the configured job is over, or the node was stopped
        self._randomness = randomness
        self._loop = asyncio.get_running_loop()
        self._serials = itertools.count()
        self._interrupts: dict[str, list[str]] = {}
        self._short_since: float | None = 0.0  # since when some node has been absent
        self._is_resting = False  # the session on the current tree has nothing more to do
        self._has_news = False  # a job came after this node answered the roll call
        self._is_using_data = False  # the session on the current tree is running a job

    def hold(self, share: Share, load_s: float) -> None:
        """The data is here, so the node can join the network."""
        self.data.hold(share, load_s)
        self.runner.start_clock()
        self.overlay.join()

    def check_data(self) -> None:
        """Act on a change to the data now. Otherwise it waits for a roll call or a result."""
        if self.data.is_loading:
            return
        if self.data.fault:
            if self.data.origin.has_changed():
                self.data.reload()
        elif self._is_using_data and self.runner.must_restart:
            self._restart_job()

    def reload(self) -> None:
        """Read changed data now. A running job starts again, from its checkpoint."""
        if not self.data.is_loading and self.data.origin.has_changed():
            self._is_using_data = False
            self.overlay.abort_session()
            self.data.reload()

    def submit(
        self, job: Job, deliver: Callable[[Outcome], None], *, configured: bool = False
    ) -> str:
        if len(self.tickets) >= limits.WAITING_JOBS:
            raise InputError(
                f"{self.identity.name} already holds {limits.WAITING_JOBS} jobs. Try again later."
            )
        job_id = CONFIGURED if configured else f"{self._randomness.getrandbits(48):012x}"
        place = (self.overlay.epoch, next(self._serials))
        ticket = self.tickets[job_id] = Ticket(job_id, job, deliver, self._loop.time(), place)
        ticket.timers.append(self._loop.call_later(job.timeout_s, self._time_is_up, ticket))
        self._has_news = True
        if self._is_resting:
            self.overlay.rebuild()
        return job_id

    def cancel(self, job_id: str | None = None) -> str:
        """Stop the running job, or one that waits at this node. Returns its id."""
        running = self.verdict.job_id if self.verdict.action == rollcall.RUN else None
        job_id = job_id or running or next(iter(self.tickets), None)
        reason = f"Cancelled at {self.identity.name}."
        if job_id is not None and job_id == running:
            self._interrupt(job_id, rollcall.STOP, reason)
        elif job_id in self.tickets:
            self._give_up(self.tickets[job_id], reason, blame_absent=False)
        else:
            which = "No job" if job_id is None else f"No job {job_id!r}"
            raise InputError(f"{which} is running, or waiting at {self.identity.name}.")
        return job_id

    def stop(self, reason: str) -> None:
        """End now, keeping the last iterate and a checkpoint."""
        self.overlay.withdraw()
        for ticket in list(self.tickets.values()):
            self._give_up(ticket, reason, blame_absent=False)
        self.runner.store_checkpoint()
        self.finished.set()

    async def leave(self) -> None:
        """Stay until the neighbours have what was sent to them, but only for a moment."""
        self.overlay.withdraw()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                for connection in self.overlay.connections.values():
                    await connection.drain(0)
        self.end()

    def end(self, *, say_goodbye: bool = True) -> None:
        self.overlay.end(say_goodbye=say_goodbye)
        self.data.close()
        for ticket in self.tickets.values():
            for timer in ticket.timers:
                timer.cancel()

    def tree_lost(self) -> None:
        self._is_resting = self._is_using_data = False
        self.runner.wake()

    async def session(self, network: Network) -> None:
        await self.data.refresh()
        share = self.data.share
        assert share is not None, "a node votes only once it holds its data"
        self._has_news = False
        statement = rollcall.make_statement(
            self.identity,
            share,
            network,
            [(ticket, self._patience_s(ticket) <= 0) for ticket in self.tickets.values()],
            self._hold_up() | self._interrupts,
            self.runner.has_checkpoint,
        )
        troubles = self.overlay.troubles()
        verdict = await rollcall.roll_call(network, self.identity, share, statement, troubles)
        self._accept(verdict, network)
        if verdict.action in (rollcall.IDLE, rollcall.WAIT):
            await self._rest()
            return
        if verdict.action != rollcall.DISMISS:
            outcome = await self._carry_out(verdict, network)
            if outcome is None:
                return
            self._record(verdict.job_id, outcome)
            await network.untyped.convergecast(None, lambda *_: None)
        if network.is_root:
            if verdict.job_id == CONFIGURED:
                self.overlay.dismiss()
            self.overlay.rebuild()

    def _accept(self, verdict: Verdict, network: Network) -> None:
        if verdict.action == rollcall.WAIT and _awaited(verdict) != _awaited(self.verdict):
            self.log.info("waiting: %s", verdict.reason)
        self.verdict = verdict
        if verdict.job_id != self.runner.watch.job_id:
            self.runner.watch = DataWatch(verdict.job_id)
        if verdict.action == rollcall.RUN or network.size == self.identity.size:
            self._short_since = None
        elif self._short_since is None:
            self._short_since = self._loop.time()
        for job_id in list(self._interrupts):
            if job_id != verdict.job_id and job_id not in self.tickets:
                del self._interrupts[job_id]

    async def _rest(self) -> None:
        self._is_resting = True
        if self.verdict.action == rollcall.IDLE:
            self.runner.rest()
        if not self._has_news:
            patiences_s = [*map(self._patience_s, self.tickets.values())]
            if self._hold_up():
                patiences_s.append((self.runner.watch.waits_until or 0) - self._loop.time())
            if not patiences_s:
                return
            await asyncio.sleep(min(patiences_s) + 1e-3)
        self.overlay.rebuild()

    def _hold_up(self) -> dict[str, list[str]]:
        """The interrupt that makes a job wait for this node's data, and in the end refuses it."""
        watch = self.runner.watch
        if not self.data.fault or watch.waits_until is None:
            return {}
        action = rollcall.WAIT if self._loop.time() < watch.waits_until else rollcall.REFUSE
        return {watch.job_id: [action, self._data_trouble()]}

    def _data_trouble(self) -> str:
        """Why the job cannot use this node's data, in words that other nodes may see."""
        name, origin = self.identity.name, self.data.origin
        if self.data.fault:
            return f"{name} cannot read its data. Its log has the cause."
        if self.runner.watch.is_exhausted and origin.is_read_in_place:
            return f"The files of {name} kept changing while the job ran."
        return ""

    def _restart_job(self) -> None:
        self._is_using_data = False
        self.runner.watch.restarts += 1
        self.overlay.abort_session()
        self.log.info("the data's files have changed, so the job starts again")

    def _patience_s(self, ticket: Ticket) -> float:
        """How much longer this job waits for absent nodes."""
        if self._short_since is None:
            return ticket.job.wait_s
        return max(ticket.arrived_at, self._short_since) + ticket.job.wait_s - self._loop.time()

    async def _carry_out(self, verdict: Verdict, network: Network) -> Outcome | None:
        """None if the job was interrupted here; the next roll call tells the others."""
        if verdict.action == rollcall.REFUSE:
            return InputError(verdict.reason)
        job = Job.from_options(verdict.options)
        if verdict.action == rollcall.UNREACHABLE:
            return self.runner.abandon(job, "unreachable", verdict.reason, verdict.missing)
        trouble, watch = self._data_trouble(), self.runner.watch
        if verdict.action == rollcall.STOP:
            # The last iterate can be judged only if every node has its data.
            if trouble := await network.untyped.reduce(trouble, lambda left, right: left or right):
                reason = trouble if trouble == verdict.reason else f"{verdict.reason} {trouble}"
                return self.runner.abandon(job, "stopped", reason, verdict.missing)
        elif self.data.fault:
            # A wait that is as long as the time limit is left for that limit to end.
            wait_s = job.wait_s if job.wait_s < job.timeout_s else 2 * job.timeout_s
            watch.waits_until = watch.waits_until or self._loop.time() + wait_s
            self.overlay.rebuild()
            return None
        elif trouble:
            self._interrupt(verdict.job_id, rollcall.STOP, trouble)
            return None
        self._is_using_data = True
        result = await self._attempt(job, verdict, network)
        self._is_using_data = False
        return result

    async def _attempt(self, job: Job, verdict: Verdict, network: Network) -> Result | None:
        ticket = self.tickets.get(verdict.job_id)
        if ticket:
            ticket.ran_with = network.size
        try:
            return await self.runner.run(job, verdict, network, ticket.arrived_at if ticket else 0)
        except DataChangedError:
            self._restart_job()
        except InputError as error:
            self._interrupt(verdict.job_id, rollcall.REFUSE, str(error))
        except Exception as error:
            if self.runner.must_restart:  # a file that is half written may be the cause
                self._restart_job()
            elif verdict.action == rollcall.STOP:
                raise
            else:
                self._interrupt(verdict.job_id, rollcall.STOP, self._report_failure(job, error))
        return None

    def _report_failure(self, job: Job, error: Exception) -> str:
        """Logs the error, whose text may hold cells and paths. Gives what the others are told."""
        self.log.error("%s failed: %r", job.method, error)
        self.log.debug("the failure", exc_info=error)
        what = "ran out of memory" if isinstance(error, MemoryError) else "failed"
        return f"{job.method} {what} at {self.identity.name}. Its log has the cause."

    def _interrupt(self, job_id: str, action: str, reason: str) -> None:
        self._interrupts.setdefault(job_id, [action, reason])
        self.overlay.rebuild()

    def _time_is_up(self, ticket: Ticket) -> None:
        reason = f"The time limit of {ticket.job.timeout_s:g} s was reached."
        if self.verdict.action == rollcall.RUN and self.verdict.job_id != ticket.id:
            self._give_up(ticket, f"{reason} Other jobs were still ahead of this one.")
            return
        # Give the network a moment to end as one, and to find out who has gone silent.
        self._interrupt(ticket.id, rollcall.STOP, reason)
        for connection in self.overlay.connections.values():
            connection.doubt()
        self._give_up_soon(ticket, reason)

    def _give_up_soon(self, ticket: Ticket, reason: str) -> None:
        grace_s = 1.5 * self.identity.timing.doubt_s
        ticket.timers.append(self._loop.call_later(grace_s, self._give_up, ticket, reason))

    def _give_up(self, ticket: Ticket, reason: str, blame_absent: bool = True) -> None:
        """End a job here alone, without the network's word."""
        if ticket.outcome is None:
            missing = self.verdict.missing if blame_absent else []
            if missing and self.verdict.action != rollcall.RUN:
                status, reason = "unreachable", f"{reason} Missing: {listing(missing)}."
            else:
                status, missing = "stopped", []
                if self.verdict.action == rollcall.WAIT and blame_absent:
                    reason = f"{reason} {self.verdict.reason}"
            self._record(ticket.id, self.runner.abandon(ticket.job, status, reason, missing))
        if ticket.id == CONFIGURED:
            self.dismissed()

    def _record(self, job_id: str, outcome: Outcome) -> None:
        self._interrupts.pop(job_id, None)
        if job_id == self.runner.watch.job_id:
            self.runner.watch = DataWatch()
        ticket = self.tickets.get(job_id)
        if job_id == self.verdict.job_id:
            self.verdict = Verdict(rollcall.IDLE, leader=self.verdict.leader)
        is_answer = isinstance(outcome, Result) and outcome.ok
        if ticket and ticket.is_answered and not is_answer:
            self.dismissed()  # it only stayed to help the others, and keeps what it has
            return
        self._remember(job_id, outcome)
        if ticket is None:
            return
        ticket.outcome = outcome
        if job_id != CONFIGURED:
            del self.tickets[job_id]
            for timer in ticket.timers:
                timer.cancel()
        elif not is_answer:
            self._give_up_soon(ticket, "")
        ticket.deliver(outcome)

    def _remember(self, job_id: str, outcome: Outcome) -> None:
        self.jobs_ended["refused" if isinstance(outcome, InputError) else outcome.status] += 1
        if isinstance(outcome, InputError):
            self.history.append({"id": job_id, "status": "refused", "reason": str(outcome)})
            return
        self.last_result = outcome
        summary = outcome.to_dict()
        for bulky in ("details", "columns", "per_node"):
            summary.pop(bulky, None)
        self.history.append({"id": job_id, **summary})
        self.runner.facilities.on_result(outcome)

    def dismissed(self) -> None:
        ticket = self.tickets.get(CONFIGURED)
        if ticket and ticket.outcome is not None:
            self.overlay.withdraw()
            self.finished.set()


def _awaited(verdict: Verdict) -> list[str] | str:
    """The absent nodes, or else what holds the job up."""
    return verdict.missing or verdict.reason
