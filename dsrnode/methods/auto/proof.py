"""Proves a sparse solution of Ax = b the best, by building its dual vector."""

from __future__ import annotations

from functools import partial

import numpy as np

from dsrnode.methods.auto.greedy import FULL
from dsrnode.methods.auto.operator import NO_COLUMNS, ROUNDED_PRECISION, Look, Operator, Scope
from dsrnode.methods.auto.quadratic import Quadratic, conjugate_gradients, onward_share
from dsrnode.methods.auto.verdict import Counter, Outcome, judge
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import Problem, inner

_PINNED = 0.85  # of its bound: where a correlation that comes too close is held
_HOPELESS = 3.0  # times its bound
_PIN_PASSES = 5
_REFINEMENTS = 4
_DRAFT = 0.05  # the accuracy of a y that only shows where to pin
_PINS_LIKELY = 0.04  # columns per row: correlations then have a deviation of a fifth of the bound


async def prove(operator: Operator, problem: Problem, counter: Counter) -> Outcome | None:
    """Look for a y with Aᴴy = w sign(x) on the support and |Aᴴy| ≤ w elsewhere.

    It is the shortest y that meets the equations. Columns that break the bound, or nearly, are
    pinned below it, and join the equations.
    """
    weights = problem.weights
    correlations = await operator.choose(np.flatnonzero(operator.x == 0), NO_COLUMNS, keep=0)
    targets = weights[operator.members] * np.sign(operator.x)
    whole, support = await operator.total(inner(targets, targets / operator.squares), len(targets))
    accuracy = max(problem.tolerance / 6, 1e-15)
    is_cheap = operator.solves_locally and operator.precision < ROUNDED_PRECISION
    is_draft = not is_cheap and support > _PINS_LIKELY * operator.rows
    for _ in range(_PIN_PASSES):
        goal = whole * (max(accuracy, _DRAFT) if is_draft else accuracy) ** 2
        look = await _meet(operator, targets, correlations, goal, support / operator.rows)
        if not is_draft:
            verdict = await judge(operator, problem, look)
            if verdict.certificate.gap <= problem.tolerance:
                return verdict.outcome("optimal", counter)
        new = await _pins(operator, problem, look)
        if new is None:
            break
        pins = _PINNED * weights[new] * np.sign(look.correlations[new])
        targets, is_draft = np.concatenate([targets, pins]), False
        correlations = await operator.choose(NO_COLUMNS, new)
    return None


async def _pins(operator: Operator, problem: Problem, look: Look) -> Indices | None:
    """The columns to pin, or None if pinning cannot help."""
    scores = (problem.pull(look.correlations) + look.error) / problem.weights
    scores[operator.members] = 0
    members, near, broken, hopeless = await operator.total(
        len(operator.members),
        np.count_nonzero(scores > _PINNED),
        np.count_nonzero(scores > 1),
        not (scores < _HOPELESS).all(),
    )
    room = int(FULL * operator.rows - members) // 2
    if hopeless or (broken and room < 1):
        return None
    if near <= room:
        return np.flatnonzero(scores > _PINNED)
    return await operator.largest(scores, max(room, 0), floor=_PINNED)


async def _meet(
    operator: Operator, targets: Array, correlations: Array, goal: float, crowding: float
) -> Look:
    """Move y until the set has the target correlations, and look at all the others."""
    lift: Array | None = None
    for _ in range(_REFINEMENTS):
        reach = partial(_reach, targets - correlations, goal, operator.precision, crowding)
        lift, is_reached = await operator.run(reach)
        if is_reached:
            break
        correlations, lift = (await operator.look(Scope.SET, lift=lift)).correlations, None
    return await operator.look(Scope.BOUNDED, lift=lift)


async def _reach(
    missing: Array, goal: float, precision: float, crowding: float, quadratic: Quadratic
) -> tuple[Array, bool]:
    """z such that A z has the `missing` correlations, and whether that needs no refinement."""
    # The largest error is a few times the typical one, and a local solve can afford the margin.
    aim = goal / 1e4 if quadratic.is_local else goal / onward_share(crowding)
    floor = 0.0 if quadratic.is_local and precision < ROUNDED_PRECISION else precision**2
    found = await conjugate_gradients(
        quadratic,
        np.ones(len(missing), bool),
        missing,
        lambda left, gain: left <= max(aim, gain * floor),
        300 if quadratic.is_local else 80,
    )
    return found.step + found.onward, goal >= found.gain * floor or not found.done
