"""Who submitted a job, when, and with which options."""

from __future__ import annotations

import datetime
from typing import Annotated, TypedDict

import msgspec
import numpy as np

from dsrnode import limits
from dsrnode.config.network_file import TIME_FORMAT
from dsrnode.link.messages import Record
from dsrnode.problems.job import Job, field_name, flag

_LAST_SECOND = 2**37  # in the year 6325, so that any date can be written
_SHOWN_CHARACTERS = 60  # of an option's value


class Submission(Record, frozen=True):
    submitter: Annotated[
        str, msgspec.Meta(pattern=r"^[A-Za-z0-9_.-]+\Z", max_length=limits.NAME_CHARACTERS)
    ]
    at_s: Annotated[int, msgspec.Meta(ge=0, lt=_LAST_SECOND)]  # by that node's clock, only to show


class JobOrigin(TypedDict):
    """A job from the nodes' configs has no submitter and no time."""

    submitter: str | None
    submitted_at: str | None
    options: dict[str, bool | int | float | str]  # those that were given


def origin_of(job: Job, submission: Submission | None) -> JobOrigin:
    options = {
        key: f"{value.size:,} values" if isinstance(value, np.ndarray) else value
        for key, value in job.to_options().items()
    }
    if submission is None:
        return JobOrigin(submitter=None, submitted_at=None, options=options)
    moment = datetime.datetime.fromtimestamp(submission.at_s, datetime.UTC)
    written = moment.strftime(TIME_FORMAT)
    return JobOrigin(submitter=submission.submitter, submitted_at=written, options=options)


def describe_origin(origin: JobOrigin) -> str:
    words = []
    for key, value in origin["options"].items():
        shown = ascii(value)[:_SHOWN_CHARACTERS].strip("'")  # so that it stays one line of text
        words += [flag(field_name(key))] if value is True else [flag(field_name(key)), shown]
    who = "from the config"
    if origin["submitter"]:
        who = f"submitted by {origin['submitter']} at {origin['submitted_at']}"
    return f"{who}, with {' '.join(words) or 'the default options'}"
