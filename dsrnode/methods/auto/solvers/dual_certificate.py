"""Proves a sparse solution of Ax = b the best, by building its dual vector."""

from __future__ import annotations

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
from dsrnode.methods.auto.operators.precision import InnerPrecision, Scope
from dsrnode.methods.auto.operators.working_set import NO_COLUMNS, TO_ZERO, DualUpdate
from dsrnode.methods.auto.solvers.assessment import assess, dual_norms
from dsrnode.methods.auto.solvers.outcome import Iterations, Outcome
from dsrnode.problems.arrays import Array, Indices, inner
from dsrnode.problems.problem import Problem


class _Pins(NamedTuple):
    columns: Indices  # this holder's
    set_size: float  # with them, over all holders
    moves: float  # the sum of their squared moves, as shares of their bounds


async def prove(operator: Operator, problem: Problem, iterations: Iterations) -> Outcome | None:
    """Look for a y whose correlations are the penalty's gradient on the support, and keep their
    bounds elsewhere. For the l1 norm: Aᴴy = w sign(x) on the support, and |Aᴴy| ≤ w.

    S ← the support, with those targets
    repeat: y ← the shortest vector whose correlations on S meet their targets
            c ← Aᴴy, and stop if the gap is within the tolerance          one pass, one round
            *pin* the columns that break their bounds, or nearly: add them to S, with a target
            a little below the bound
    """
    weights, penalty = problem.weights, problem.penalty
    on_set = await operator.change_set(np.flatnonzero(operator.x == 0), NO_COLUMNS, TO_ZERO)
    targets = weights[operator.set_columns] * penalty.gradient(operator.x)
    scale, set_size = await operator.total(
        inner(targets, targets / operator.set_squares), len(targets)
    )
    accuracy = max(tuning.PROOF_ACCURACY * problem.tolerance, tuning.FINEST_ACCURACY)
    is_cheap = operator.inner_is_local and not operator.inner_precision.is_rounded
    moves, headroom = set_size, 1.0
    for attempt in range(1, tuning.PROOF_PASSES + 1):
        # Moving some correlations stirs all the others. While that is likely to push one past
        # its bound, an exact y would be wasted.
        is_stirred = tuning.STIR_DEVIATIONS**2 * moves > headroom**2 * operator.rows
        is_draft = is_stirred and not is_cheap and attempt < tuning.PROOF_PASSES
        wanted = max(accuracy, tuning.DRAFT_ACCURACY / attempt) if is_draft else accuracy
        correlations = await _meet_targets(operator, targets, on_set, scale * wanted**2, set_size)
        if not is_draft:
            state = await assess(operator, problem, correlations)
            if state.gap <= problem.tolerance:
                return state.outcome("optimal", iterations)
        pins = await _choose_pins(operator, problem, correlations)
        if pins is None:
            break
        set_size, moves, headroom = pins.set_size, pins.moves, 1 - tuning.PINNED
        pinned = correlations.values[pins.columns]
        # Rounding may have made a pinned correlation 0, whose target is then 0 too.
        directions = pinned / np.maximum(penalty.dual_norm(pinned), np.finfo(float).tiny)
        targets = np.append(targets, tuning.PINNED * weights[pins.columns] * directions)
        on_set = await operator.change_set(NO_COLUMNS, pins.columns)
    return None


async def _choose_pins(
    operator: Operator, problem: Problem, correlations: Correlations
) -> _Pins | None:
    """None if pinning cannot help."""
    ratios = dual_norms(problem, correlations) / problem.weights
    ratios[operator.set_columns] = 0
    near = np.flatnonzero(ratios > tuning.PINNED)
    excess = ratios[near] - tuning.PINNED
    set_size, count, moves, broken, hopeless = await operator.total(
        len(operator.set_columns),
        len(near),
        inner(excess, excess),
        (ratios > 1).any(),
        not (ratios < tuning.HOPELESS_RATIO).all(),
    )
    room = max(int(tuning.FULL_SET * operator.rows - set_size) // 2, 0)  # half is for later pins
    if hopeless or (broken and not room):
        return None
    if count > room:
        near = await operator.largest(ratios, room, floor=tuning.PINNED)
    return _Pins(near, set_size + min(count, room), moves)


async def _meet_targets(
    operator: Operator, targets: Array, on_set: Array, goal: float, set_size: float
) -> Correlations:
    """Move y until the set's correlations meet their targets, and give those of all columns."""
    columns_per_row = set_size / operator.rows
    for _ in range(tuning.PROOF_REFINEMENTS):
        solver = partial(_lift, targets - on_set, goal, operator.inner_precision, columns_per_row)
        lift, is_enough = await operator.run_inner(solver)
        if is_enough:
            return await operator.correlate(Scope.BOUNDED, dual=DualUpdate(lift=lift))
        on_set = (await operator.correlate(Scope.SET, dual=DualUpdate(lift=lift))).values
    return await operator.correlate(Scope.BOUNDED)


async def _lift(
    missing: Array,
    goal: float,
    precision: InnerPrecision,
    columns_per_row: float,
    gram: Gram,
) -> tuple[Array, bool]:
    """z such that A z has the `missing` correlations, and whether that needs no refinement."""
    if gram.is_local:
        aim, most_steps = goal / tuning.LOCAL_PROOF_MARGIN, tuning.LOCAL_STEPS
    else:
        aim, most_steps = goal / error_after_next_step(columns_per_row), tuning.PROOF_STEPS
    floor = 0.0 if gram.is_local and not precision.is_rounded else precision.shrinks_to**2
    found = await conjugate_gradients(
        gram,
        np.ones(len(missing), bool),
        missing,
        lambda size, gain: size <= max(aim, gain * floor),
        most_steps,
    )
    return found.step + found.next_step, goal >= found.gain * floor or not found.is_done
