"""M/GS with columns split: Algorithm 5 of "Distributed Algorithms for Sparse Reconstruction".

This is the method of multipliers (see multipliers.py), whose inner loop is Gauss-Seidel sweeps: the
nodes minimise over their blocks in turn.

    repeat, for each node p in turn:
        receive φ = b − Ax + λ/ρ
        γ ← φ + A_p x_p
        x_p ← argmin ½‖A_p x − γ‖² + ‖x‖₁ / ρ
        pass on φ ← γ − A_p x_p
    until a whole sweep has changed the A_p x_p little

x_p is node p's block of x, λ is the dual vector, and ρ weighs the residual. The paper's ring is a
walk round the spanning tree, which visits every node once and crosses each link twice.
"""

from __future__ import annotations

import random

from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.papers.columns.audit import Auditor
from dsrnode.methods.papers.columns.multipliers import BlockDirection, Multipliers, OwnBlock
from dsrnode.methods.papers.columns.row_vectors import BlockImage
from dsrnode.methods.task import Answer, Checkpoint, Task
from dsrnode.problems.arrays import Array


class SweepToken(Message, frozen=True):
    """In each sweep of `gauss-seidel`: the network's residual shifted by the multipliers, the
    momentum, and two running sums. A parent sees it go and return, and so learns the change in
    A_p x_p summed over the child's subtree.
    """

    shifted_residual: Array
    momentum: float
    squares: float  # as in `BlockDirection`, of the turns so far
    agreement: float


class SweepsOver(Message, frozen=True):
    """That an inner loop of `gauss-seidel` has ended."""


async def run(task: Task) -> Answer:
    auditor = await Auditor.create(task)
    audit, answer = await auditor.check_zero()
    if answer:
        return answer
    saved = task.host.saved if task.resuming else None
    block = OwnBlock(task, auditor.sizes, saved.state["x"] if saved else None)
    multipliers = Multipliers(task, auditor, audit, has_momentum=True)
    if task.resuming:
        await _resume(task, saved, block, multipliers)
    while answer is None:
        await _minimise(task, block, multipliers)
        answer = await multipliers.update(block.y)
    return answer


async def _minimise(task: Task, block: OwnBlock, multipliers: Multipliers) -> None:
    """Algorithm 4, the inner loop. The root starts each sweep, and says when they are over."""
    network, parent = task.network, task.network.tree.parent
    if parent is None:
        while start := multipliers.next_inner():
            token = SweepToken(start.shifted_residual, start.momentum, squares=0.0, agreement=0.0)
            token = await _sweep(task, block, multipliers, token)
            change = start.shifted_residual - token.shifted_residual
            multipliers.end_inner(1.0, BlockDirection(change, token.squares, token.agreement))
    else:
        while isinstance(word := await network.receive(parent, SweepToken, SweepsOver), SweepToken):
            await network.send(parent, await _sweep(task, block, multipliers, word))
    await network.send(network.tree.children, SweepsOver())


async def _sweep(
    task: Task, block: OwnBlock, multipliers: Multipliers, token: SweepToken
) -> SweepToken:
    """Take the token through this node and the subtrees below it."""
    network = task.network
    await network.count_round()
    multipliers.iteration += 1
    turns = [network.name, *network.tree.children]
    if task.job.order == "random":
        # Each block still has one turn per sweep, as Theorem 3's generalisation requires.
        random.Random(f"{network.name} {multipliers.iteration}").shuffle(turns)
    for name in turns:
        if name == network.name:
            token = await _take_turn(task, block, multipliers, token)
        else:
            await network.send(name, token)
            token = await network.receive(name, SweepToken)
            expect_reals(token.shifted_residual, task.rows)
    return token


async def _take_turn(
    task: Task, block: OwnBlock, multipliers: Multipliers, token: SweepToken
) -> SweepToken:
    own = await block.minimise(token.shifted_residual, token.momentum, multipliers.rho)
    block.move(1.0)  # so x_p = y_p
    task.host.save(multipliers.iteration, {"x": block.y, "multipliers": multipliers.state()})
    multipliers.report(block.y)
    return SweepToken(
        shifted_residual=token.shifted_residual - own.direction,
        momentum=token.momentum,
        squares=token.squares + own.squares,
        agreement=token.agreement + own.agreement,
    )


async def _resume(
    task: Task, saved: Checkpoint | None, block: OwnBlock, multipliers: Multipliers
) -> None:
    """Any blocks, however old, are a valid start: φ is rebuilt from them and the latest λ."""
    matrix, b = task.share.matrix, task.share.measurements
    latest = await multipliers.latest_saved(saved)
    own = BlockImage(await task.host.compute(matrix.work, matrix.apply, block.y))
    total = await task.network.reduce(own)
    multipliers.restore(latest, residual=b - expect_reals(total.image, task.rows))
