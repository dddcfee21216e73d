"""The method of multipliers with Gauss-Seidel sweeps, on rows.

This is Algorithm 6 of "Distributed Algorithms for Sparse Reconstruction". The paper ties the copies
of x along a path. Not every graph has one, so they are tied along the spanning tree, and a node
comes after its parent and before its children. With D_p links in the tree, node p computes

    x_p = argmin ‖x‖₁/P + (γ_p − ρ Σ_j x_j)ᵀx + D_p ρ/2 ‖x‖²  subject to  A_p x = b_p,

or, for the lasso, with λ‖x‖₁/P + ½‖A_p x − b_p‖² in place of the first term and the constraint.
Once the sweeps have converged, γ_p = γ_p + ρ Σ_j (x_p − x_j).

A node waits only for its parent and children, so the sweeps form a pipeline in which every second
level works at once. News of convergence rides up on the copies, and the root's word rides down.
"""

from __future__ import annotations

import numpy as np

from dsrnode.methods.papers.consensus.copies import Copy
from dsrnode.methods.papers.consensus.sweeps import Sweeper
from dsrnode.methods.task import Answer, Task

_INNER_ACCURACY = 2.0  # of a sweep's movement, relative to the disagreement of the copies
_LONGEST_INNER_LOOP = 5


async def run(task: Task) -> Answer:
    network = task.network
    children = network.tree.children
    parents = () if network.tree.parent is None else (network.tree.parent,)
    copy = await Copy.start(task, len(parents + children))
    sweeper = Sweeper(task, copy, parents + children)
    squares = np.zeros(2)  # of the movement and the disagreement, as last heard from the subtree
    outer_iterations = sweeps = 0
    while True:
        sweeps += 1
        above = {peer: await network.untyped.receive(peer) for peer in parents}
        if parents:
            update = above[parents[0]][1]
        else:
            update = bool(squares[0] <= _INNER_ACCURACY**2 * squares[1])
            update = update or sweeps >= _LONGEST_INNER_LOOP
        await sweeper.solve({peer: x for peer, (x, _) in above.items()})
        await network.untyped.send_each(children, [sweeper.x, update])
        await network.untyped.send_each(parents, [sweeper.x, squares])
        below = {peer: await network.untyped.receive(peer) for peer in children}
        answer = await sweeper.finish({peer: x for peer, (x, _) in below.items()}, update)
        own = np.square([sweeper.movement, sweeper.disagreement])
        squares = sum((theirs for _, theirs in below.values()), own)
        if update:
            outer_iterations, sweeps = outer_iterations + 1, 0
        if answer:
            answer.details["outer_iterations"] = outer_iterations
            return answer
