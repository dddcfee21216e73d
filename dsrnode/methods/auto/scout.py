"""Finds the columns whose correlations stand out from the noise, in as few rounds as it can."""

from __future__ import annotations

import math

import numpy as np

from dsrnode.methods.auto.operator import Look, Operator
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import Problem

_FALSE_SHARE = 0.45  # of the columns that are added, how many may be there by chance
_STEP = 0.08
_LEVELS = _STEP * np.arange(15, 80)  # in standard deviations, and the odds of exceeding each:
_TAILS = np.array([round(math.erfc(level / 2**0.5), 12) for level in _LEVELS])
_LOWEST = 1.8  # the levels below it only leave room for a deviation that was guessed too high


class Scout:
    def __init__(self, operator: Operator, problem: Problem) -> None:
        self.operator, self.problem = operator, problem
        # The deviation of a correlation, per unit of ‖r‖. It changes little between passes, so
        # one round can both measure it and count the columns above multiples of its last value.
        self.deviation = 1 / math.sqrt(operator.rows)
        # Once few columns stand out, their level and count serve later passes, with no round.
        self.habit: tuple[float, int] | None = None

    async def candidates(self, look: Look) -> tuple[Indices, int]:
        """This node's, by Benjamini and Hochberg's rule, and about how many all nodes have."""
        operator = self.operator
        scores = self.problem.pull(look.correlations) / self.problem.weights
        scores /= math.sqrt(look.sums.rr)
        scores[operator.members[operator.x != 0]] = 0
        if self.habit:
            return np.flatnonzero(scores > self.habit[0]), self.habit[1]
        levels, found, count = await self._count(scores)
        if not 0.8 < levels[0] / (_LEVELS[0] * self.deviation) < 1.4:
            levels, found, count = await self._count(scores)
        deviations = levels / self.deviation
        by_chance = count * _TAILS[np.searchsorted(_LEVELS[:-1], deviations - _STEP / 2)]
        most, least = operator.rows // 6 + 1, operator.rows // 100 + 2
        is_credible = (_FALSE_SHARE * found >= by_chance) & (deviations >= _LOWEST)
        is_last_with_enough = np.append(found[1:], least) < least
        suits = (is_credible | is_last_with_enough) & (least <= found) & (found <= most)
        if not suits.any():
            wanted = most if found[-1] > most else least
            return await operator.largest(scores, wanted), wanted
        level, added = float(levels[suits][0]), int(found[suits][0])
        if added <= 3 * least and not operator.sums_are_free:
            self.habit = level, added
        return np.flatnonzero(scores > level), added

    async def _count(self, scores: Array) -> tuple[Array, Array, float]:
        """Levels, how many scores are above each, and how many there are. Renews the deviation."""
        levels = _LEVELS * self.deviation
        high = np.sort(scores[scores > levels[0]])
        above = len(high) - np.searchsorted(high, levels, "right")
        total, count, *found = await self.operator.total(
            scores.sum(), np.count_nonzero(scores), *above.tolist()
        )
        if 0 < total < math.inf:
            self.deviation = math.sqrt(math.pi / 2) * total / count
        return levels, np.array(found), count
