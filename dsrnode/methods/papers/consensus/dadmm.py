"""D-ADMM, from "Distributed Basis Pursuit": copies of x are updated one colour after another.

    colour the graph so that neighbours differ;  x_p ← 0,  γ_p ← 0
    repeat, at each node p:
        receive x_j from the neighbours of a lower colour
        x_p ← argmin ‖x‖₁/P + (γ_p − ρ Σ_j x_j)ᵀx + D_p ρ/2 ‖x‖²  subject to  A_p x = b_p
        send x_p to all neighbours, and receive x_j from those of a higher colour
        γ_p ← γ_p + ρ Σ_j (x_p − x_j)

x_p is node p's copy of x, j runs over its D_p neighbours, γ_p is the sum of its links' multipliers,
and ρ weighs the disagreement of neighbours.
"""

from __future__ import annotations

from dsrnode.collectives.aggregate import Max, Term
from dsrnode.collectives.colouring import find_colours
from dsrnode.collectives.network import Network
from dsrnode.link.messages import Message
from dsrnode.methods.papers.consensus.copies import Copy
from dsrnode.methods.papers.consensus.sweeps import Sweeper
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array


class HighestColour(Term, frozen=True):
    """Once, in `dadmm`: the node's colour, so that the result can say how many there are."""

    colour: Max[int]


class NeighbourCopy(Message, frozen=True):
    """In each iteration of `dadmm`: **the node's copy of x**, which solves its own equations."""

    x: Array


async def run(task: Task) -> Answer:
    network = task.network
    copy = await Copy.start(task, len(network.neighbours))
    colour, colours = await find_colours(network)
    highest = await network.reduce(HighestColour(colour))
    lower = [peer for peer in network.neighbours if colours[peer] < colour]
    higher = [peer for peer in network.neighbours if colours[peer] > colour]
    assert len(lower) + len(higher) == len(network.neighbours), "neighbours differ in colour"

    sweeper = Sweeper(task, copy, network.neighbours)
    while True:
        sweeper.take(await _copies_from(network, lower))
        await sweeper.minimise()
        await network.send(network.neighbours, NeighbourCopy(sweeper.x))
        sweeper.take(await _copies_from(network, higher))
        if answer := await sweeper.end_sweep(update_multipliers=True):
            answer.details["colours"] = highest.colour + 1
            return answer


async def _copies_from(network: Network, peers: list[str]) -> dict[str, Array]:
    return {peer: (await network.receive(peer, NeighbourCopy)).x for peer in peers}
