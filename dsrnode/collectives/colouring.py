"""A colouring of the graph in which no two neighbours are alike."""

from __future__ import annotations

import itertools
import random

from dsrnode.collectives.network import Network
from dsrnode.link.messages import Message


class ColouringRank(Message, frozen=True):
    """The node's number of neighbours, and a lot drawn from its name to break ties."""

    degree: int
    lot: float


class ChosenColour(Message, frozen=True):
    """The colour that the node took, which sets its turn in each iteration of `dadmm`."""

    colour: int


async def find_colours(network: Network) -> tuple[int, dict[str, int]]:
    """This node's colour, counted from 0, and each neighbour's.

    A node waits for the neighbours that outrank it and takes the first colour they left free.
    Higher degrees go first, which saves colours (Welsh and Powell). Ties are broken as if at
    random, which keeps the chains of waiting nodes short (Jones and Plassmann).
    """
    own = ColouringRank(len(network.neighbours), random.Random(network.name).random())
    ranks = await network.exchange(own)
    higher = [
        peer
        for peer, rank in ranks.items()
        if (rank.degree, rank.lot, peer) > (own.degree, own.lot, network.name)
    ]
    lower = [peer for peer in ranks if peer not in higher]

    colours = {peer: (await network.receive(peer, ChosenColour)).colour for peer in higher}
    colour = next(free for free in itertools.count() if free not in colours.values())
    await network.send(network.neighbours, ChosenColour(colour))
    colours |= {peer: (await network.receive(peer, ChosenColour)).colour for peer in lower}
    await network.count_round()
    return colour, colours
