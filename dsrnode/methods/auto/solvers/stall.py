"""When the working-set method gives up, and what it then advises."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from dsrnode.collectives.aggregate import Term
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.operator import Operator


class StallTest:
    """Watches the distance from the goal: the gap, or how far x is from feasible."""

    def __init__(self) -> None:
        self._best = math.inf
        self._iterations_without_gain = 0
        self._iterations_at_rounding = 0

    def observe(self, distance: float, is_at_rounding: bool) -> str:
        """Why to give up, or nothing. `is_at_rounding`: the solver has nothing left to try."""
        self._iterations_without_gain += 1
        self._iterations_at_rounding += is_at_rounding
        if distance < tuning.REAL_GAIN * self._best:
            self._best = distance
            self._iterations_without_gain = self._iterations_at_rounding = 0
        is_stalled = (
            self._iterations_at_rounding > tuning.PATIENCE_AT_ROUNDING
            or self._iterations_without_gain > tuning.PATIENCE
        )
        if not is_stalled:
            return ""
        if self._iterations_at_rounding:
            return "rounding errors allow no smaller gap"
        return "the gap no longer shrinks"


class LongestColumn(Term, frozen=True):
    """After a stall: the name and squared norm of the longest column in the node's working set,
    and the least squared norm of a column in use.
    """

    squares: float = 0.0
    name: str = ""
    least_squares: float = math.inf

    def merged(self, other: Self) -> Self:
        longest = other if other.squares > self.squares else self
        least = min(self.least_squares, other.least_squares)
        return type(self)(longest.squares, longest.name, least)


async def remedy(operator: Operator) -> str:
    """What to try when the gap will not close. It names a column that dwarfs another in use."""
    task, squares, own = operator.task, operator.set_squares, LongestColumn()
    if len(squares):
        place = int(operator.set_columns[np.argmax(squares)]) // operator.sides
        names = task.share.column_names
        name = repr(names[place]) if names else str(task.first_column + place + 1)
        least = squares[operator.x != 0].min(initial=math.inf)
        own = LongestColumn(float(squares.max()), name, float(least))
    longest = await operator.reduce(own)
    ratio = math.sqrt(longest.squares / longest.least_squares)
    if ratio < tuning.OUTSIZED_COLUMN or task.job.basis:
        return "try a larger --tolerance"
    option = "--intercept" if task.job.standardize else "--standardize"
    return (
        f"column {longest.name} is {ratio:.0e} times as long as another, so try {option}, "
        "other units or a larger --tolerance"
    )
