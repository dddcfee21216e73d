"""M/GS: Algorithm 5 of "Distributed Algorithms for Sparse Reconstruction".

The nodes minimise over their blocks in turn, passing on the misfit φ. The paper's ring is a walk
round the spanning tree, which visits every node once and crosses each link twice.
"""

from __future__ import annotations

import random
from typing import Any

import numpy as np

from dsrnode.methods.papers.columns.audit import Auditor
from dsrnode.methods.papers.columns.multipliers import Multipliers, OwnBlock
from dsrnode.methods.task import Answer, Task


async def run(task: Task) -> Answer:
    auditor = await Auditor.create(task)
    audit, answer = await auditor.check_zero()
    if answer:
        return answer
    saved = task.host.saved if task.resuming else None
    block = OwnBlock(task, auditor.sizes, saved.state["x"] if saved else None)
    multipliers = Multipliers(task, auditor, audit)
    if task.resuming:
        await _resume(task, block, multipliers)
    while answer is None:
        await _minimise(task, block, multipliers)
        answer = await multipliers.update(block.y)
    return answer


async def _minimise(task: Task, block: OwnBlock, multipliers: Multipliers) -> None:
    """Algorithm 4: sweeps, until the root sends None down the tree in place of φ."""
    network, parent = task.network, task.network.tree.parent
    if parent is None:
        while inner := multipliers.next_inner():
            misfit, momentum = inner
            after, _, *sums = await _sweep(task, block, multipliers, [misfit, momentum, 0.0, 0.0])
            multipliers.end_inner(1.0, misfit - after, *sums)
    else:
        while token := await network.untyped.receive(parent):
            await network.untyped.send(parent, await _sweep(task, block, multipliers, token))
    await network.untyped.send_each(network.tree.children, None)


async def _sweep(
    task: Task, block: OwnBlock, multipliers: Multipliers, token: list[Any]
) -> list[Any]:
    """Take [φ, momentum, two running sums] through this node and the subtrees below it."""
    network = task.network
    network._rounds += 1
    multipliers.iteration += 1
    turns = [network.name, *network.tree.children]
    if task.job.order == "random":
        # Each block still has one turn per sweep, as Theorem 3's generalisation requires.
        random.Random(f"{network.name} {multipliers.iteration}").shuffle(turns)
    for name in turns:
        if name != network.name:
            await network.untyped.send(name, token)
            token = await network.untyped.receive(name)
            continue
        misfit, momentum, squares, agreement = token
        change, square, own_agreement = await block.minimise(misfit, momentum, multipliers.rho)
        block.move(1.0)
        # φ_p = φ_{p−1} + A_p x_p^t − A_p x_p^{t+1}
        token = [misfit - change, momentum, squares + square, agreement + own_agreement]
        task.host.save(multipliers.iteration, {"x": block.y, "multipliers": multipliers.state()})
        multipliers.report(block.y)
    return token


async def _resume(task: Task, block: OwnBlock, multipliers: Multipliers) -> None:
    """Any blocks, however old, are a valid start: φ is rebuilt from them and the latest λ."""
    network, matrix, saved = task.network, task.share.matrix, task.host.saved
    own: list[Any] = (
        [saved.iteration, saved.state["multipliers"]] if saved else [0, multipliers.state()]
    )
    iteration, state = await network.untyped.reduce(own, lambda a, b: b if b[0] > a[0] else a)
    image = await network.untyped.sum(await task.host.compute(matrix.work, matrix.apply, block.y))
    multipliers.restore(iteration, state, np.asarray(task.share.measurements - image))
