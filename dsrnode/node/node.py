"""A node's life cycle: on every new tree it answers the roll call, and does what that decides.

states.py has the states and their order. Any fault, and any new job, starts an election, which
cancels the session that was under way. So there is one way to recover: the next roll call.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import random
from collections.abc import Callable, Sequence
from typing import Any

from dsrnode.collectives.aggregate import First, Term
from dsrnode.collectives.network import Network
from dsrnode.config.identity import Identity
from dsrnode.config.policy import Policy
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.link.frames import is_bad_arrival
from dsrnode.link.messages import Message
from dsrnode.node.checkpoints.saved_state import key_of
from dsrnode.node.consent import Consent, Decision, Ruling
from dsrnode.node.data_store import DataStore
from dsrnode.node.data_watch import DataChangedError, DataWatch
from dsrnode.node.dispatcher import Dispatcher
from dsrnode.node.facilities import Facilities
from dsrnode.node.history import JobHistory
from dsrnode.node.job_queue import Outcome
from dsrnode.node.membership import Membership
from dsrnode.node.pins import pin_key
from dsrnode.node.rollcall.agenda import CONFIGURED, Interrupt, is_standing, read_job
from dsrnode.node.rollcall.call import call_roll
from dsrnode.node.rollcall.statement import Statement
from dsrnode.node.rollcall.verdict import Action, Verdict
from dsrnode.node.running.runner import Runner
from dsrnode.node.states import State
from dsrnode.node.tracking.attempt import RollCallNeededError
from dsrnode.node.tracking.readings import checked_frame
from dsrnode.node.tracking.standing import Follower
from dsrnode.overlay.waves import Overlay, Wire
from dsrnode.privacy.rules import Request
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result

# For the last messages to be acknowledged, within the two seconds that a node has to stop in. A
# neighbour that misses them sees a lost link.
_FAREWELL_S = 0.7
_TIMER_SLACK_S = 1e-3  # a timer may fire a little early, which would cost one more roll call


class DataTrouble(Term, frozen=True):
    """When a job is cut off: why the node cannot help to judge the last iterate, if so."""

    holds_no_data = True

    reason: First[str] = ""


class Receipt(Term, frozen=True):
    """That the node has the job's outcome."""

    holds_no_data = True


