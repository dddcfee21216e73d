"""The jobs that nodes hold: which goes first, which must end, and which must wait."""

from __future__ import annotations

from typing import Annotated, Any, Self

import msgspec

from dsrnode.collectives.aggregate import AnyOf, Joined, Nested, Term
from dsrnode.errors import InputError
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Record
from dsrnode.node.submission import Submission
from dsrnode.problems.job import Job

CONFIGURED = "configured"  # the id of the job in a [job] table, which many nodes hold at once


def is_standing(job_id: str, job: Job) -> bool:
    """Whether it takes its frames from feeds. A configured job has them in the columns of b."""
    return job.track and job_id != CONFIGURED


class Interrupt(Record, frozen=True):
    """A node's demand that a job end now. A job that should only wait is never interrupted."""

    reason: str
    is_refusal: bool = False  # the input is at fault, so there is no result


class Proposal(Term, frozen=True):
    """The first job in the node's queue: its id, its place there, the node's name, the time of its
    submission, and its options, with any weights or warm start.
    """

    job_id: str
    options: dict[str, Any]
    holder_index: int  # the node's place in the tree
    epoch: int  # of the election in which the job came, which stands in for a common clock
    serial: int  # counts the jobs that came to that node
    ran_with: int = 0  # how many nodes it last started with
    is_patient: bool = True  # whether it would still wait for absent nodes
    submission: Submission | None = None
    gives_way: bool = False  # a standing job does, to every other, unless it is to end

    @property
    def rank(self) -> tuple[bool, bool, bool, int, int, str]:
        """Jobs that cannot wait go first, then one that has begun, and then the oldest."""
        age = self.epoch, self.serial, self.job_id
        return self.gives_way, self.is_patient, not self.ran_with, *age

    def merged(self, other: Self) -> Self:
        return other if other.rank < self.rank else self


class Agenda(Term, frozen=True):
    """Whether the node holds a checkpoint or an unfinished job, when its network file was made, and
    the ids of jobs that it wants ended or delayed, with reasons that hold no cell, path or text of
    an exception. Also the ids of the masked jobs that it has begun, with a checksum of their sites,
    and the `Proposal` of any standing job that it holds.
    """

    proposal: Nested[Proposal | None]
    interrupts: Joined[dict[str, Interrupt]]  # by job id
    waits: Joined[dict[str, str]]  # by job id: why a node cannot take part yet
    has_unfinished_configured_job: AnyOf = False
    has_checkpoint: AnyOf = False
    awaits_meeting: AnyOf = False  # of all members, under its network file
    newest_file: Annotated[str, max] = ""  # when it was made, and then its fingerprint
    # For each masked job that has begun, by its `pin_key`: a checksum of its sites' names.
    pinned_sites: Joined[dict[str, int]] = msgspec.field(default_factory=dict)
    standing: Nested[Proposal | None] = None  # it runs while the first job waits
    holds_up_standing: AnyOf = False  # unless a node's data or owner holds that up as well


def read_job(options: dict[str, Any]) -> Job:
    """The job that another node proposed. That node has checked it, so a fault is the message's."""
    try:
        return Job.from_options(options)
    except InputError as error:
        raise MalformedError(f"a bad job: {error}") from None
