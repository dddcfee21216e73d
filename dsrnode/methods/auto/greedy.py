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
from dsrnode.methods.auto.scout import Scout
from dsrnode.methods.auto.verdict import Counter, allowed_residual
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import Problem

_MOST_ITERATIONS = 30
_CROWDED = 0.2  # of the rows: from here on, entries that look like noise leave the set
FULL = 0.7  # of the rows: a fit with more columns says little about which are right
_NOISE = 2.5  # standard deviations
_GLANCED_ENTRIES = 1e6  # below this size, a whole pass costs less than a wasted round


async def recover(operator: Operator, problem: Problem, counter: Counter, look: Look) -> bool:
    """Whether x, grown from what `look` sees, now solves Ax = b."""
    size, tolerance = math.sqrt(look.sums.bb), problem.tolerance
    goal = max(tolerance * min(max(3e-3, 10 * tolerance), 0.1), 1e-14) * size
    residual, setbacks, is_complete = math.sqrt(look.sums.rr), 0, False
    scout, glance = Scout(operator, problem), 1.0
    while residual > goal:
        if counter.is_spent or counter.iteration >= _MOST_ITERATIONS:
            return False
        wanted, added, is_search = NO_COLUMNS, 0, not is_complete
        is_thorough = glance == 1 and not scout.habit
        if is_search:
            wanted, added = await scout.candidates(look)
        gradient = await operator.focus(wanted)
        members = look.nonzeros + added
        fit = partial(_fit, operator, problem, gradient, residual**2, goal**2, members)
        step, is_complete, left = await operator.run(fit)
        glance = 1 if is_complete else _glance(operator, left / residual**2)
        scope = Scope.SET if is_complete else Scope.ROUGH
        look = await operator.look_at_residual(scope, step, glance)
        before, residual = residual, math.sqrt(look.sums.rr)
        counter.tick(0.0, residual=residual, nonzeros=look.nonzeros)
        is_stalled = not residual < 0.8 * before
        if is_stalled and is_complete and not is_search:
            is_complete, look = False, await operator.look_at_residual(Scope.ROUGH)
        elif is_stalled and is_search and not is_thorough:
            scout.habit = None
        elif is_stalled and is_search:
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
