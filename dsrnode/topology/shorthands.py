"""Graphs from a few characters, such as ring:9 or er:50:0.25."""

from __future__ import annotations

import itertools
import math
import random
import re
from collections.abc import Callable, Iterator
from typing import TypeAlias

from dsrnode.errors import InputError
from dsrnode.topology.graph import Topology, check_size

# Only Random.random() is used: Python promises its sequence for a seed in every version.
Draw: TypeAlias = Callable[[], float]
Pairs: TypeAlias = list[tuple[int, int]]

FORMS = {
    "path": "path:P",
    "ring": "ring:P",
    "star": "star:P",
    "complete": "complete:P",
    "grid": "grid:RxC",
    "er": "er:P:PROBABILITY",
    "geometric": "geometric:P:RADIUS",
    "ba": "ba:P",
}
_WHOLE = r"([0-9]{1,18})"
_REAL = r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?)"
_PATTERNS = {
    "grid": f"{_WHOLE}[x×]{_WHOLE}",
    "er": f"{_WHOLE}:{_REAL}",
    "geometric": f"{_WHOLE}:{_REAL}",
}
_DRAWN_NODES = 200_000  # over all attempts at a connected graph, so that giving up is quick
_MOST_ATTEMPTS = 2000  # for a small graph, where each has a fixed cost too
_SMALLEST_CELL = 1e-9  # of the grid that finds near points, so that dividing by it cannot overflow
_ATTACHMENTS = 2  # links that each new node of a Barabási–Albert graph makes


def from_shorthand(kind: str, arguments: str, seed: int) -> Topology:
    match = re.fullmatch(_PATTERNS.get(kind, _WHOLE), "".join(arguments.lower().split()))
    if not match:
        raise InputError(f"write this as {FORMS[kind]}, with numbers for the capitals.")
    size = int(match[1]) * (int(match[2]) if kind == "grid" else 1)
    check_size(size, size * (size - 1) / 2 if kind == "complete" else 0)
    draw = random.Random(seed).random
    if kind == "grid":
        pairs = _grid(size, int(match[2]))
    elif kind == "er":
        pairs = _connected(size, "probability", lambda: _erdos_renyi(size, float(match[2]), draw))
    elif kind == "geometric":
        pairs = _connected(size, "radius", lambda: _geometric(size, float(match[2]), draw))
    elif kind == "ba":
        pairs = _barabasi_albert(size, draw)
    elif kind == "complete":
        pairs = list(itertools.combinations(range(size), 2))
    elif kind == "star":
        pairs = [(0, node) for node in range(1, size)]
    else:
        pairs = list(itertools.pairwise(range(size)))
        if kind == "ring" and size > 2:
            pairs.append((size - 1, 0))
    names = [f"n{node}" for node in range(size)]
    return Topology(names, [(names[first], names[second]) for first, second in pairs])


def _grid(size: int, width: int) -> Pairs:
    across = [(node - 1, node) for node in range(size) if node % width]
    return across + [(node - width, node) for node in range(width, size)]


def _erdos_renyi(size: int, probability: float, draw: Draw) -> Iterator[tuple[int, int]]:
    if not 0 < probability <= 1:
        raise InputError(f"the probability must be above 0 and at most 1, not {probability:g}.")
    total = size * (size - 1) // 2
    check_size(size, probability * total)
    log_miss = math.log1p(-probability) if probability < 1 else -math.inf
    pair = -1
    # The gaps between linked pairs are geometric, so the work is per link, not per pair.
    while (pair := pair + 1 + int(min(math.log1p(-draw()) / log_miss, total))) < total:
        # Pair (i, j), with i < j, has the number j (j − 1) / 2 + i.
        second = (1 + math.isqrt(1 + 8 * pair)) // 2
        yield pair - second * (second - 1) // 2, second


def _geometric(size: int, radius: float, draw: Draw) -> Iterator[tuple[int, int]]:
    if radius <= 0:
        raise InputError("the radius must be above 0.")
    reach = min(max(radius, _SMALLEST_CELL), 1.0)
    # The chance that two random points of the unit square are that close.
    within_reach = math.pi * reach**2 - 8 / 3 * reach**3 + reach**4 / 2
    check_size(size, within_reach * size * (size - 1) / 2)
    points = [(draw(), draw()) for _ in range(size)]
    cells: dict[tuple[int, int], list[int]] = {}
    for node, point in enumerate(points):
        column, row = int(point[0] / reach), int(point[1] / reach)
        for cell in itertools.product(range(column - 1, column + 2), range(row - 1, row + 2)):
            for other in cells.get(cell, ()):
                if math.dist(point, points[other]) <= radius:
                    yield other, node
        cells.setdefault((column, row), []).append(node)


def _barabasi_albert(size: int, draw: Draw) -> Pairs:
    pairs = [(0, 1)] if size > 1 else []
    ends = [0, 1]  # each node as often as it has links
    for node in range(2, size):
        chosen: set[int] = set()
        while len(chosen) < _ATTACHMENTS:
            chosen.add(ends[int(draw() * len(ends))])
        pairs += [(other, node) for other in sorted(chosen)]
        ends += [*sorted(chosen), *[node] * len(chosen)]
    return pairs


def _connected(size: int, parameter: str, sample: Callable[[], Iterator[tuple[int, int]]]) -> Pairs:
    """The first connected sample. Joining the pieces instead would change the distribution."""
    attempts = min(_DRAWN_NODES // size, _MOST_ATTEMPTS)
    for _ in range(attempts):
        pairs = list(sample())
        if _is_connected(size, pairs):
            return pairs
    raise InputError(f"none of {attempts} random graphs was connected. Raise the {parameter}.")


def _is_connected(size: int, pairs: Pairs) -> bool:
    leader = list(range(size))

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    for first, second in pairs:
        leader[find(first)] = find(second)
    return sum(node == head for node, head in enumerate(leader)) == 1
