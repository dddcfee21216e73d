"""The fast path for basis pursuit: find a sparse solution greedily.

It takes a few passes over A when the answer is well inside the range that can be recovered, and
gives up quickly when it is not.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from dsrnode.methods.auto.operator import NO_COLUMNS, Look, Operator, Scope
from dsrnode.methods.auto.quadratic import Quadratic, conjugate_gradients, onward_share
from dsrnode.methods.auto.verdict import Counter, allowed_residual
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import Problem

_MOST_ITERATIONS = 30
_CROWDED = 0.2  # of the rows: from here on, entries that look like noise leave the set
FULL = 0.7  # of the rows: a fit with more columns says little about which are right
_NOISE = 2.5  # standard deviations
_GLANCED_ENTRIES = 1e6  # below this size, a whole pass costs less than a wasted round
_FALSE_SHARE = 0.45  # of the columns that are added, how many may be there by chance
_LEVELS = np.arange(120, 640, 8) / 100  # in standard deviations, and the odds of exceeding each:
_TAILS = np.array([round(math.erfc(level / 2**0.5), 12) for level in _LEVELS])
_LOWEST = 1.8  # the levels below it only leave room for a deviation that was guessed too high


async def recover(operator: Operator, problem: Problem, counter: Counter, look: Look) -> bool:
    """Whether x, grown from what `look` sees, now solves Ax = b."""
    size, tolerance = math.sqrt(look.sums.bb), problem.tolerance
    goal = max(tolerance * min(max(3e-3, 10 * tolerance), 0.1), 1e-14) * size
    residual, setbacks, is_complete = math.sqrt(look.sums.rr), 0, False
    scout, glance = _Scout(operator, problem), 1.0
    while residual > goal:
        if counter.is_spent or counter.iteration >= _MOST_ITERATIONS:
            return False
        wanted, added, is_search = NO_COLUMNS, 0, not is_complete
        if is_search:
            wanted, added = await scout.candidates(look)
        gradient = await operator.focus(wanted)
        fit = partial(
            _fit, operator, problem, gradient, residual**2, goal**2, look.nonzeros + added
        )
        step, is_complete, left = await operator.run(fit)
        saw_all, glance = glance == 1, 1 if is_complete else _glance(operator, left / residual**2)
        scope = Scope.SET if is_complete else Scope.ROUGH
        look = await operator.look_at_residual(scope, step, glance)
        before, residual = residual, math.sqrt(look.sums.rr)
        counter.tick(0.0, residual=residual, nonzeros=look.nonzeros)
        if not residual < 0.8 * before and is_complete and not is_search:
            is_complete, look = False, await operator.look_at_residual(Scope.ROUGH)
        elif not residual < 0.8 * before and is_search and saw_all:
            if residual <= tolerance * size:
                # The data may be rounded: b is then this close to a sparse fit, and no closer.
                return await _accept_rounded(operator, problem, look)
            setbacks += 1
        if residual > goal and (setbacks > 1 or look.nonzeros > FULL * operator.rows):
            return False
    return residual <= tolerance * size


def _glance(operator: Operator, misfit_left: float) -> float:
    """A residual that falls steeply comes from few columns, and a share of the rows shows them."""
    if operator.rows * operator.columns < _GLANCED_ENTRIES:
        return 1.0
    return min(max(4 * math.sqrt(max(misfit_left, 0.0)), 0.25), 1.0)


async def _accept_rounded(operator: Operator, problem: Problem, look: Look) -> bool:
    is_noise = np.abs(operator.x) ** 2 * operator.squares < look.sums.rr
    look = await operator.look_at_residual(Scope.SET, -operator.x * is_noise)
    return math.sqrt(look.sums.rr) <= await allowed_residual(operator, problem, look.sums)


class _Scout:
    """Finds the columns that stand out from the noise, by Benjamini and Hochberg's rule."""

    def __init__(self, operator: Operator, problem: Problem) -> None:
        self.operator, self.problem = operator, problem
        # The deviation of a correlation, per unit of ‖r‖. It changes little between passes, so
        # one round can both measure it and count the columns above multiples of its last value.
        self.deviation = 1 / math.sqrt(operator.rows)

    async def candidates(self, look: Look) -> tuple[Indices, int]:
        """This node's, and how many all have."""
        operator, residual = self.operator, math.sqrt(look.sums.rr)
        scores = self.problem.pull(look.correlations) / self.problem.weights
        scores[operator.members[operator.x != 0]] = 0
        for _ in range(2):
            guess = self.deviation
            levels = _LEVELS * (guess * residual)
            high = np.sort(scores[scores > levels[0]])
            own = len(high) - np.searchsorted(high, levels, "right")
            total, count, *counts = await operator.total(
                scores.sum(), np.count_nonzero(scores), *own.tolist()
            )
            self.deviation = math.sqrt(math.pi / 2) * total / max(count, 1) / residual or guess
            if 0.8 < guess / self.deviation < 1.4:
                break
        found, deviations = np.array(counts), _LEVELS * (guess / self.deviation)
        chance = count * _TAILS[np.searchsorted(_LEVELS[:-1], deviations - 0.04)]
        most, least = operator.rows // 6 + 1, operator.rows // 100 + 2
        is_credible = (_FALSE_SHARE * found >= chance) & (deviations >= _LOWEST)
        is_last_with_enough = (found >= least) & (np.append(found[1:], least) < least)
        fitting = np.flatnonzero(
            (is_credible | is_last_with_enough) & (least <= found) & (found <= most)
        )
        if len(fitting):
            return np.flatnonzero(scores > levels[fitting[0]]), int(found[fitting[0]])
        wanted = most if found[-1] > most else least
        return await operator.largest(scores, wanted), wanted


async def _fit(
    operator: Operator,
    problem: Problem,
    gradient: Array,
    misfit: float,
    goal: float,
    members: int,
    quadratic: Quadratic,
) -> tuple[Array, bool, float]:
    """Least squares on the set, less needless entries.

    Gives the step, whether the set seems to explain b, and the squared residual that is foretold.
    """
    # While the set lacks columns, the gradient vanishes and the residual does not.
    flat = 1e-6 if quadratic.is_local else 0.2
    floor = max(goal / 4, operator.precision**2 * misfit)
    blur = max(goal, operator.blur * misfit)
    crowding = members / operator.rows
    aim = floor if quadratic.is_local else floor / onward_share(crowding)

    def is_done(size: float, gain: float) -> bool:
        return size <= (flat * (misfit - gain) if misfit - gain > blur else aim)

    everywhere, most_steps = np.ones(len(gradient), bool), 300 if quadratic.is_local else 40
    found = await conjugate_gradients(quadratic, everywhere, gradient, is_done, most_steps)
    step, left = found.step + found.onward, misfit - found.gain
    is_complete = left <= blur
    noise = 0.0
    if is_complete:
        noise = math.sqrt(max(floor, goal))
    elif crowding >= _CROWDED:
        noise = _NOISE * math.sqrt(left / operator.rows)
    sizes = problem.pull(operator.x + step) * np.sqrt(quadratic.squares)
    return np.where(sizes > noise, step, -operator.x), is_complete, left
