"""Where a node gets its data, network file and policy, keeps its state, and reports its results.

The daemon and the simulator each supply their own.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from dsrnode.config.identity import Identity
from dsrnode.config.policy import Policy
from dsrnode.node.checkpoints.stores import CheckpointStore
from dsrnode.node.data_store import Origin
from dsrnode.privacy.audit_log import AuditLog
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result


@dataclass(frozen=True)
class Progress:
    """What a method last reported at this node."""

    iteration: int
    x: Array
    measures: dict[str, float]
    rounds: int
    lambda_: float | None = None  # that `x` is for, if the job has several


class NetworkFiles(Protocol):
    """Where new versions of a node's network file come from."""

    @property
    def fault(self) -> str:
        """Why the newest was refused, if it was."""

    def latest(self) -> Identity:
        """By the newest good one. It is cheap to ask."""

    def taking_up(self) -> AbstractContextManager[None]:
        """In this block the node changes to the latest, and afterwards its wire does.

        Raises `InputError` on entry if that file has to be refused after all.
        """


@dataclass(frozen=True)
class Facilities:
    origin: Origin
    checkpoint_store: CheckpointStore
    membership_store: CheckpointStore
    pin_store: CheckpointStore
    network_files: NetworkFiles | None = None
    secret_key: Callable[[], str] = lambda: ""  # the present one; asked only under a network file
    policy: Callable[[], Policy | None] = lambda: None  # the present one, or else `InputError`
    audit: AuditLog | None = None
    use_threads: bool = True
    on_progress: Callable[[Progress], None] = lambda progress: None
    on_waiting: Callable[[str, str], None] = lambda job_id, reason: None
    on_result: Callable[[Result], None] = lambda result: None  # of every job, whoever was given it
