"""bp's fast path: finds the columns whose correlations stand out from the noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.operator import Correlations, Operator
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.problem import Problem

# A histogram's levels, in standard deviations, and the odds that noise exceeds each. The odds are
# rounded, so that nodes on different processors agree.
_LEVEL_STEP = 0.08
_LEVELS = _LEVEL_STEP * np.arange(15, 80)
_TAILS = np.array([round(math.erfc(level / math.sqrt(2)), 12) for level in _LEVELS])


class Candidates(NamedTuple):
    columns: Indices  # this holder's
    total: int  # about how many all holders have


class _Threshold(NamedTuple):
    level: float
    above: int


class _Histogram(NamedTuple):
    levels: Array
    above: Array  # how many scores exceed each level
    total: float  # of all scores


class Screening:
    """Benjamini and Hochberg's rule, on the score |c| / (w ‖r‖) of each column outside the support.

    The scores of the columns that x does not need are like the sizes of normal noise. It takes
    those above the lowest level at which at most a set share can be due to that noise.
    """

    def __init__(self, operator: Operator, problem: Problem) -> None:
        self._operator, self._problem = operator, problem
        # That of the noise. It changes little between passes, so one round can both measure it
        # and count the scores above multiples of its last value.
        self._deviation = 1 / math.sqrt(operator.rows)
        # Once few columns stand out, their threshold serves later passes, with no round.
        self._kept: _Threshold | None = None

    @property
    def reuses_threshold(self) -> bool:
        return self._kept is not None

    def forget_threshold(self) -> None:
        self._kept = None

    async def candidates(self, correlations: Correlations) -> Candidates:
        operator = self._operator
        scores = self._problem.penalty.dual_norm(correlations.values) / self._problem.weights
        scores /= correlations.sums.residual
        scores[operator.set_columns[operator.x != 0]] = 0
        if self._kept:
            return Candidates(np.flatnonzero(scores > self._kept.level), self._kept.above)
        levels, above, count = await self._histogram(scores)
        low, high = tuning.DEVIATION_GUESS_RANGE
        if not low < levels[0] / (_LEVELS[0] * self._deviation) < high:
            levels, above, count = await self._histogram(scores)
        deviations = levels / self._deviation
        by_chance = count * _TAILS[np.searchsorted(_LEVELS[:-1], deviations - _LEVEL_STEP / 2)]
        most = operator.rows // tuning.ROWS_PER_MOST_CANDIDATES + 1
        least = operator.rows // tuning.ROWS_PER_FEWEST_CANDIDATES + 2
        is_credible = (tuning.FALSE_SHARE * above >= by_chance) & (
            deviations >= tuning.LOWEST_LEVEL
        )
        is_last_with_enough = np.append(above[1:], least) < least
        suits = (is_credible | is_last_with_enough) & (least <= above) & (above <= most)
        if not suits.any():
            wanted = most if above[-1] > most else least
            return Candidates(await operator.largest(scores, wanted), wanted)
        threshold = _Threshold(float(levels[suits][0]), int(above[suits][0]))
        if threshold.above <= tuning.FEW_CANDIDATES * least and not operator.sums_are_free:
            self._kept = threshold
        return Candidates(np.flatnonzero(scores > threshold.level), threshold.above)

    async def _histogram(self, scores: Array) -> _Histogram:
        """It also measures the deviation again."""
        levels = _LEVELS * self._deviation
        high = np.sort(scores[scores > levels[0]])
        own_above = len(high) - np.searchsorted(high, levels, "right")
        total, count, *above = await self._operator.total(
            scores.sum(), np.count_nonzero(scores), *own_above.tolist()
        )
        if 0 < total < math.inf:
            self._deviation = math.sqrt(math.pi / 2) * total / count  # from the mean of |noise|
        return _Histogram(levels, np.array(above), count)
