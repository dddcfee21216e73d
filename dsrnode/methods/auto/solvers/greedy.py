"""The fast path for basis pursuit: find a sparse solution of Ax = b greedily.

It takes a few passes over A when the answer is well inside the range that can be recovered, and
gives up quickly when it is not.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.conjugate_gradients import (
    conjugate_gradients,
    error_after_next_step,
)
from dsrnode.methods.auto.inner.gram import Gram
from dsrnode.methods.auto.operators.operator import Correlations, Operator
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.operators.working_set import NO_COLUMNS
from dsrnode.methods.auto.solvers.assessment import allowed_residual
from dsrnode.methods.auto.solvers.outcome import Iterations
from dsrnode.methods.auto.solvers.screening import Candidates, Screening
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem


class _Fit(NamedTuple):
    step: Array
    explains_all: bool  # whether the set seems to hold every column that b needs
    squares_left: float  # the squared residual that is foretold


async def fit_greedily(
    operator: Operator, problem: Problem, iterations: Iterations, correlations: Correlations
) -> bool:
    """Whether x now solves Ax = b. `correlations` are those of the present x's residual r.

    repeat: S ← the support of x, plus the columns whose correlations stand out from the noise
            x ← least squares on S, less the entries that look like noise
            c ← Aᴴr, roughly; only on S once that seems to explain b      one pass, one round
            stop if r is gone, or give up if it has stalled twice
    """
    allowed = problem.tolerance * correlations.sums.measurement_norm
    goal = _goal(problem.tolerance) * correlations.sums.measurement_norm
    residual, screening = correlations.sums.residual, Screening(operator, problem)
    setbacks, explains_all, row_share = 0, False, 1.0
    while residual > goal:
        if iterations.is_spent or iterations.count >= tuning.GREEDY_ITERATIONS:
            return False
        is_search, candidates = not explains_all, Candidates(NO_COLUMNS, 0)
        is_thorough = row_share == 1 and not screening.reuses_threshold
        if is_search:
            candidates = await screening.candidates(correlations)
        gradient = await operator.restrict_set(candidates.columns)
        size = correlations.nonzeros + candidates.total
        fit = partial(_fit, operator, problem, gradient, residual**2, goal**2, size)
        step, explains_all, squares_left = await operator.run_inner(fit)

        row_share = 1.0 if explains_all else _row_share(operator, squares_left / residual**2)
        scope = Scope.SET if explains_all else Scope.ROUGH
        correlations = await operator.correlate_residual(scope, step, row_share)
        before, residual = residual, correlations.sums.residual
        iterations.tick({"residual": residual, "nonzeros": correlations.nonzeros})

        is_stalled = not residual < tuning.GREEDY_PROGRESS * before
        if is_stalled and explains_all and not is_search:  # the set only seemed to
            explains_all, correlations = False, await operator.correlate_residual(Scope.ROUGH)
        elif is_stalled and is_search and not is_thorough:
            screening.forget_threshold()
        elif is_stalled and is_search:
            if residual <= allowed:
                # The data may be rounded: b is then this close to a sparse fit, and no closer.
                return await _fits_without_noise(operator, problem, residual)
            setbacks += 1
        is_full = correlations.nonzeros > tuning.FULL_SET * operator.rows
        if residual > goal and (setbacks >= tuning.GREEDY_SETBACKS or is_full):
            return False
    return residual <= allowed


def _goal(tolerance: float) -> float:
    """The relative residual to go on to, where the data allows."""
    least, most = tuning.GREEDY_OVERSHOOT
    return max(tolerance * min(max(least, tolerance / most), most), tuning.GREEDY_FINEST)


def _row_share(operator: Operator, squares_left: float) -> float:
    """A residual that falls steeply comes from few columns, and a share of the rows shows them."""
    if operator.rows * operator.columns < tuning.SAMPLED_ENTRIES or operator.task.job.masked:
        return 1.0
    share = tuning.ROWS_PER_RESIDUAL_LEFT * math.sqrt(max(squares_left, 0.0))
    return min(max(share, tuning.LEAST_ROW_SHARE), 1.0)


async def _fits_without_noise(operator: Operator, problem: Problem, residual: float) -> bool:
    is_noise = np.abs(operator.x) ** 2 * operator.set_squares < residual**2
    sums = (await operator.correlate_residual(Scope.SET, -operator.x * is_noise)).sums
    return sums.residual <= await allowed_residual(operator, problem, sums)


async def _fit(
    operator: Operator,
    problem: Problem,
    gradient: Array,
    squares: float,
    goal: float,
    set_size: int,
    gram: Gram,
) -> _Fit:
    """Least squares on the set, less needless entries. `squares` is ‖r‖², and `goal` its aim."""
    precision, columns_per_row = operator.inner_precision, set_size / operator.rows
    floor = max(goal / 4, precision.shrinks_to**2 * squares)  # half the goal, as a norm
    unforeseen = max(goal, precision.foretells_to * squares)
    aim = floor if gram.is_local else floor / error_after_next_step(columns_per_row)
    flat = tuning.LOCAL_FIT_FLATNESS if gram.is_local else tuning.FIT_FLATNESS

    def is_done(size: float, gain: float) -> bool:
        # While the set lacks columns, the gradient vanishes and the residual does not.
        return size <= (flat * (squares - gain) if squares - gain > unforeseen else aim)

    everywhere = np.ones(len(gradient), bool)
    most_steps = tuning.LOCAL_STEPS if gram.is_local else tuning.FIT_STEPS
    found = await conjugate_gradients(gram, everywhere, gradient, is_done, most_steps)
    step, squares_left = found.step + found.next_step, squares - found.gain
    explains_all, noise = squares_left <= unforeseen, 0.0
    if explains_all:
        noise = math.sqrt(max(floor, goal))
    elif columns_per_row >= tuning.CROWDED_SET:
        noise = tuning.NOISE_DEVIATIONS * math.sqrt(squares_left / operator.rows)
    sizes = np.abs(problem.penalty.nearest_allowed(operator.x + step)) * np.sqrt(gram.squares)
    return _Fit(np.where(sizes > noise, step, -operator.x), explains_all, squares_left)
