"""The lasso on the working set, by accelerated proximal gradient steps."""

from __future__ import annotations

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import Gram
from dsrnode.methods.auto.inner.subproblem import Correction, Experience, Subproblem
from dsrnode.problems.arrays import inner


async def fista(
    gram: Gram, problem: Subproblem, experience: Experience, most_steps: int
) -> Correction:
    """FISTA with adaptive steps and O'Donoghue and Candès's restarts, in one round a step.

    With H = G + ridge, its diagonal D, and the rate t:

    repeat: stop if every entry of d is settled
            d⁺ ← prox(z + t D⁻¹ gradient(z))             z is the point ahead of d
            if H curves more along d⁺ − z than t allows, shorten t and try again
            z ← d⁺ + (k − 1)/(k + 2) (d⁺ − d)            k counts steps since one went uphill
            d ← d⁺, and lengthen t a little
    """
    diagonal = gram.squares + problem.ridge
    step = ahead = np.zeros_like(problem.x)
    gradient = gradient_ahead = problem.gradient
    run = 0  # steps since the momentum was dropped
    for count in range(most_steps):
        is_tested = count % tuning.STEPS_PER_LOCAL_TEST == 0 or not gram.is_local
        own_unsettled = problem.count_unsettled(step, gradient, diagonal) if is_tested else 1
        if gram.sums_are_free and not own_unsettled:
            return Correction(problem.with_exact_zeros(step, gradient, diagonal), True)
        rates = experience.rate / diagonal
        target = problem.prox_step(ahead + rates * gradient_ahead, rates)
        move, progress = target - ahead, target - step
        weighted = diagonal * move
        terms = (
            own_unsettled,
            inner(weighted, move),
            inner(weighted, progress),
            problem.ridge * inner(move, move),
        )
        product = await gram.times(move, terms)
        unsettled, size, agreement, ridge_curvature = product.totals
        if not unsettled or not (size or run):
            return Correction(problem.with_exact_zeros(step, gradient, diagonal), True)
        curvature = product.curvature + ridge_curvature
        if curvature * experience.rate > tuning.RATE_OVERSHOOT * size > 0:
            experience.rate = min(size / curvature, tuning.RATE_CUT * experience.rate)
            continue
        run = run + 1 if agreement > 0 else 0
        momentum = max(run - 1, 0) / (run + 2)
        new_gradient = gradient_ahead - product.vector - problem.ridge * move
        ahead = target + momentum * progress
        gradient_ahead = new_gradient + momentum * (new_gradient - gradient)
        step, gradient = target, new_gradient
        experience.rate = min(tuning.RATE_GROWTH * experience.rate, tuning.MOST_RATE)
    return Correction(step, False)
