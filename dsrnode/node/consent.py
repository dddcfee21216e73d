"""Whether this site takes part in a job. It is asked before anything of the data is sent.

It goes by the job that this node would really run, and by the tree that it is really in, so it does
not matter what the root has decided.
"""

from __future__ import annotations

import enum
import logging
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from dsrnode import limits
from dsrnode.config.policy import Policy
from dsrnode.errors import InputError
from dsrnode.node.digests import describe_job
from dsrnode.node.facilities import Facilities
from dsrnode.node.pins import Pins, pin_key
from dsrnode.node.rollcall.verdict import Verdict
from dsrnode.node.submission import JobOrigin, describe_origin, origin_of
from dsrnode.privacy.disclosure import what_would_leave
from dsrnode.privacy.rules import Request, refusal

_AGAIN = "To go on would give the difference away. Run it again if that does no harm."


class Decision(enum.StrEnum):
    ALLOWED = "allowed"
    WAITS = "waits"  # for the owner's approval
    REFUSED = "refused"
    STOPPED = "stopped"  # a masked job whose sites or data have changed


class Ruling(NamedTuple):
    decision: Decision
    reason: str = ""  # it goes to every node


@dataclass(frozen=True)
class Question:
    """A job that waits for this site's owner."""

    job_id: str
    origin: JobOrigin
    would_leave: list[str]
    terms: str  # all that an approval covers. Other options under the same id need another
    data_version: str


class Consent:
    def __init__(
        self, name: str, facilities: Facilities, log: logging.LoggerAdapter[logging.Logger]
    ) -> None:
        self.question: Question | None = None
        self.pins = Pins(facilities.pin_store, log)
        self._name, self._log = name, log
        self._policy, self._audit = facilities.policy, facilities.audit
        self._approved: deque[str] = deque(maxlen=limits.REMEMBERED_JOBS)
        self._audited: tuple[str, ...] = ()

    @property
    def policy(self) -> Policy | None:
        """None if the site has none. One that cannot be read allows nothing."""
        try:
            return self._policy()
        except InputError:
            return Policy(require_masked=True, submitters=())

    @property
    def waits(self) -> dict[str, str]:
        """By job id, for the roll call."""
        return {self.question.job_id: self._awaiting(self.question)} if self.question else {}

    def rule_on(self, request: Request, verdict: Verdict) -> Ruling:
        """For a job that is to run now. The audit log has the ruling before it takes effect."""
        ruling = self._ruling(request, verdict)
        self._note(verdict.job_id, ruling.decision, ruling.reason, request.share.version)
        if ruling.decision is Decision.ALLOWED and self._is_unaudited:
            reason = f"{self._name} cannot write its audit log. Its own log has the cause."
            return Ruling(Decision.REFUSED, reason)
        return ruling

    def notice(self, request: Request | None, verdict: Verdict) -> None:
        """At each roll call, with any job that waits, so that all owners are asked at once."""
        policy = self.policy
        if request and policy and policy.approve:
            ruling = self._ruling(request, verdict)
            if ruling.decision is Decision.WAITS:
                self._note(verdict.job_id, ruling.decision, ruling.reason, request.share.version)
                return
        self.question = None

    def answer(self, job_id: str, *, is_approved: bool) -> str:
        """The owner's. If it is no, gives the refusal."""
        question = self.question
        if question is None or question.job_id != job_id:
            raise InputError(
                f"No job {job_id!r} waits for approval at {self._name}. "
                "`dsrnode approve` with no id shows the one that does."
            )
        self.question = None
        if is_approved:
            self._approved.append(question.terms)
            self._note(job_id, "approved", "", question.data_version)
            return ""
        reason = (
            f"{self._name} refuses the job: its [policy] has approve = true, and its owner said no."
        )
        self._note(job_id, Decision.REFUSED, reason, question.data_version)
        return reason

    def _ruling(self, request: Request, verdict: Verdict) -> Ruling:
        try:
            policy = self._policy() or Policy()
        except InputError:
            reason = f"{self._name} cannot read its [policy]. Its log has the cause."
            return Ruling(Decision.REFUSED, reason)
        if reason := refusal(request, policy):
            return Ruling(Decision.REFUSED, reason)
        if reason := self._change_under_masks(request, verdict):
            return Ruling(Decision.STOPPED, reason)
        if not policy.approve:
            return Ruling(Decision.ALLOWED)
        terms = f"{verdict.job_id} {request.submitter} {describe_job(request.job, without=())}"
        if terms in self._approved:
            return Ruling(Decision.ALLOWED)
        return Ruling(Decision.WAITS, self._awaiting(self._ask(request, verdict, terms)))

    def _change_under_masks(self, request: Request, verdict: Verdict) -> str:
        pin = self.pins.get(pin_key(verdict.job_id, request.job)) if request.job.masked else None
        if pin and pin.sites != verdict.sites:
            return f"This masked job began with other sites than are here now. {_AGAIN}"
        if pin and pin.data_version != request.share.version:
            return f"The data of {self._name} changed after this masked job began. {_AGAIN}"
        return ""

    def _ask(self, request: Request, verdict: Verdict, terms: str) -> Question:
        if self.question is None or self.question.terms != terms:
            origin = origin_of(request.job, verdict.submission)
            would_leave = what_would_leave(request.job, request.share.partition)
            self.question = Question(
                verdict.job_id, origin, would_leave, terms, request.share.version
            )
            self._log.warning(
                "job %s waits for `dsrnode approve`: %s", verdict.job_id, describe_origin(origin)
            )
        return self.question

    def _awaiting(self, question: Question) -> str:
        return (
            f"The owner of {self._name} has not approved the job. "
            f"To do so, run there: dsrnode approve {question.job_id}"
        )

    @property
    def _is_unaudited(self) -> bool:
        """A site that has a policy takes part only on the record."""
        return bool(self._audit and self._audit.has_fault and self.policy)

    def _note(self, job_id: str, decision: str, reason: str, data_version: str) -> None:
        """Once, however often the job starts again."""
        entry = job_id, decision, reason, data_version
        if self._audit and (entry != self._audited or self._audit.has_fault):
            self._audit.note_decision(*entry)
        self._audited = entry
