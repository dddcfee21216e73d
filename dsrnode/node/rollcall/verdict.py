"""What the root tells all nodes at the end of a roll call."""

from __future__ import annotations

import enum
from typing import Any

import msgspec

from dsrnode.link.messages import Message
from dsrnode.node.submission import Submission


class Action(enum.StrEnum):
    IDLE = "idle"  # no node holds a job
    WAIT = (
        "wait"  # for absent nodes, for a node's data or owner, or for all to hold one network file
    )
    RUN = "run"
    STOP = "stop"  # end the job with its last iterate
    REFUSE = "refuse"  # end it as bad input
    UNREACHABLE = "unreachable"  # end it for want of the absent nodes
    DISMISS = "dismiss"  # every node has the outcome of the configured job, and may leave


class PooledData(Message, frozen=True):
    """The size, kind and hash of the data of all the nodes that are here, taken as one problem.

    Until it `is_counted`, it has only what the headings show, and any columns that files state.
    """

    is_counted: bool = False
    rows: int = 0
    columns: int = 0
    version: int = 0  # changes with the set of nodes, and with any node's data
    is_tiled: bool = False  # whether blocks of columns neither overlap nor leave gaps
    has_unplaced_block: bool = False
    is_complex: bool = False
    is_real_linear: bool = False
    has_operator: bool = False
    column_names_differ: bool = False
    target_names_differ: bool = False
    first_index: int = 1  # of the svmlight files that do not show their own
    notes: tuple[str, ...] = ()
    rows_dropped: int = 0  # in a masked job; any other counts them at its end
    fault: str = ""  # why it is no one problem


class Verdict(Message, frozen=True):
    """What to do next and why, the names of the root and of absent nodes, the job's submitter
    and options, and `PooledData` as far as it is known.
    """

    action: Action
    leader: str = ""
    job_id: str = ""
    options: dict[str, Any] = msgspec.field(default_factory=dict)
    data: PooledData = PooledData()
    holder_index: int = 0  # in the tree, of the node that was given the job
    sites: int = 0  # a checksum of the names of those that are here
    has_checkpoint: bool = False  # at any node
    reason: str = ""
    missing: tuple[str, ...] = ()
    submission: Submission | None = None
    do_files_differ: bool = False  # the nodes' network files
    have_all_met: bool = False  # told only to a network that awaits that
    waiting: Verdict | None = None  # on the first job, if a standing one runs while that waits

    @property
    def first(self) -> Verdict:
        """On the job at the head of the network's queue."""
        return self.waiting or self
