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
_PIN_PASSES = 6
_REFINEMENTS = 4
_DRAFT = 0.05  # the accuracy of a y that only shows where to pin
_FAR = 5  # standard deviations


async def prove(operator: Operator, problem: Problem, counter: Counter) -> Outcome | None:
    """Look for a y with Aᴴy = w sign(x) on the support and |Aᴴy| ≤ w elsewhere.

    It is the shortest y that meets the equations. Columns that break the bound, or nearly, are
    pinned below it, and join the equations.
    """
    weights = problem.weights
    correlations = await operator.choose(np.flatnonzero(operator.x == 0), NO_COLUMNS, keep=0)
    targets = weights[operator.members] * np.sign(operator.x)
    whole, members = await operator.total(inner(targets, targets / operator.squares), len(targets))
    accuracy = max(problem.tolerance / 6, 1e-15)
    is_cheap = operator.solves_locally and operator.precision < ROUNDED_PRECISION
    moves, headroom = members, 1.0
    for attempt in range(1, _PIN_PASSES + 1):
        # Moving some correlations stirs all the others. While that is likely to push one past
        # its bound, an exact y would be wasted.
        is_stirred = _FAR**2 * moves > headroom**2 * operator.rows
        is_draft = is_stirred and not is_cheap and attempt < _PIN_PASSES
        goal = whole * (max(accuracy, _DRAFT / attempt) if is_draft else accuracy) ** 2
        look = await _meet(operator, targets, correlations, goal, members / operator.rows)
        if not is_draft:
            verdict = await judge(operator, problem, look)
            if verdict.certificate.gap <= problem.tolerance:
                return verdict.outcome("optimal", counter)
        pins = await _pins(operator, problem, look)
        if pins is None:
            break
        new, members, moves, headroom = *pins, 1 - _PINNED
        targets = np.append(targets, _PINNED * weights[new] * np.sign(look.correlations[new]))
        correlations = await operator.choose(NO_COLUMNS, new)
    return None


async def _pins(
    operator: Operator, problem: Problem, look: Look
) -> tuple[Indices, float, float] | None:
    """The columns to pin, the size of the set with them, and the sum of their squared moves.

    None if pinning cannot help.
    """
    scores = (problem.pull(look.correlations) + look.error) / problem.weights
    scores[operator.members] = 0
    near = np.flatnonzero(scores > _PINNED)
    excess = scores[near] - _PINNED
    members, count, moves, broken, hopeless = await operator.total(
        len(operator.members),
        len(near),
        inner(excess, excess),
        (scores > 1).any(),
        not (scores < _HOPELESS).all(),
    )
    room = max(int(FULL * operator.rows - members) // 2, 0)
    if hopeless or (broken and not room):
        return None
    if count > room:
        near = await operator.largest(scores, room, floor=_PINNED)
    return near, members + min(count, room), moves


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
