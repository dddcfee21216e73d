"""M/DQA: Algorithm 3 of "Distributed Algorithms for Sparse Reconstruction".

All nodes minimise over their own blocks at once. The root of the tree is the central processor.
"""

from __future__ import annotations

from typing import Any

from dsrnode.collectives.untyped import add
from dsrnode.errors import InputError
from dsrnode.methods.papers.columns.audit import Auditor
from dsrnode.methods.papers.columns.multipliers import Multipliers, OwnBlock
from dsrnode.methods.task import Answer, Task


async def run(task: Task) -> Answer:
    network, fixed_step = task.network, task.job.step
    if fixed_step is not None and fixed_step > 1 / network.size:
        raise InputError(
            f"--step {fixed_step:g} can make dqa diverge: on {network.size} nodes it must be at "
            f"most 1/{network.size}. Lower it, or leave it out and the nodes choose each step."
        )
    auditor = await Auditor.create(task)
    audit, answer = await auditor.check_zero()
    if answer:
        return answer
    block = OwnBlock(task, auditor.sizes)
    multipliers = Multipliers(task, auditor, audit, coasts=fixed_step is None)

    def choose_step(sums: list[Any]) -> list[Any]:
        direction, squares, _ = sums
        # With d_p = A_p (y_p − x_p), a step τ ≤ 1 lowers (7) by at least
        # ρ (τ Σ‖d_p‖² − ½ τ² ‖Σ d_p‖²). The best such τ is never below the paper's 1/P.
        together = float(direction @ direction)
        step = fixed_step or (squares / together if together > squares else 1.0)
        multipliers.end_inner(step, *sums)
        return [step, multipliers.next_inner()]

    while answer is None:
        inner = await network.untyped.broadcast(
            multipliers.next_inner() if network.is_root else None
        )
        while inner:
            misfit, momentum = inner
            multipliers.iteration += 1
            own = await block.minimise(misfit, momentum, multipliers.rho)  # (9)
            step, inner = await network.untyped.decide(own, add, choose_step)
            block.move(step)  # (8)
            multipliers.report(block.y)
        # y_p has exact zeros, where x_p keeps a fading trace of every column it ever used.
        answer = await multipliers.update(block.y)
    return answer
