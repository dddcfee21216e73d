"""A colouring of the graph in which no two neighbours are alike."""

from __future__ import annotations

import itertools
import random

from dsrnode.collectives.network import Network


async def find_colours(network: Network) -> tuple[int, dict[str, int]]:
    """This node's colour, counted from 0, and each neighbour's.

    A node waits for the neighbours that outrank it and takes the first colour they left free.
    Higher degrees go first, which saves colours (Welsh and Powell). Ties are broken as if at
    random, which keeps the chains of waiting nodes short (Jones and Plassmann).
    """
    rank = [len(network.neighbours), random.Random(network.name).random(), network.name]
    ranks = await network.untyped.exchange(rank)
    colours = {peer: await network.untyped.receive(peer) for peer in ranks if ranks[peer] > rank}
    own = next(colour for colour in itertools.count() if colour not in colours.values())
    await network.untyped.send_each(network.neighbours, own)
    colours |= {peer: await network.untyped.receive(peer) for peer in ranks if ranks[peer] < rank}
    network._rounds += 1
    return own, colours