class Node:
    def __init__(
        self, identity: Identity, wire: Wire, facilities: Facilities, randomness: random.Random
    ) -> None:
        self.state = State.LOADING
        self.finished = asyncio.Event()  # set with the state STOPPED
        self.log = logging.LoggerAdapter(logging.getLogger("dsrnode"), {"node": identity.name})
        self.membership = Membership(identity, facilities.membership_store, self.log)
        self.network_files = facilities.network_files
        self.overlay = Overlay(identity, wire, randomness, owner=self, log=self.log)
        self.data = DataStore(facilities.origin, on_mended=self.overlay.abort_session, log=self.log)
        self.history = JobHistory(facilities.on_result, facilities.audit)
        self.consent = Consent(identity.name, facilities, self.log)
        self._audit, self._on_waiting = facilities.audit, facilities.on_waiting
        self._watch = DataWatch(identity.name, self.data)
        self.runner = Runner(
            self.membership,
            facilities,
            data=self.data,
            watch=self._watch,
            pins=self.consent.pins,
            traffic=self.overlay.traffic,
            log=self.log,
        )
        self.standing = self.runner.standing
        self.jobs = Dispatcher(
            self.membership,
            overlay=self.overlay,
            runner=self.runner,
            watch=self._watch,
            consent=self.consent,
            history=self.history,
            randomness=randomness,
            on_done=self._become_stopped,
            on_standing_end=self.runner.end_standing,
            log=self.log,
        )

    @property
    def identity(self) -> Identity:
        return self.membership.identity

    # What the daemon, or the simulator, asks for

    def start(self, share: Share, load_s: float) -> None:
        """The data is here, so the node can join the network."""
        assert self.state is State.LOADING
        self.data.hold(share, load_s)
        self.membership.recall()
        self.consent.pins.recall()
        self.runner.meter.start_clock()
        self._become_electing()
        self.overlay.join()

    def submit(
        self, job: Job, deliver: Callable[[Outcome], None], *, configured: bool = False
    ) -> str:
        """Returns the job's id. A node leaves when its `configured` job is over."""
        job_id = self.jobs.submit(job, deliver, configured=configured)
        if self.state in (State.IDLE, State.WAITING) or self.jobs.is_tracking:
            self.overlay.rebuild()
        return job_id

    def feed(self, number: Any, readings: Any, rows: Any = None) -> bool:
        """For the standing job, or the next one. False if that has gone past this frame."""
        assert self.data.share is not None, "a node is fed only once it holds its data"
        return self.standing.readings.add(checked_frame(number, readings, rows, self.data.share))

    def follow(self, follower: Follower) -> None:
        self.standing.follow(follower)
        if self.state is State.IDLE:
            self._dismiss_lost_followers()

    def cancel(self, job_id: str | None = None) -> str:
        """Stop the running job, or one that waits at this node. Returns its id."""
        return self.jobs.cancel(job_id)

    def answer(self, job_id: str, *, is_approved: bool) -> None:
        """The owner's, for the job that waits for approval."""
        if refusal := self.consent.answer(job_id, is_approved=is_approved):
            self.jobs.interrupt(job_id, Interrupt(refusal, is_refusal=True))
        else:
            self.overlay.rebuild()

    def check_data(self) -> None:
        """Act on a change to the data now. Otherwise it waits for a roll call or a result."""
        if self.data.is_loading:
            return
        if self.data.fault:
            if self.data.origin.has_changed():
                self.data.reload()
        elif self.state is State.RUNNING and self._watch.must_restart:
            self._restart_job()

    def check_network_file(self) -> bool:
        """Take up a new one between jobs, or at once if it cuts off a key. True if it did."""
        if self.network_files is None or self.state in (State.LOADING, State.STOPPED):
            return False
        latest = self.network_files.latest()
        if latest.fingerprint == self.identity.fingerprint:
            return False
        is_busy = self.jobs.running_id or self.state in (State.RUNNING, State.FINISHING)
        if is_busy and not self.jobs.is_tracking and not self.membership.cuts_off_a_key(latest):
            return False
        with contextlib.suppress(InputError), self.network_files.taking_up():
            self._become_electing()
            self.membership.change_to(latest)
            self.overlay.change_neighbours(latest)
            self.log.info(
                "took up the network file %s, of %d sites", latest.fingerprint, latest.size
            )
        return self.identity is latest

    def reload(self) -> None:
        """Read changed data now. A running job starts again, from its checkpoint."""
        if not self.data.is_loading and self.data.origin.has_changed():
            self._abort_session()
            self.data.reload()

    def stop(self, reason: str) -> None:
        """End now, keeping the last iterate and a checkpoint."""
        self._become_stopped()
        self.jobs.stop_all(reason)
        self.standing.dismiss_followers(reason, of_named_jobs_only=False)
        self.runner.store_checkpoint()

    async def leave(self) -> None:
        """Stay until the neighbours have what was sent to them, but only for a moment."""
        self._become_stopped()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                for connection in self.overlay.connections.values():
                    await connection.drain(0)
        self.end()

    def end(self, *, say_goodbye: bool = True) -> None:
        self._become_stopped()
        self.overlay.end(say_goodbye=say_goodbye)
        self.data.close()
        self.jobs.close()
        if self._audit:
            self._audit.flush()

    # What the overlay reports

    def tree_lost(self) -> None:
        self._become_electing()
        self.runner.meter.resume()

    def sending(self, peers: tuple[str, ...], messages: Sequence[Message], size_bytes: int) -> None:
        if self._audit and self.state is not State.ELECTING:
            self._audit.note_sent(peers, messages, size_bytes)

    def dismissed(self) -> None:
        configured = self.jobs.queue.get(CONFIGURED)
        if configured and configured.outcome is not None:
            self._become_stopped()

    async def session(self, network: Network) -> None:
        if self.check_network_file():
            return
        verdict = await self._answer_roll_call(network)
        match verdict.action:
            case Action.IDLE:
                await self._become_idle()
            case Action.WAIT:
                await self._become_waiting()
            case Action.RUN:
                await self._run_if_allowed(verdict, network)
            case Action.STOP if is_standing(verdict.job_id, job := read_job(verdict.options)):
                result = self.runner.abandon(job, "stopped", verdict.reason, verdict.missing)
                await self._become_finishing(verdict, network, result)
            case Action.STOP:
                await self._cut_off(verdict, network)
            case Action.REFUSE:
                await self._become_finishing(verdict, network, InputError(verdict.reason))
            case Action.UNREACHABLE:
                job = read_job(verdict.options)
                result = self.runner.abandon(job, "unreachable", verdict.reason, verdict.missing)
                await self._become_finishing(verdict, network, result)
            case Action.DISMISS:
                await self._become_finishing(verdict, network, outcome=None)

    # Transitions

    def _enter(self, state: State) -> None:
        if self.state is State.STOPPED:
            return  # a session that stops its own node runs on until it next waits
        assert self.state.may_lead_to(state), f"{state.name} cannot follow {self.state.name}"
        self.state = state

    def _become_electing(self) -> None:
        self._enter(State.ELECTING)

    async def _answer_roll_call(self, network: Network) -> Verdict:
        self._enter(State.ROLL_CALL)
        if self._audit:
            self._audit.begin_session()
        await self.data.refresh()
        share, configured = self.data.share, self.jobs.queue.get(CONFIGURED)
        assert share is not None, "a node votes only once it holds its data"
        own = Statement.of_node(
            self.identity,
            share,
            agenda=self.jobs.agenda(network.tree.index),
            configured_job=configured.job if configured else None,
            policy=self.consent.policy,
        )
        troubles = self.overlay.troubles()
        verdict = await call_roll(network, self.identity, share.partition, own, troubles)
        first = verdict.first
        if first.action is Action.WAIT and _awaited(first) != _awaited(self.jobs.verdict.first):
            self.log.info("waiting: %s", first.reason)
        if verdict.have_all_met:
            self.membership.note_meeting()
        self.jobs.accept(verdict, present=network.size)
        self._follow_in_audit(first)
        request = None
        if first.action is Action.WAIT:
            self._on_waiting(first.job_id, first.reason)
            if first.options.get("track"):
                self.standing.tell(first.job_id, f"The job waits: {first.reason}")
            request = self._request(read_job(first.options), first, self.identity.size)
        self.consent.notice(request, first)
        if verdict.waiting:
            self._follow_in_audit(verdict)
        return verdict

    def _follow_in_audit(self, verdict: Verdict) -> None:
        if self._audit and verdict.job_id:
            self._audit.follow(verdict.job_id, self.jobs.origin(verdict.job_id))

    async def _become_idle(self) -> None:
        self._enter(State.IDLE)
        self.runner.meter.pause()
        self._dismiss_lost_followers()
        await self._ask_again_when_due()

    async def _become_waiting(self) -> None:
        self._enter(State.WAITING)
        await self._ask_again_when_due()

    async def _become_running(self, job: Job, verdict: Verdict, network: Network) -> None:
        self._enter(State.RUNNING)
        if self.jobs.is_tracking:
            # It never ends by itself, so any other job needs a roll call to get its turn.
            asking = asyncio.ensure_future(self._ask_again_when_due())
            try:
                await self._attempt(job, verdict, network)
            finally:
                asking.cancel()
        elif result := await self._attempt(job, verdict, network):
            await self._become_finishing(verdict, network, result)

    async def _become_finishing(
        self, verdict: Verdict, network: Network, outcome: Outcome | None
    ) -> None:
        """`outcome` is None if every node is known to have one already."""
        self._enter(State.FINISHING)
        if verdict.options.get("masked"):
            self.consent.pins.release(pin_key(verdict.job_id, read_job(verdict.options)))
        if outcome is not None:
            self.jobs.record(verdict.job_id, outcome)
            await network.gather(Receipt())
        if network.is_root:
            if verdict.job_id == CONFIGURED:
                self.overlay.dismiss()
            self.overlay.rebuild()

    def _become_stopped(self) -> None:
        self._enter(State.STOPPED)
        self.overlay.withdraw()
        self.finished.set()

    # The work within states

    async def _ask_again_when_due(self) -> None:
        """Start the next roll call once this node would answer it differently."""
        if not self.jobs.has_unannounced_job:
            expires_at = self.jobs.agenda_expires_at()
            if expires_at is None:
                return
            await asyncio.sleep(expires_at - asyncio.get_running_loop().time() + _TIMER_SLACK_S)
        self.overlay.rebuild()

    def _dismiss_lost_followers(self) -> None:
        """Those who have come back to a job that no node holds."""
        if not self.jobs.verdict.missing and self.jobs.queue.standing is None:
            reason = f"The job ended while {self.identity.name} was away."
            self.standing.dismiss_followers(reason, of_named_jobs_only=True)

    async def _run_if_allowed(self, verdict: Verdict, network: Network) -> None:
        job = read_job(verdict.options)
        if self.data.fault:
            self._watch.begin_waiting(job)
            self._become_electing()
            self.overlay.rebuild()
            return
        decision, reason = self._rule_on(job, verdict, network)
        if queued := self.jobs.queue.get(verdict.job_id):
            queued.is_allowed = decision is Decision.ALLOWED
        if decision is Decision.ALLOWED:
            await self._become_running(job, verdict, network)
        elif decision is Decision.WAITS:
            self._become_electing()
            self.overlay.rebuild()
        else:
            self._interrupt(verdict, Interrupt(reason, is_refusal=decision is Decision.REFUSED))

    def _rule_on(self, job: Job, verdict: Verdict, network: Network) -> Ruling:
        """Nothing that depends on the node's data is sent before this has allowed it."""
        if self._watch.trouble:
            return Ruling(Decision.STOPPED, self._watch.trouble)
        return self.consent.rule_on(self._request(job, verdict, network.size), verdict)

    def _request(self, job: Job, verdict: Verdict, sites: int) -> Request:
        assert self.data.share is not None
        own = self.jobs.queue.get(CONFIGURED) if verdict.job_id == CONFIGURED else None
        return Request(
            job,
            self.identity.name,
            self.data.share,
            sites,
            submitter=verdict.submission.submitter if verdict.submission else None,
            is_own=own is not None and key_of(own.job) == key_of(job),
        )

    async def _cut_off(self, verdict: Verdict, network: Network) -> None:
        """End a job with its last iterate, which can be judged only if every node takes part."""
        job = read_job(verdict.options)
        own = DataTrouble(self._rule_on(job, verdict, network).reason)
        trouble = (await network.reduce(own)).reason or own.reason  # whatever the root says
        if not trouble:
            await self._become_running(job, verdict, network)
            return
        reason = trouble if trouble == verdict.reason else f"{verdict.reason} {trouble}"
        result = self.runner.abandon(job, "stopped", reason, verdict.missing)
        await self._become_finishing(verdict, network, result)

    async def _attempt(self, job: Job, verdict: Verdict, network: Network) -> Result | None:
        """None if it failed here. The next roll call then tells the others."""
        queued = self.jobs.queue.get(verdict.job_id)
        if queued:
            queued.ran_with = network.size

        def present_policy() -> Policy:
            if self._rule_on(job, verdict, network).decision is not Decision.ALLOWED:
                raise RollCallNeededError
            return self.consent.policy or Policy()

        try:
            submitted_at = queued.arrived_at if queued else 0
            return await self.runner.run(job, verdict, network, submitted_at, present_policy)
        except RollCallNeededError:
            self._abort_session()
        except DataChangedError:
            self._restart_job()
        except InputError as error:
            self._interrupt(verdict, Interrupt(str(error), is_refusal=True))
        except Exception as error:
            if self._watch.must_restart:  # a file that is half written may be the cause
                self._restart_job()
            elif verdict.action is Action.STOP:
                raise  # it is being stopped already, so the overlay starts the session again
            else:
                self._interrupt(verdict, Interrupt(self._report_failure(job, error)))
        return None

    def _report_failure(self, job: Job, error: Exception) -> str:
        """Logs the error, whose text may hold cells and paths. Gives what the others are told."""
        if is_bad_arrival(error):
            self.overlay.count_malformed(error)
            what = "got a malformed message"
        else:
            self.log.error("%s failed: %r", job.method, error)
            what = "ran out of memory" if isinstance(error, MemoryError) else "failed"
        self.log.debug("the failure", exc_info=error)
        return f"{job.method} {what} at {self.identity.name}. Its log has the cause."

    def _interrupt(self, verdict: Verdict, interrupt: Interrupt) -> None:
        self._become_electing()
        self.jobs.interrupt(verdict.job_id, interrupt)

    def _restart_job(self) -> None:
        self._watch.count_restart()
        self._abort_session()
        self.log.info("the data's files have changed, so the job starts again")

    def _abort_session(self) -> None:
        self._become_electing()
        self.overlay.abort_session()


def _awaited(verdict: Verdict) -> tuple[str, ...] | str:
    """The absent nodes, or else what holds the job up."""
    return verdict.missing or verdict.reason
