"""D-ADMM ("Distributed Basis Pursuit"): copies of x are updated one colour after another.

Node p, with D_p neighbours, takes the new copies of those of a lower colour and the old copies of
the others, and computes

    x_p = argmin ‖x‖₁/P + (γ_p − ρ Σ_j x_j)ᵀx + D_p ρ/2 ‖x‖²  subject to  A_p x = b_p
    γ_p = γ_p + ρ Σ_j (x_p − x_j),  once all the new copies are in.
"""

from __future__ import annotations

from dsrnode.collectives.colouring import find_colours
from dsrnode.methods.papers.consensus.copies import Copy
from dsrnode.methods.papers.consensus.sweeps import Sweeper
from dsrnode.methods.task import Answer, Task


async def run(task: Task) -> Answer:
    network = task.network
    copy = await Copy.start(task, len(network.neighbours))
    own, colours = await find_colours(network)
    count = int(await network.untyped.max(own)) + 1
    earlier = tuple(peer for peer in network.neighbours if colours[peer] < own)
    later = tuple(peer for peer in network.neighbours if colours[peer] > own)
    sweeper = Sweeper(task, copy, network.neighbours)
    while True:
        await sweeper.solve({peer: await network.untyped.receive(peer) for peer in earlier})
        await network.untyped.send_each(network.neighbours, sweeper.x)
        if answer := await sweeper.finish(
            {peer: await network.untyped.receive(peer) for peer in later}
        ):
            answer.details["colours"] = count
            return answer
