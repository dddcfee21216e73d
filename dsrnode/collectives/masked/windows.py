"""Which binary places of a field's numbers travel.

Masks need whole numbers, so all nodes must count in one unit, and must know it before they know the
sum. The root foretells it from earlier totals. With each sum, the nodes also count how many of them
had a number too large for the window, or digits below it. If that matters, the sum is taken again
in a wider window. So nothing is ever clipped, and a poor forecast costs only a round.

An exact field is accepted once no node has cut a digit off, or what was cut is too small to show.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple, TypeAlias

import msgspec
import numpy as np

from dsrnode.collectives.masked.fields import Field, Label
from dsrnode.collectives.rounding import EXACT
from dsrnode.link.messages import Record
from dsrnode.problems.arrays import Array

DIGIT_BITS = 32
_HIGHEST, _LOWEST = 1024, -1074  # the binary places of double precision
_MANTISSA_BITS = 53

# Exactness rests on this one. An array may have entries of any smallness, as the tail of a blur
# does. Those that lie so many places below its largest, beyond what the data's own spread explains,
# are far below the rounding of the products that made them, even after centring has cost 2 × 53.
_DEPTH_BITS = 256

# Only rounds and bytes rest on these.
_MARGIN_BITS = 5  # on each side: enough for a Gram matrix, and it then fits one digit
_GUESS_BITS = 10  # how far below the data's own scales a first sum may lie
_FIRST_WIDENING_BITS, _WIDENING_GROWTH = 64, 4  # so that four tries reach any place
_LEARNT_BITS, _MOST_LEARNT_BITS = 16, 64  # a field that has jumped gets more margin from then on
_SPARE_DIGITS = 1 << 14  # for a whole field: a round costs about as much as sending so many
_MOST_SPARE_DIGITS = 2  # for each number
_FEW_NUMBERS, _SPARE_DIGITS_OF_FEW = 32, 6  # squared residuals fall by many orders in a round

Place: TypeAlias = Annotated[int, msgspec.Meta(ge=_LOWEST, le=_HIGHEST)]


class Span(Record, frozen=True):
    """No node's number reaches 2 to the power `top`, and no place below `bottom` is needed."""

    top: Place
    bottom: Place

    @classmethod
    def within_range(cls, top: int, bottom: int) -> Span:
        top = min(max(top, _LOWEST + 1), _HIGHEST)
        return cls(top, min(max(bottom, _LOWEST), top))

    @classmethod
    def covering(cls, spans: Iterable[Span]) -> Span:
        tops, bottoms = zip(*((span.top, span.bottom) for span in spans), strict=True)
        return cls(max(tops), min(bottoms))


class Scales(Record, frozen=True):
    """The places of the largest and least squared norms, among A's and b's columns and 1."""

    largest: Place
    least: Place

    @classmethod
    def of_squares(cls, squares: Array) -> Scales:
        places = np.frexp(np.append(squares[(squares > 0) & np.isfinite(squares)], 1.0))[1]
        return cls(int(places.max()), int(places.min()))


# Until the scales are known. It suits squared norms from about 1e-4 to 1e12.
_FIRST_SPAN = Span(40, -66)


class Window(NamedTuple):
    """Each number travels as `digits` digits, of which the lowest counts 2 to the power `unit`."""

    unit: int
    digits: int
    top: int  # a node's numbers must lie below 2 to this power, or their sum might not fit


class Reading(NamedTuple):
    """What the root found of one field."""

    values: Array | None  # None if some node's numbers were too large
    is_cut: Array  # for each part: whether some node had digits below the window


