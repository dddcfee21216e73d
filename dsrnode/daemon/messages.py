"""What a client and its node say to each other. Only the holder of the node's key can be one.

    StatusRequest  →  StatusReply
    CancelRequest  →  JobCancelled
    OwnersAnswer   →  AnswerTaken
    SubmitRequest  →  JobAccepted, any number of JobWaits and JobProgress, then JobResult
    FollowRequest  →  any number of JobNotice and FrameResult, then JobResult
    FeedRequest    →  FrameTaken or QueueFull

A standing job's JobAccepted is followed by what a FollowRequest gets.

A Refusal may come in place of any reply, and ends that exchange.
"""

from __future__ import annotations

from typing import Any, Self

import msgspec
import numpy as np

from dsrnode.link.codec import Encodable
from dsrnode.link.messages import Message
from dsrnode.node.status import Measures, NodeStatus
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result


class StatusRequest(Message, frozen=True):
    """Asks for the node's status, and for the live view also its x."""

    with_signal: bool = False


class CancelRequest(Message, frozen=True):
    """The id of a job to stop, or none for the one that is running."""

    job_id: str | None = None


class OwnersAnswer(Message, frozen=True):
    """The id of the job that waits for approval, and whether the owner gives it."""

    job_id: str
    is_approved: bool


class AnswerTaken(Message, frozen=True):
    """That the node has acted on that answer."""


class JobWaits(Message, frozen=True):
    """Why the client's job cannot run yet."""

    reason: str


class SubmitRequest(Message, frozen=True):
    """A job's options, with any weights or warm start."""

    options: dict[str, Any]  # checked by `Job`, whose refusals are written for users


class StatusReply(Message, frozen=True):
    """The node's status, with its latest x and its trace if they were asked for."""

    status: NodeStatus


class JobCancelled(Message, frozen=True):
    """The id of the job that was stopped."""

    job_id: str


class JobAccepted(Message, frozen=True):
    """The id that a submitted job was given."""

    job_id: str


class JobProgress(Message, frozen=True):
    """The iteration of the client's job, and the method's measures of progress."""

    iteration: int
    measures: Measures


class ResultFields(Encodable):
    """A result as a map from the names of its fields, which are checked against their types."""

    def __init__(self, result: Result) -> None:
        self.result = result

    @property
    def size(self) -> int:
        return sum(
            np.size(array) for array in (self.result.x, self.result.dual) if array is not None
        )

    def to_wire(self) -> dict[str, Any]:
        return vars(self.result)

    @classmethod
    def from_wire(cls, value: Any) -> Self:
        # The hook is for the arrays. msgspec checks the class of what it returns.
        return cls(msgspec.convert(value, Result, dec_hook=lambda kind, field: field))


class JobResult(Message, frozen=True):
    """The whole result of the client's job, with x and this node's dual vectors."""

    fields: ResultFields


class FollowRequest(Message, frozen=True):
    """The id of a standing job, or none for whichever stands now or next."""

    job_id: str | None = None


class FrameResult(Message, frozen=True):
    """The id of a standing job, and the result of one of its frames, with x."""

    job_id: str
    fields: ResultFields


class JobNotice(Message, frozen=True):
    """Why a standing job skipped a frame, or why it waits."""

    text: str


class FeedRequest(Message, frozen=True):
    """A frame's number, and this node's readings."""

    frame: int
    readings: Array
    may_skip: bool = True  # whether it may push earlier frames out of a full queue
    may_be_padded: bool = False  # whether a last NaN may only be a separator that ended the line


class FrameTaken(Message, frozen=True):
    """Whether the frame came in time to be solved."""

    is_in_time: bool


class QueueFull(Message, frozen=True):
    """That the node cannot take the frame yet, and it should be given again."""


class Refusal(Message, frozen=True):
    """Why a request or a job was refused."""

    reason: str
