"""The lasso on the working set, by semismooth Newton steps. It copes with ill-conditioning."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.conjugate_gradients import conjugate_gradients
from dsrnode.methods.auto.inner.gram import AnyDamping, Damping, Gram
from dsrnode.methods.auto.inner.group_damping import GroupDamping
from dsrnode.methods.auto.inner.subproblem import Correction, Experience, Subproblem
from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.penalties.base import Slopes

# What a line search tries, all in one round: most steps are whole or nearly, and a few very short.
_LENGTHS = np.concatenate([[0.0], np.geomspace(1e-6, 0.25, 32), np.linspace(0.3, 1, 8)])


@dataclass(frozen=True, eq=False)
class _Point:
    """z, within one proximal step."""

    z: Array
    rates: Array
    trial: Array  # centre + rates gradient(z)
    error: Array  # p(z) − z
    slopes: Slopes  # of the prox, there


async def proximal_newton(gram: Gram, problem: Subproblem, experience: Experience) -> Correction:
    """The proximal point method, each step by semismooth Newton on its dual (Li, Sun and Toh).

    With H = G + ridge, its diagonal D, and rates = reach D⁻¹, a proximal step from `centre` solves
    z = p(z), where p(z) = prox(centre + rates gradient(z)). These are the stationary points of a
    smooth convex function whose gradient is H (z − p(z)), so a line search converges from anywhere.

    repeat: stop if every entry of z is settled
            if z is near p(z), for how far that is from the centre:
                centre ← p(z), and lengthen the reach
            else:
                z ← z + t s, for Newton's direction s on z = p(z) and the best length t
    """
    diagonal = gram.squares + problem.ridge
    centre = z = np.zeros_like(problem.x)
    gradient, steps_here, has_moved, least_error = problem.gradient, 0, False, np.inf
    _shorten_reach(experience)
    for steps in range(tuning.MOST_NEWTON_STEPS):
        rates = experience.reach / diagonal
        trial = centre + rates * gradient
        image = problem.prox_step(trial, rates)
        slopes = problem.penalty.prox_slopes(problem.x + trial, rates * problem.thresholds)
        point, advance = _Point(z, rates, trial, image - z, slopes), image - centre
        terms = (
            problem.count_unsettled(z, gradient, diagonal),
            inner(point.error, diagonal * point.error),
            inner(advance, diagonal * advance),
        )
        # Newton's system will need this product, which shares the round of those sums.
        outside = await gram.times(point.error * ~(slopes.along > 0), terms)
        unsettled, error_size, advance_size = outside.totals
        if not unsettled:
            return Correction(problem.with_exact_zeros(z, gradient, diagonal), True)
        is_near = steps_here > 0 and error_size * experience.reach <= advance_size
        if is_near or steps_here >= tuning.NEWTON_STEPS_PER_CENTRE:
            if is_near:
                _lengthen_reach(experience, steps_here)
                centre, has_moved = image, True
            else:
                _shorten_reach(experience)
            steps_here = 0
            if has_moved and steps >= tuning.NEWTON_STEPS_PER_REPORT:
                break
            continue
        least_error = min(least_error, error_size) if steps_here else error_size
        steps_here += 1
        goal = tuning.NEWTON_SYSTEM_ACCURACY * error_size / experience.reach**2
        direction = await _direction(gram, problem, experience, point, outside.vector, goal)
        change = (await gram.times(direction)).vector + problem.ridge * direction
        good_error = least_error / tuning.NEWTON_GOOD_PROGRESS
        length = await _line_search(gram, problem, point, direction, change, good_error)
        z, gradient = z + length * direction, gradient - length * change
    return Correction(centre, False)


def _lengthen_reach(experience: Experience, steps_taken: int) -> None:
    growth = next(factor for most, factor in tuning.REACH_GROWTH if steps_taken <= most)
    experience.reach = min(experience.reach * growth, tuning.MOST_REACH)


def _shorten_reach(experience: Experience) -> None:
    experience.reach = max(experience.reach / tuning.REACH_CUT, tuning.LEAST_REACH)


async def _direction(
    gram: Gram,
    problem: Subproblem,
    experience: Experience,
    point: _Point,
    outside_image: Array,
    goal: float,
) -> Array:
    """Solves (I + J rates H) s = error, where J is the derivative of the prox.

    Where J is 0, s is the error, and `outside_image` is G times that part. Elsewhere,
    (H + (J rates)⁻¹) s = (J rates)⁻¹ error.
    """
    active, stiffness = point.slopes.along > 0, _stiffness(point.slopes, point.rates)
    damping = stiffness.plus(problem.ridge)
    outside = point.error * ~active
    right = stiffness.times(point.error) - outside_image
    price = gram.direct_price()
    if price >= tuning.CHEAP_DIRECT_PRICE and not experience.prefers_direct:
        most_steps = min(price, tuning.NEWTON_SYSTEM_STEPS)
        found = await conjugate_gradients(
            gram, active, right, lambda size, _: size <= goal, most_steps, damping
        )
        if found.is_done or price == np.inf:
            return np.asarray(outside + found.step)
        experience.prefers_direct = True
    return np.asarray(outside + await gram.solve_directly(active, damping, right))


def _stiffness(slopes: Slopes, rates: Array) -> AnyDamping:
    """(J rates)⁻¹, where J is not 0."""

    def inverted(slope: Array) -> Array:
        return np.asarray(1 / np.where(slopes.along > 0, slope, 1.0) / rates)

    along = inverted(slopes.along)
    if slopes.grouping is None:
        across = None if slopes.across is None else inverted(slopes.across)
        return Damping(along, across, slopes.phase)
    assert slopes.phase is not None
    return GroupDamping(1 / rates, along - 1 / rates, slopes.phase, slopes.grouping)


async def _line_search(
    gram: Gram,
    problem: Subproblem,
    point: _Point,
    direction: Array,
    change: Array,
    good_error: float,
) -> float:
    """Where the slope along `direction` crosses zero. `change` is H times it.

    A whole step that leaves a `good_error` is taken anyway, since the slope is blind to H's null
    space.
    """
    diagonal, column = gram.squares + problem.ridge, _LENGTHS[:, None]
    images = problem.prox_step(point.trial - column * (point.rates * change), point.rates)
    errors = point.z + column * direction - images
    whole_step_error, *slopes = await gram.total(
        inner(errors[-1], diagonal * errors[-1]), *(errors @ change.conj()).real
    )
    is_flat_at_end = not slopes[-1] > -slopes[0] * tuning.FLAT_SLOPE
    if whole_step_error < good_error or not slopes[0] < 0 or is_flat_at_end:
        return 1.0
    return zero_crossing(_LENGTHS, np.array(slopes))


def zero_crossing(lengths: Array, slopes: Array) -> float:
    """Of slopes that begin below zero and end above it."""
    after = int(np.argmax(slopes > 0))
    return float(np.interp(0, slopes[after - 1 : after + 1], lengths[after - 1 : after + 1]))
