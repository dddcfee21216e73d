"""All that a node says in a roll call."""

from __future__ import annotations

from typing import Annotated, Self

from dsrnode.collectives.aggregate import Nested, Term
from dsrnode.config.identity import Identity
from dsrnode.config.policy import Policy
from dsrnode.data.share import Share
from dsrnode.node.rollcall.agenda import Agenda
from dsrnode.node.rollcall.census import MemberChecksums
from dsrnode.node.rollcall.headings import Headings
from dsrnode.node.rollcall.holdings import Holdings
from dsrnode.node.rollcall.settings import CommonSettings
from dsrnode.problems.job import Job


def _if_all_gave_theirs(left: Holdings | None, right: Holdings | None) -> Holdings | None:
    return left.merged(right) if left and right else None


class Statement(Term, frozen=True):
    """The node's answer to a roll call: `CommonSettings`, `Headings`, `MemberChecksums` and
    `Agenda`. A node that has no policy, and whose own config has a job without masks, adds its
    `Holdings`, which saves a round.
    """

    settings: Nested[CommonSettings]
    headings: Nested[Headings]
    members: Nested[MemberChecksums]
    agenda: Nested[Agenda]
    holdings: Annotated[Holdings | None, _if_all_gave_theirs] = None

    @classmethod
    def of_node(
        cls,
        identity: Identity,
        share: Share,
        agenda: Agenda,
        configured_job: Job | None,
        policy: Policy | None,
    ) -> Self:
        has_agreed = policy is None and configured_job is not None and not configured_job.masked
        return cls(
            settings=CommonSettings.of_node(identity, share, configured_job, policy),
            headings=Headings.of_node(share),
            members=MemberChecksums.of_node(identity),
            agenda=agenda,
            holdings=Holdings.of_node(identity.name, share) if has_agreed else None,
        )
