"""Least squares on the working set, by conjugate gradients."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import AnyDamping, Damping, Gram
from dsrnode.problems.arrays import Array, inner


class Descent(NamedTuple):
    step: Array
    image: Array  # G step, on the whole set
    gain: float  # Re⟨right, step⟩: in least squares, the fall of ‖r‖²
    is_done: bool
    # A guess at the next step, which takes no round. It is for a caller that checks the result.
    next_step: Array | float = 0.0


def error_after_next_step(columns_per_row: float) -> float:
    """How much of a squared error `Descent.next_step` leaves.

    For random columns it is their number per row; the rest is a margin.
    """
    return min(max(tuning.NEXT_STEP_MARGIN * columns_per_row, tuning.NEXT_STEP_LEAST_ERROR), 1.0)


async def conjugate_gradients(
    gram: Gram,
    active: Array,
    right: Array,
    is_done: Callable[[float, float], bool],
    most_steps: float,
    damping: AnyDamping | None = None,
) -> Descent:
    """Solves H d = right on the `active` entries, where H = G + damping has the diagonal D.

    Chronopoulos and Gear's form needs one round a step, as it multiplies by z and not by p:

    repeat: z ← D⁻¹ e,  ρ ← ⟨e, z⟩                  e is the residual, and ρ its size
            stop if is_done(ρ, the gain so far)
            β ← ρ / ρ_before,  p ← z + β p,  H p ← H z + β H p
            α ← ρ / ⟨p, H p⟩,  d ← d + α p,  e ← e − α H p
    """
    damping = damping or Damping(np.zeros(len(right)))
    preconditioner = damping.plus(gram.squares).inverse()
    residual = right * active
    step, image, direction, direction_image = (np.zeros_like(right) for _ in range(4))
    gain, last_size, last_curvature, length, ratio, steps = 0.0, np.inf, 0.0, 0.0, 0.0, 0
    while steps < most_steps:
        guess = preconditioner.times(residual)
        size = expected_size = inner(residual, guess)
        if not gram.sums_are_free:  # it would cost a round, so the last step foretells it
            expected_size = last_size * min(ratio or 1, 1)
        if not expected_size or (expected_size < np.inf and is_done(expected_size, gain)):
            next_step = length * (guess + min(expected_size / last_size, 1) * direction)
            return Descent(step, image, gain, True, next_step)
        steps += 1
        product = await gram.times(guess, (size, inner(guess, damping.times(guess))))
        size, damped = product.totals
        ratio = size / last_size
        curvature = product.curvature + damped - ratio**2 * last_curvature
        if not curvature > tuning.FLAT_CURVATURE * size:
            return Descent(step, image, gain, not size or is_done(size, gain))
        direction = guess + ratio * direction
        direction_image = product.vector + ratio * direction_image
        length = size / curvature
        step += length * direction
        image += length * direction_image
        residual = residual - length * active * (direction_image + damping.times(direction))
        gain, last_size, last_curvature = gain + length * size, size, curvature
    return Descent(step, image, gain, False)
