"""What the frames of a job are solved with, on one tree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from dsrnode.config.policy import Policy
from dsrnode.data.share import Share
from dsrnode.methods.registry import Method
from dsrnode.methods.task import Task


class RollCallNeededError(Exception):
    """The job may go on, but not on this tree."""


@dataclass(frozen=True)
class Attempt:
    task: Task
    method: Method
    loaded: Share  # before its columns were put in the network's order
    missing: tuple[str, ...]  # the nodes that are not in the tree
    policy: Callable[[], Policy]  # the present one. It raises if that no longer allows the job
