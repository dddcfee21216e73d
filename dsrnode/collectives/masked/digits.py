"""A term's fields, each in its window, as one long whole number; and the way back from a sum.

The number has digits of 32 bits, the lowest first. For each field they are:

    1 if the node's numbers are too large for the window, and 1 if any is not finite
    for each part, 1 if digits were cut off below the window
    the digits of each number
    a 0, which takes up the carry of noise, and otherwise shows that the masks have cancelled
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsrnode.collectives.masked import ring
from dsrnode.collectives.masked.fields import Field
from dsrnode.collectives.masked.windows import DIGIT_BITS, Reading, Window
from dsrnode.link.codec import MalformedError
from dsrnode.problems.arrays import Array

_DIGIT = np.dtype("<u4")
_HALF = 1 << (DIGIT_BITS - 1)
_TOO_LARGE, _NOT_FINITE, _FLAGS = range(3)
_ORDINARY_POWER = 1000  # up to here, a power of two is itself a normal number


class _Slots(NamedTuple):
    """Views of one field's digits."""

    flags: Array
    cuts: Array
    numbers: Array  # a row for each
    guard: Array


class Layout:
    """The same at every node, whatever its data."""

    def __init__(self, fields: Sequence[Field], windows: Sequence[Window]) -> None:
        self._pairs = list(zip(fields, windows, strict=True))
        self._lengths = [
            (_FLAGS, len(field.starts), len(field.values) * window.digits, 1)
            for field, window in self._pairs
        ]
        self.words = (sum(map(sum, self._lengths)) + 1) // 2

    def describe(self) -> bytes:
        described = [
            (*field.label, field.starts.tolist(), *window) for field, window in self._pairs
        ]
        return ascii((described, self._lengths)).encode()

    def add_term_to(self, total: Array, *, is_root: bool) -> None:
        """The root also adds half of each digit's range, so that the sum's digits have no sign."""
        positive, negative = np.zeros((2, self.words), ring.WORD)
        slots = zip(
            self._slots(positive.view(_DIGIT)), self._slots(negative.view(_DIGIT)), strict=True
        )
        for (field, window), (plus, minus) in zip(self._pairs, slots, strict=True):
            _write(field, window, plus, minus)
        ring.add_to(total, positive)
        ring.subtract_from(total, negative)
        if is_root:
            ring.add_to(total, np.full(2 * self.words, _HALF, _DIGIT).view(ring.WORD))

    def read(self, total: Array, nodes: int) -> list[Reading]:
        """Of the sum over all nodes."""
        signed = (total.view(_DIGIT) ^ _DIGIT.type(_HALF)).view("<i4")
        slots = self._slots(signed)
        return [
            _read(window, each, nodes) for (_, window), each in zip(self._pairs, slots, strict=True)
        ]

    def _slots(self, digits: Array) -> Iterator[_Slots]:
        at = 0
        for (_, window), lengths in zip(self._pairs, self._lengths, strict=True):
            views = []
            for length in lengths:
                views.append(digits[at : at + length])
                at += length
            flags, cuts, numbers, guard = views
            yield _Slots(flags, cuts, numbers.reshape(-1, window.digits), guard)


def _write(field: Field, window: Window, plus: _Slots, minus: _Slots) -> None:
    """The sizes of positive numbers go into `plus`, and those of negative ones into `minus`."""
    rest = np.abs(field.values)
    largest = rest.max()
    highest = int(np.frexp(largest)[1]) if largest else window.unit
    if not np.isfinite(largest) or highest > window.top:
        plus.flags[_TOO_LARGE if np.isfinite(largest) else _NOT_FINITE] = 1
        # Zeros would leave the sum of the other nodes, and the next try would show the difference.
        noise = np.frombuffer(os.urandom(plus.numbers.nbytes), _DIGIT)
        plus.numbers[:] = noise.reshape(plus.numbers.shape)
        return
    is_negative = field.values < 0
    for column in reversed(range(-((window.unit - highest) // DIGIT_BITS))):
        place = window.unit + column * DIGIT_BITS
        digits = np.floor(_times_power_of_two(rest, -place))
        rest -= _times_power_of_two(digits, place)  # exactly, as it only takes off leading bits
        whole = digits.astype(_DIGIT)
        minus.numbers[:, column] = below_zero = whole * is_negative
        plus.numbers[:, column] = whole - below_zero
        if column and not rest.any():
            break
    plus.cuts[:] = np.maximum.reduceat(rest, field.starts) > 0


def _read(window: Window, slots: _Slots, nodes: int) -> Reading:
    counts, is_noise = [*slots.flags.tolist(), *slots.cuts.tolist()], slots.flags.any()
    if min(counts) < 0 or max(counts) > nodes or (slots.guard[0] and not is_noise):
        raise MalformedError("masks that do not cancel: the nodes have different keys or requests")
    count, uncut = len(slots.numbers), np.zeros(len(slots.cuts), bool)
    if is_noise:
        return Reading(np.full(count, np.nan) if slots.flags[_NOT_FINITE] else None, uncut)
    values = np.zeros(count)
    with np.errstate(over="ignore"):
        for column, digits in enumerate(slots.numbers.T):
            values += _times_power_of_two(digits.astype(float), window.unit + column * DIGIT_BITS)
    return Reading(values, slots.cuts > 0)


def _times_power_of_two(values: Array, power: int) -> Array:
    if abs(power) <= _ORDINARY_POWER:
        return values * 2.0**power
    return np.asarray(np.ldexp(values, power))  # which is slower
