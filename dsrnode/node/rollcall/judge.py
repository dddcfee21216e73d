"""The root's decision: from the total of the nodes' statements to a verdict. It sends nothing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from dsrnode.config.identity import Identity
from dsrnode.errors import listing
from dsrnode.node.pins import pin_key
from dsrnode.node.rollcall.agenda import CONFIGURED, Agenda, Proposal, is_standing, read_job
from dsrnode.node.rollcall.census import Census
from dsrnode.node.rollcall.statement import Statement
from dsrnode.node.rollcall.verdict import Action, PooledData, Verdict

_CAUSES_SHOWN = 4  # keeps the reason readable; `missing` still names every absent node
_NOT_MET = (
    "No site can be left out until all have once been connected under this network file. "
    "To go on without one, make a file without it."
)
_PINNED = "A masked job that has begun cannot go on with other sites."


class _Decision(NamedTuple):
    action: Action
    reason: str = ""


@dataclass(frozen=True)
class _Attendance:
    expected: int
    present: int
    census: Census
    checksum: int  # of the names of those present

    @property
    def absent(self) -> int:
        return self.expected - self.present

    @property
    def is_majority(self) -> bool:
        """A strict one, which the two sides of a split can never both have."""
        return 2 * self.present > self.expected

    def fault(self) -> str:
        if self.absent < 0:
            return (
                f"{self.present} nodes answered, but [network] size is {self.expected}. "
                "Correct the size."
            )
        if self.absent and not self.census.causes:
            return (
                f"The graph is disconnected: [network] size is {self.expected}, but the neighbours "
                f"of {listing(self.census.present)} are all among themselves. "
                "Add a link, or correct the size."
            )
        return ""

    def describe_absence(self) -> str:
        if self.absent <= 0:
            return ""
        unnamed = self.absent - len(self.census.missing)
        beyond = f", and {unnamed} more beyond them" if unnamed > 0 else ""
        causes = "".join(f" {cause}." for cause in [*self.census.causes.values()][:_CAUSES_SHOWN])
        return (
            f"{self.present} of {self.expected} nodes are here; "
            f"missing: {listing(self.census.missing)}{beyond}.{causes}"
        )


def judge(
    total: Statement, identity: Identity, partition: str, present: int, census: Census
) -> Verdict:
    """`present` counts the nodes that answered."""
    attendance = _Attendance(identity.size, present, census, total.members.names)
    fault = (
        total.settings.disagreement() or attendance.fault() or census.fault(identity, total.members)
    )
    proposal = total.agenda.proposal
    if do_files_differ := total.settings.do_files_differ:
        fault = f"{fault} That is {total.agenda.newest_file.partition(' ')[2]!r}."
    have_all_met = total.agenda.awaits_meeting and not attendance.absent and not do_files_differ
    if proposal is None:
        return Verdict(
            Action.IDLE,
            leader=identity.name,
            reason=fault or attendance.describe_absence(),
            missing=census.missing,
            do_files_differ=do_files_differ,
            have_all_met=have_all_met,
        )
    # A new file does not reach all sites at once.
    if do_files_differ and (proposal.is_patient or proposal.gives_way):
        decision = _Decision(Action.WAIT, fault)
    elif fault:
        decision = _Decision(Action.REFUSE, fault)
    else:
        decision = _decide(proposal, total.agenda, attendance)
    data = _pool(total, partition, present)
    # While the job waits, an absent site may yet mend that.
    if data.fault and decision.action in (Action.RUN, Action.STOP):
        decision = _Decision(Action.REFUSE, data.fault)
    verdict = Verdict(
        action=decision.action,
        leader=identity.name,
        job_id=proposal.job_id,
        options=proposal.options,
        data=data,
        holder_index=proposal.holder_index,
        sites=total.members.names,
        has_checkpoint=total.agenda.has_checkpoint,
        reason=decision.reason,
        missing=census.missing,
        submission=proposal.submission,
        do_files_differ=do_files_differ,
        have_all_met=have_all_met,
    )
    is_held_up = verdict.action is Action.WAIT and not (fault or data.fault)
    return _standing_meanwhile(verdict, total.agenda, attendance) if is_held_up else verdict


def _standing_meanwhile(first: Verdict, agenda: Agenda, attendance: _Attendance) -> Verdict:
    """A job may wait for an hour, and frames cannot."""
    standing = agenda.standing
    if standing is None or standing.job_id == first.job_id or agenda.holds_up_standing:
        return first
    if _decide(standing, agenda, attendance).action is not Action.RUN:
        return first
    return replace(
        first,
        action=Action.RUN,
        job_id=standing.job_id,
        options=standing.options,
        holder_index=standing.holder_index,
        reason="",
        submission=standing.submission,
        waiting=first,
    )


def _decide(proposal: Proposal, agenda: Agenda, attendance: _Attendance) -> _Decision:
    """For nodes that agree with each other."""
    assert attendance.absent >= 0
    wanted = _wanted_by_nodes(proposal.job_id, agenda)
    if not attendance.absent:
        is_over = proposal.job_id == CONFIGURED and not agenda.has_unfinished_configured_job
        return _Decision(Action.DISMISS) if is_over else wanted
    job = read_job(proposal.options)
    stands = is_standing(proposal.job_id, job)
    if wanted.action is Action.REFUSE or (stands and wanted.action is Action.STOP):
        return wanted
    absence = attendance.describe_absence()
    are_few_absent = attendance.absent <= job.allow_missing and not (stands and job.masked)
    pinned = agenda.pinned_sites.get(pin_key(proposal.job_id, job)) if job.masked else None
    if are_few_absent and pinned not in (None, attendance.checksum):
        absence, are_few_absent = f"{absence} {_PINNED}", False
    has_quorum = are_few_absent and attendance.is_majority and not agenda.awaits_meeting
    if are_few_absent and agenda.awaits_meeting:
        absence = f"{absence} {_NOT_MET}"
    has_run_with_as_few = has_quorum and 0 < proposal.ran_with <= attendance.present
    waits_for_ever = stands and job.wait is None and not has_quorum
    if waits_for_ever or (proposal.is_patient and not has_run_with_as_few):
        return _Decision(Action.WAIT, absence)
    if are_few_absent and not attendance.is_majority:
        return _Decision(Action.UNREACHABLE, f"{absence} Solving without them needs a majority.")
    if not has_quorum or (wanted.action is Action.STOP and not proposal.ran_with):
        return _Decision(Action.UNREACHABLE, absence)
    return wanted


def _wanted_by_nodes(job_id: str, agenda: Agenda) -> _Decision:
    """What becomes of the job if enough nodes are here."""
    if interrupt := agenda.interrupts.get(job_id):
        return _Decision(Action.REFUSE if interrupt.is_refusal else Action.STOP, interrupt.reason)
    if job_id in agenda.waits:
        return _Decision(Action.WAIT, agenda.waits[job_id])
    return _Decision(Action.RUN)


def _pool(total: Statement, partition: str, present: int) -> PooledData:
    known = PooledData(
        columns=total.settings.stated_columns or 0,
        column_names_differ=len(total.headings.columns) > 1,
        target_names_differ=len(total.headings.targets) > 1,
    )
    return total.holdings.pooled(known, partition, present) if total.holdings else known
