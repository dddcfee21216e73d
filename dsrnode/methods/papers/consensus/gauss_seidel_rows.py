"""M/GS with rows split: Algorithm 6 of "Distributed Algorithms for Sparse Reconstruction".

This is the method of multipliers, with Gauss-Seidel sweeps as its inner loop. The paper ties the
copies of x along a path. Not every graph has one, so they are tied along the spanning tree.

    x_p ← 0,  γ_p ← 0
    repeat, at each node p:
        receive x_j from the parent
        x_p ← argmin ‖x‖₁/P + (γ_p − ρ Σ_j x_j)ᵀx + D_p ρ/2 ‖x‖²  subject to  A_p x = b_p
        send x_p to the parent and the children, and receive x_j from the children
        if the root says that the sweeps have converged:  γ_p ← γ_p + ρ Σ_j (x_p − x_j)

x_p is node p's copy of x, j runs over its D_p neighbours in the tree, γ_p is the sum of its links'
multipliers, and ρ weighs the disagreement of neighbours. For the lasso, λ‖x‖₁/P + ½‖A_p x − b_p‖²
takes the place of the first term and the constraint.

A node waits only for its parent and children, so the sweeps form a pipeline in which every second
level works at once. News of convergence goes up with the copies, and the root's word goes down.
"""

from __future__ import annotations

from dsrnode.link.messages import Message
from dsrnode.methods.papers.consensus.copies import Copy
from dsrnode.methods.papers.consensus.sweeps import Sweeper
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

# The multipliers need only a rough minimiser. No status rests on how rough.
_INNER_ACCURACY = 2.0  # of a sweep's movement, relative to the disagreement of the copies
_LONGEST_INNER_LOOP = 5  # sweeps; on a deep tree, news of convergence is slow to reach the root


class CopyToChildren(Message, frozen=True):
    """In each sweep of `gauss-seidel`: **the node's copy of x**, which for `bp` solves its own
    equations, and whether the multipliers move after this sweep.
    """

    x: Array
    update_multipliers: bool


class CopyToParent(Message, frozen=True):
    """In each sweep of `gauss-seidel`: **the node's copy of x**, and for its subtree two sums of
    squares: of how far the copies last moved, and of how far they are from their neighbours'.
    """

    x: Array
    movement_squares: float
    disagreement_squares: float


async def run(task: Task) -> Answer:
    network = task.network
    parent, children = network.tree.parent, network.tree.children
    peers = children if parent is None else (parent, *children)
    sweeper = Sweeper(task, await Copy.start(task, len(peers)), peers)
    movement_squares = disagreement_squares = 0.0  # as last heard from the subtree
    outer_iterations = sweeps = 0
    while True:
        sweeps += 1
        if parent is None:
            has_converged = movement_squares <= _INNER_ACCURACY**2 * disagreement_squares
            update = has_converged or sweeps >= _LONGEST_INNER_LOOP
        else:
            above = await network.receive(parent, CopyToChildren)
            sweeper.take({parent: above.x})
            update = above.update_multipliers

        await sweeper.minimise()

        await network.send(children, CopyToChildren(sweeper.x, update))
        if parent is not None:
            own = CopyToParent(sweeper.x, movement_squares, disagreement_squares)
            await network.send(parent, own)
        below = {child: await network.receive(child, CopyToParent) for child in children}
        sweeper.take({child: message.x for child, message in below.items()})

        answer = await sweeper.end_sweep(update_multipliers=update)
        if update:
            outer_iterations, sweeps = outer_iterations + 1, 0
        if answer:
            answer.details["outer_iterations"] = outer_iterations
            return answer
        movement_squares = sweeper.movement * sweeper.movement
        disagreement_squares = sweeper.disagreement * sweeper.disagreement
        for message in below.values():
            movement_squares += message.movement_squares
            disagreement_squares += message.disagreement_squares
