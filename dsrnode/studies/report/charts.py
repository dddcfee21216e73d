"""The path and the cross-validation curve. λ falls from left to right, as it does in a job."""

from __future__ import annotations

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.studies.report.markup import element, figure

_WIDTH, _HEIGHT = 720, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 68, 24, 38, 44
_TICKS = 5
_COLOURS = 10  # of the style sheet; the other lines are grey
_LINES = 200  # more only blacken the picture


class _Frame:
    def __init__(self, lambdas: Array, values: Array) -> None:
        self._logs = np.log10(lambdas)
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
        self._low, self._high = low - margin, high + margin

    def x(self, lambda_: float) -> float:
        first, last = self._logs.max(), self._logs.min()
        along = (first - math.log10(lambda_)) / (first - last) if first > last else 0.5
        return float(_LEFT + along * (_WIDTH - _LEFT - _RIGHT))

    def y(self, value: float) -> float:
        down = (self._high - value) / (self._high - self._low)
        return float(_TOP + down * (_HEIGHT - _TOP - _BOTTOM))

    def line(self, lambdas: Array, values: Array, title: str, class_: str) -> Element:
        pairs = zip(lambdas.tolist(), values.tolist(), strict=True)
        points = " ".join(
            f"{self.x(at):.1f},{self.y(v):.1f}" for at, v in pairs if math.isfinite(v)
        )
        return element("polyline", element("title", title), points=points, class_=class_)

    def chart(self, label: str, marks: dict[str, float], *drawn: Element) -> Element:
        contents = *self._axes(label), *self._marks(marks), *drawn
        box = f"0 0 {_WIDTH} {_HEIGHT}"
        return element("svg", *contents, viewBox=box, role="img", aria_label=f"{label} against λ")

    def _axes(self, label: str) -> Iterator[Element]:
        right, bottom = _WIDTH - _RIGHT, _HEIGHT - _BOTTOM
        for value in _round_values(self._low, self._high):
            y = self.y(value)
            yield element("line", x1=_LEFT, x2=right, y1=y, y2=y, class_="grid")
            yield element("text", figure(value, 6), x=_LEFT - 8, y=y + 4, text_anchor="end")
        for lambda_ in _round_lambdas(float(self._logs.min()), float(self._logs.max())):
            x = self.x(lambda_)
            yield element("line", x1=x, x2=x, y1=_TOP, y2=bottom, class_="grid")
            yield element("text", figure(lambda_, 3), x=x, y=bottom + 18, text_anchor="middle")
        yield element("text", "λ", x=(_LEFT + right) / 2, y=_HEIGHT - 6, text_anchor="middle")
        place = f"translate(13 {(_TOP + bottom) / 2}) rotate(-90)"
        yield element("text", label, transform=place, text_anchor="middle")

    def _marks(self, marks: dict[str, float]) -> Iterator[Element]:
        for row, (name, lambda_) in enumerate(marks.items()):
            x, y = self.x(lambda_), _TOP - 6 - 15 * row
            yield element("line", x1=x, x2=x, y1=y - 10, y2=_HEIGHT - _BOTTOM, class_="mark")
            anchor, gap = ("end", -5) if x > _WIDTH / 2 else ("start", 5)
            yield element("text", name, x=x + gap, y=y, text_anchor=anchor, class_="named")


def error_curve(
    lambdas: Array, errors: Array, deviations: Array, measure: str, marks: dict[str, float]
) -> Element:
    """`deviations` may be NaN. Every λ, in `marks` too, must be above 0."""
    lows, highs = errors - deviations, errors + deviations
    frame = _Frame(lambdas, np.concatenate([errors, lows, highs]))
    bars = [
        element("line", x1=frame.x(at), x2=frame.x(at), y1=frame.y(a), y2=frame.y(b), class_="bar")
        for at, a, b in zip(lambdas.tolist(), lows.tolist(), highs.tolist(), strict=True)
        if math.isfinite(a)
    ]
    label = f"held-out {measure}"
    return frame.chart(label, marks, *bars, frame.line(lambdas, errors, label, "c0"))


def coefficient_path(
    lambdas: Array, values: Array, names: list[str], marks: dict[str, float]
) -> list[Element]:
    """The chart and its key. `values` has a row for each name. The first to enter get colours."""
    entries = (values != 0).argmax(axis=1)
    order = np.lexsort((-np.abs(values).max(axis=1), entries))[:_LINES].tolist()
    frame = _Frame(lambdas, np.append(values[order], 0.0))
    classes = [f"c{rank}" if rank < _COLOURS else "rest" for rank in range(len(order))]
    drawn = [*zip(order, classes, strict=True)]
    lines = [frame.line(lambdas, values[at], names[at], class_) for at, class_ in drawn[::-1]]
    key = [element("li", names[at], class_=class_) for at, class_ in drawn[:_COLOURS]]
    if len(names) > _COLOURS:
        shown = f", of which {_LINES - _COLOURS} are drawn" if len(names) > _LINES else ""
        key.append(element("li", f"{len(names) - _COLOURS:,} more{shown}", class_="rest"))
    return [frame.chart("coefficient", marks, *lines), element("ul", *key, class_="key")]


def _round_values(low: float, high: float) -> list[float]:
    rough = (high - low) / _TICKS
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if 1.5 * factor * power >= rough)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _round_lambdas(low: float, high: float) -> list[float]:
    """Between these two logarithms."""
    factors = (1, 2, 5) if high - low < 2.5 else (1,)
    powers = range(math.floor(low), math.floor(high) + 1, 1 + int(high - low) // (2 * _TICKS))
    ticks = [factor * 10.0**power for power in powers for factor in factors]
    return [tick for tick in ticks if low <= math.log10(tick) <= high] or [10**low, 10**high]
