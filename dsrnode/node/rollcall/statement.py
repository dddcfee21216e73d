"""All that a node says in a roll call."""

from __future__ import annotations

from typing import Self

from dsrnode.collectives.aggregate import Nested, Term
from dsrnode.config.identity import Identity
from dsrnode.data.share import Share
from dsrnode.node.rollcall.agenda import Agenda
from dsrnode.node.rollcall.census import MemberChecksums
from dsrnode.node.rollcall.data_shape import DataShape
from dsrnode.node.rollcall.duplicates import ShareChecksums
from dsrnode.node.rollcall.numbering import SvmlightIndices
from dsrnode.node.rollcall.settings import CommonSettings
from dsrnode.problems.job import Job


class Statement(Term, frozen=True):
    """The node's answer to a roll call. It holds `CommonSettings`, `DataShape`, `MemberChecksums`,
    `ShareChecksums`, `Agenda` and `SvmlightIndices`, and nothing of its own.
    """

    settings: Nested[CommonSettings]
    shape: Nested[DataShape]
    members: Nested[MemberChecksums]
    shares: Nested[ShareChecksums]
    agenda: Nested[Agenda]
    svmlight: Nested[SvmlightIndices | None] = None

    @classmethod
    def of_node(
        cls, identity: Identity, share: Share, agenda: Agenda, configured_job: Job | None
    ) -> Self:
        return cls(
            settings=CommonSettings.of_node(identity, share, configured_job),
            shape=DataShape.of_node(identity.name, share),
            members=MemberChecksums.of_node(identity),
            shares=ShareChecksums.of_node(identity.name, share),
            agenda=agenda,
            svmlight=SvmlightIndices.of_node(identity.name, share),
        )
