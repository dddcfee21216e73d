"""The lasso on the working set, by semismooth Newton steps. It copes with ill-conditioning."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.conjugate_gradients import conjugate_gradients
from dsrnode.methods.auto.inner.quadratic import Damping, Quadratic
from dsrnode.methods.auto.inner.subproblem import Correction, Experience, Subproblem
from dsrnode.problems.arrays import Array, inner

# What a line search tries first: most steps are whole or nearly, and a few are very short.
_LENGTHS = np.concatenate([[0.0], np.geomspace(1e-6, 0.1, 8), [0.2, 0.4, 0.7, 1.0]])
_FINER_LENGTHS = 8  # between the two of those that enclose the best


@dataclass(frozen=True, eq=False)
class _Point:
    """z, within one proximal step."""

    z: Array
    rates: Array
    trial: Array  # centre + rates gradient(z)
    error: Array  # p(z) − z


async def proximal_newton(
    quadratic: Quadratic, problem: Subproblem, experience: Experience
) -> Correction:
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
    diagonal = quadratic.squares + problem.ridge
    centre = z = np.zeros_like(problem.x)
    gradient, steps_here, has_moved, least_error = problem.gradient, 0, False, np.inf
    _shorten_reach(experience)
    for steps in range(tuning.MOST_NEWTON_STEPS):
        rates = experience.reach / diagonal
        trial = centre + rates * gradient
        image = problem.prox_step(trial, rates)
        point, advance = _Point(z, rates, trial, image - z), image - centre
        unsettled, error_size, advance_size = await quadratic.total(
            problem.count_unsettled(z, gradient, diagonal),
            inner(point.error, diagonal * point.error),
            inner(advance, diagonal * advance),
        )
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
        direction = await _direction(quadratic, problem, experience, point, goal)
        change = (await quadratic.times(direction)).vector + problem.ridge * direction
        good_error = least_error / tuning.NEWTON_GOOD_PROGRESS
        length = await _line_search(quadratic, problem, point, direction, change, good_error)
        z, gradient = z + length * direction, gradient - length * change
    return Correction(centre, False)


def _lengthen_reach(experience: Experience, steps_taken: int) -> None:
    growth = next(factor for most, factor in tuning.REACH_GROWTH if steps_taken <= most)
    experience.reach = min(experience.reach * growth, tuning.MOST_REACH)


def _shorten_reach(experience: Experience) -> None:
    experience.reach = max(experience.reach / tuning.REACH_CUT, tuning.LEAST_REACH)


async def _direction(
    quadratic: Quadratic, problem: Subproblem, experience: Experience, point: _Point, goal: float
) -> Array:
    """Solves (I + J rates H) s = error, where J is the derivative of the prox.

    Where J is 0, s is the error. Elsewhere, (H + (J rates)⁻¹) s = (J rates)⁻¹ error.
    """
    rates = point.rates
    slopes = problem.penalty.prox_slopes(problem.x + point.trial, rates * problem.thresholds)
    active = slopes.along > 0

    def inverted(slope: Array) -> Array:
        return np.asarray(1 / np.where(active, slope, 1.0) / rates)

    across = None if slopes.across is None else inverted(slopes.across)
    stiffness = Damping(inverted(slopes.along), across, slopes.phase)
    damping = stiffness.plus(problem.ridge)
    outside = point.error * ~active
    right = stiffness.times(point.error) - (await quadratic.times(outside)).vector
    price = quadratic.direct_price()
    if price >= tuning.CHEAP_DIRECT_PRICE and not experience.prefers_direct:
        most_steps = min(price, tuning.NEWTON_SYSTEM_STEPS)
        found = await conjugate_gradients(
            quadratic, active, right, lambda size, _: size <= goal, most_steps, damping
        )
        if found.is_done or price == np.inf:
            return np.asarray(outside + found.step)
        experience.prefers_direct = True
    return np.asarray(outside + await quadratic.solve_directly(active, damping, right))


async def _line_search(
    quadratic: Quadratic,
    problem: Subproblem,
    point: _Point,
    direction: Array,
    change: Array,
    good_error: float,
) -> float:
    """Where the slope along `direction` crosses zero. `change` is H times it.

    Each round tries many lengths. A whole step that leaves a `good_error` is taken anyway, since
    the slope is blind to H's null space.
    """
    diagonal, drift = quadratic.squares + problem.ridge, point.rates * change

    async def try_lengths(lengths: Array) -> tuple[Array, float]:
        """The slope at each, and the size of the error at the last."""
        column = lengths[:, None]
        images = problem.prox_step(point.trial - column * drift, point.rates)
        errors = point.z + column * direction - images
        last_error, *slopes = await quadratic.total(
            inner(errors[-1], diagonal * errors[-1]), *(errors @ change.conj()).real
        )
        return np.array(slopes), last_error

    slopes, whole_step_error = await try_lengths(_LENGTHS)
    is_flat_at_end = slopes[-1] <= -slopes[0] * tuning.FLAT_SLOPE
    if whole_step_error < good_error or slopes[0] >= 0 or is_flat_at_end:
        return 1.0
    after = _first_uphill(slopes)
    lengths = np.linspace(_LENGTHS[after - 1], _LENGTHS[after], _FINER_LENGTHS)
    slopes, _ = await try_lengths(lengths)
    after = _first_uphill(slopes)
    low, high, rise = lengths[after - 1], lengths[after], slopes[after] - slopes[after - 1]
    return float(low - (high - low) * slopes[after - 1] / rise if rise > 0 else high)


def _first_uphill(slopes: Array) -> int:
    return max(int(np.argmax(slopes > 0)), 1)
