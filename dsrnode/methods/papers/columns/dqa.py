"""M/DQA: Algorithm 3 of "Distributed Algorithms for Sparse Reconstruction".

This is the method of multipliers (see multipliers.py), whose inner loop is the diagonal quadratic
approximation: all nodes minimise over their own blocks at once.

    repeat: the root sends φ = b − Ax + λ/ρ down the tree
            y_p ← argmin ½‖A_p y − (φ + A_p x_p)‖² + ‖y‖₁ / ρ      at every node p        (9)
            the root sums d_p = A_p (y_p − x_p), and chooses the step τ
            x_p ← x_p + τ (y_p − x_p)                                                     (8)
    until the d_p are small

x_p is node p's block of x, λ is the dual vector, and ρ weighs the residual. The root of the tree is
the paper's central processor.
"""

from __future__ import annotations

from typing import Annotated

import msgspec

from dsrnode.errors import InputError
from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.papers.columns.audit import Auditor
from dsrnode.methods.papers.columns.multipliers import (
    BlockDirection,
    InnerStart,
    Multipliers,
    OwnBlock,
)
from dsrnode.methods.task import Answer, Task


class DqaStep(Message, frozen=True):
    """After an inner iteration of `dqa`: the step size, and the next `InnerStart` if any."""

    step: Annotated[float, msgspec.Meta(ge=0, le=1)]
    following: InnerStart | None


async def run(task: Task) -> Answer:
    nodes, fixed_step = task.network.size, task.job.step
    if fixed_step is not None and fixed_step > 1 / nodes:
        raise InputError(
            f"--step {fixed_step:g} can make dqa diverge: on {nodes} nodes it must be at "
            f"most 1/{nodes}. Lower it, or leave it out and the nodes choose each step."
        )
    auditor = await Auditor.create(task)
    audit, answer = await auditor.check_zero()
    if answer:
        return answer
    block = OwnBlock(task, auditor.sizes)
    multipliers = Multipliers(task, auditor, audit, has_momentum=fixed_step is None)
    while answer is None:
        await _minimise(task, block, multipliers)
        # y_p has exact zeros, where x_p keeps a fading trace of every column it ever used.
        answer = await multipliers.update(block.y)
    return answer


async def _minimise(task: Task, block: OwnBlock, multipliers: Multipliers) -> None:
    """Algorithm 2, the inner loop."""
    network = task.network

    def choose_step(total: BlockDirection) -> DqaStep:
        expect_reals(total.direction, task.rows)
        step = task.job.step or _best_step(total)
        multipliers.end_inner(step, total)
        return DqaStep(step, multipliers.next_inner())

    start = multipliers.next_inner() if network.is_root else None
    start = await network.broadcast(start, InnerStart)
    while start is not None:
        multipliers.iteration += 1
        own = await block.minimise(start.shifted_residual, start.momentum, multipliers.rho)  # (9)
        chosen = await network.decide(own, choose_step, DqaStep)
        block.move(chosen.step)  # (8)
        multipliers.report(block.y)
        start = chosen.following


def _best_step(total: BlockDirection) -> float:
    """A step τ ≤ 1 lowers (7) by at least ρ (τ Σ‖d_p‖² − ½ τ² ‖Σ d_p‖²). This τ maximises that.

    It is never below the paper's 1/P.
    """
    together = float(total.direction @ total.direction)
    return total.squares / together if together > total.squares else 1.0
