"""How `cbdiht` and `subgradient` end: the leader decides, and its answer spreads along the arcs."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np

from dsrnode.collectives.diffusion import Diffusion
from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array


class LeadersAnswer(Message, frozen=True):
    """At the end of `cbdiht` and `subgradient`: the leader's x, status and count of iterations."""

    x: Array
    status: str
    iterations: int
    reason: str


async def lead_or_follow(
    task: Task,
    diffusion: Diffusion[Any, LeadersAnswer],
    *,
    lead: Callable[[], Awaitable[Answer]],
    time_step: Callable[[], Awaitable[None]],
) -> Answer:
    """The root runs `lead`. The other nodes take time steps until its answer reaches them."""
    with np.errstate(over="ignore", invalid="ignore"):  # the leader ends a run that diverges
        if task.network.is_root:
            own = await lead()
            diffusion.verdict = LeadersAnswer(own.x, own.status, own.iterations, own.reason)
        while diffusion.verdict is None:
            await time_step()
    last = await diffusion.close()
    return Answer(expect_reals(last.x, task.columns), last.status, last.iterations, last.reason)
