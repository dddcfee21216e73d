"""A group lasso on a small working set, from an x that nearly solves it, as along a path.

Its solutions lie on curves, so the homotopy cannot follow them. But the problem is smooth while the
same groups are in use, and two or three of Newton's steps do the work of a hundred gradient steps.
"""

from __future__ import annotations

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import Gram
from dsrnode.methods.auto.inner.group_damping import GroupDamping
from dsrnode.methods.auto.inner.subproblem import Subproblem
from dsrnode.problems.arrays import Array, inner


def suits_group_newton(gram: Gram, problem: Subproblem) -> bool:
    if problem.penalty.is_separable or not gram.is_local or gram.direct_price():
        return False
    return 0 < int(np.count_nonzero(problem.x)) <= tuning.GROUP_NEWTON_ENTRIES


async def group_newton(gram: Gram, problem: Subproblem) -> Array | None:
    """Whole semismooth Newton steps on d = p(d), with no line search. None if they go astray.

    With H = G + ridge and its diagonal D, p(d) is prox(d + D⁻¹ gradient(d)), and J its derivative:

    repeat: stop if every entry of d is settled
            s ← p(d) − d where J is 0, and elsewhere (H + J⁻¹ D − D) s = J⁻¹ D (p(d) − d)
            d ← d + s
    """
    diagonal = gram.squares + problem.ridge
    step, gradient, least_size = np.zeros_like(problem.x), problem.gradient, np.inf
    for _ in range(tuning.GROUP_NEWTON_STEPS):
        trial = step + gradient / diagonal
        error = problem.prox_step(trial, 1 / diagonal) - step
        if not problem.count_too_large(error, step, diagonal):
            return problem.with_exact_zeros(step, gradient, diagonal)
        size = inner(error, diagonal * error)
        if not size < tuning.GROUP_NEWTON_SETBACK * least_size:
            break
        least_size = min(size, least_size)
        slopes = problem.penalty.prox_slopes(problem.x + trial, problem.thresholds / diagonal)
        assert slopes.phase is not None and slopes.grouping is not None
        active = slopes.along > 0
        bend = diagonal / np.where(active, slopes.along, 1.0) - diagonal
        # The least damping keeps dependent columns from making the system singular.
        least = problem.ridge + diagonal / tuning.MOST_REACH
        damping = GroupDamping(least, bend, slopes.phase, slopes.grouping)
        outside = error * ~active
        right = damping.plus(gram.squares).times(error) - (await gram.times(outside)).vector
        try:
            direction = outside + await gram.solve_directly(active, damping, right)
        except np.linalg.LinAlgError:
            break
        step = step + direction
        gradient = gradient - (await gram.times(direction)).vector - problem.ridge * direction
    return None
