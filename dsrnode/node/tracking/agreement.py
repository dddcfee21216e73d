"""Which frame is next, and which sites take part in it. This module sends nothing.

Each node offers its oldest frame. If the offers differ, the root asks all nodes about the lowest.
"""

from __future__ import annotations

import enum
from typing import Annotated

import msgspec

from dsrnode import limits
from dsrnode.collectives.aggregate import Joined, Max, Min, Sum, Term
from dsrnode.errors import listing
from dsrnode.link.messages import Message
from dsrnode.node.running.meter import Sent
from dsrnode.problems.job import Job
from dsrnode.topology.names import natural_key

NO_FRAME = limits.FRAME_NUMBER + 1


class Absence(enum.StrEnum):
    """Why a site has no part in a frame. Each value follows the site's name in a sentence."""

    LATE = "missed the deadline"
    NOT_FED = "had no such frame"
    INCOMPLETE = "lacked a reading"
    OTHER_ROWS = "brought new rows"
    TOO_FEW_ROWS = "had fewer readings than its [policy] min_rows"


class FrameOffer(Term, frozen=True):
    """When tracking: the numbers of the node's frames, its `min_sites` and its traffic. If it has
    no part in the frame, its name and why, such as that it was late or lacked a reading.
    """

    holds_no_data = True

    lowest: Min[int]
    highest: Max[int]
    first: Min[int]  # of all that have been fed
    skip_to: Max[int]
    min_sites: Max[int]
    absent: Joined[dict[str, Absence]]
    sent: Sum[Sent]  # since the last frame was offered


class FrameRows(Term, frozen=True):
    """When tracking without masks: how many of the node's rows have readings in the frame and how
    many do not, with a checksum of which.
    """

    rows: Sum[int]
    rows_dropped: Sum[int] = 0
    emptied_sites: Sum[int] = 0  # whose readings are all missing
    key: Sum[int] = 0


class FrameAction(enum.StrEnum):
    SOLVE = "solve"
    SKIP = "skip"
    ASK = "ask"  # for other offers: of this frame, or with NO_FRAME of the oldest


class FrameVerdict(Message, frozen=True):
    """When tracking: the next frame's number, whether it is solved or skipped and why, the sites
    that are left out, and the totals of the rows and the traffic.
    """

    action: FrameAction
    frame: Annotated[int, msgspec.Meta(ge=0, le=NO_FRAME)]
    reason: str = ""
    left_out: tuple[str, ...] = ()
    sites: int = 0
    rows: int = 0
    rows_dropped: int = 0
    first: int = 0
    sent: Sent = Sent(0, 0, 0)


def settle(
    offer: FrameOffer, rows: FrameRows, job: Job, present: int, missing: int
) -> FrameVerdict:
    """From the totals. `present` nodes are in the tree, and `missing` are not."""
    frame = offer.lowest
    if frame < offer.skip_to:
        reason = "frames came faster than they were solved"
        return FrameVerdict(FrameAction.ASK, offer.skip_to, reason, sent=offer.sent)
    if frame != offer.highest:
        return FrameVerdict(FrameAction.ASK, frame, sent=offer.sent)
    sites = present - len(offer.absent) - rows.emptied_sites
    causes = [*filter(None, (_describe(offer.absent, cause) for cause in Absence))]
    obstacle = ""
    if offer.absent and job.masked:
        obstacle = "masks need every reading of every site"
    elif len(offer.absent) + missing > job.allow_missing:
        obstacle = f"--allow-missing is {job.allow_missing}"
    elif not rows.rows:
        obstacle = "no site had a reading"
    elif sites < offer.min_sites:
        obstacle = f"a site's [policy] has min_sites = {offer.min_sites}"
    if obstacle:
        reason = ", and ".join([*causes, obstacle])
        return FrameVerdict(FrameAction.SKIP, frame, reason, sent=offer.sent)
    return FrameVerdict(
        FrameAction.SOLVE,
        frame,
        reason=", and ".join(causes),
        left_out=tuple(sorted(offer.absent, key=natural_key)),
        sites=sites,
        rows=rows.rows,
        rows_dropped=rows.rows_dropped,
        first=offer.first,
        sent=offer.sent,
    )


def _describe(absent: dict[str, Absence], cause: Absence) -> str:
    names = sorted((name for name in absent if absent[name] is cause), key=natural_key)
    return f"{listing(names)} {cause}" if names else ""
