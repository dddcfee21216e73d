"""Whole numbers modulo a power of two, as arrays of 64-bit words with the lowest first.

A whole term is one such number. Carries cross from word to word, so a sum of them shows its total
and nothing of how the nodes' digits made it up.
"""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array

WORD = np.dtype("<u8")


def add_to(total: Array, other: Array) -> None:
    """In place. It is quick if either looks random, since carries then seldom run on."""
    total += other
    carries = (total < other)[:-1]
    total[1:] += carries
    places = np.flatnonzero(carries & (total[1:] == 0)) + 2
    while len(places := places[places < len(total)]):
        total[places] += 1
        places = places[total[places] == 0] + 1


def subtract_from(total: Array, other: Array) -> None:
    """In place. To invert all bits is to negate and take off 1, so a − b = ~(~a + b)."""
    np.invert(total, out=total)
    add_to(total, other)
    np.invert(total, out=total)