class Forecasts:
    """Every node holds the same spans. Only the root revises them, and then tells the others."""

    def __init__(self, nodes: int) -> None:
        self.scales: Scales | None = None
        self._headroom_bits = nodes.bit_length() + 1  # for the sum, and its sign
        self._spans: dict[Label, Span] = {}
        self._learnt_bits: Counter[Label] = Counter()

    def adopt(self, labels: Sequence[Label], spans: Sequence[Span]) -> None:
        self._spans.update(zip(labels, spans, strict=True))

    def window(self, field: Field) -> Window:
        span, count = self._span(field.label), len(field.values)
        needed_bits = max(span.top - span.bottom, 0) + self._headroom_bits
        # A first guess has wide margins of its own.
        budget = _SPARE_DIGITS if field.label in self._spans else _SPARE_DIGITS // 2
        spare = min(budget // count, _MOST_SPARE_DIGITS)
        digits = math.ceil(needed_bits / DIGIT_BITS)
        digits += _SPARE_DIGITS_OF_FEW if count <= _FEW_NUMBERS else spare
        unit = max(span.bottom - (digits * DIGIT_BITS - needed_bits) // 2, _LOWEST)
        return Window(unit, digits, unit + digits * DIGIT_BITS - self._headroom_bits)

    def revise(
        self, fields: Sequence[Field], readings: Sequence[Reading], tries: int
    ) -> tuple[list[Span], bool]:
        """The next span for each of `labels_of(fields)`, and whether the sums must be retaken."""
        pairs = list(zip(fields, readings, strict=True))
        wider = [self._widened(field, reading, tries) for field, reading in pairs]
        must_retake = any(wider)
        spans: dict[Label, list[Span]] = {label: [] for label in labels_of(fields)}
        for (field, reading), widened in zip(pairs, wider, strict=True):
            if must_retake:
                spans[field.label].append(widened or self._span(field.label))
            else:
                spans[field.label].append(self._foretold(field, reading))
        return [Span.covering(some) for some in spans.values()], must_retake

    def _span(self, label: Label) -> Span:
        if span := self._spans.get(label):
            return span
        if self.scales is None:
            return _FIRST_SPAN
        bottom = self.scales.least - _GUESS_BITS - (label.bits or _MANTISSA_BITS)
        return Span.within_range(self.scales.largest + _MARGIN_BITS, bottom)

    def _widened(self, field: Field, reading: Reading, tries: int) -> Span | None:
        """None if the total stands."""
        window, step = self.window(field), _FIRST_WIDENING_BITS * _WIDENING_GROWTH ** (tries - 1)
        if reading.values is None:
            span = Span.within_range(window.top + step, window.unit)
        else:
            needed = self._needed_places(field, reading.values)[reading.is_cut]
            if needed.min(initial=window.unit) >= window.unit:
                return None
            span = Span.within_range(window.top, int(max(needed.min(), window.unit - step)))
        if field.label in self._spans:
            learnt = self._learnt_bits[field.label] + _LEARNT_BITS
            self._learnt_bits[field.label] = min(learnt, _MOST_LEARNT_BITS)
        return span

    def _needed_places(self, field: Field, total: Array) -> Array:
        """For each part, the highest unit at which the nodes' cuts do no harm."""
        sizes = np.abs(total)
        largest = _places(np.maximum.reduceat(sizes, field.starts))
        if field.label.bits != EXACT:  # each node may cut off as much as rounding would
            return np.asarray(largest - field.label.bits)
        least = _places(np.minimum.reduceat(sizes, field.starts))
        needed: Array = least - _MANTISSA_BITS - self._headroom_bits
        if not field.has_arrays or self.scales is None:
            return needed
        depth = _DEPTH_BITS + self.scales.largest - self.scales.least
        return np.asarray(np.maximum(needed, largest - depth))

    def _foretold(self, field: Field, reading: Reading) -> Span:
        assert reading.values is not None
        sizes = np.abs(reading.values)
        largest = sizes.max()
        if not 0 < largest < np.inf:
            return self._span(field.label)
        if field.label.bits == EXACT:  # a 0 is nearly always one at every node, and needs nothing
            sizes = np.where(sizes > 0, sizes, largest)
        needed = self._needed_places(field, sizes)
        margin = _MARGIN_BITS + self._learnt_bits[field.label]
        bottom = int(needed[np.isfinite(needed)].min())
        return Span.within_range(math.frexp(largest)[1] + margin, bottom - margin)


def labels_of(fields: Iterable[Field]) -> list[Label]:
    return list(dict.fromkeys(field.label for field in fields))


def _places(sizes: Array) -> Array:
    """The least power of two above each size. For 0, it is minus infinity."""
    return np.where(sizes > 0, np.frexp(sizes)[1], -np.inf)
