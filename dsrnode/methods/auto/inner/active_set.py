"""The lasso on a local Gram matrix, from a start whose support is nearly right."""

from __future__ import annotations

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import LocalGram
from dsrnode.methods.auto.inner.subproblem import Subproblem
from dsrnode.problems.arrays import Array


def by_active_sets(gram: LocalGram, problem: Subproblem) -> Array | None:
    """The primal-dual active-set method. None if it has not ended after a few guesses.

    repeat: guess the support and its signs from one proximal step
            d ← the solution of the linear system that they imply
            stop if every entry of d is settled
    """
    penalty, x = problem.penalty, problem.x
    if not (penalty.is_norm and penalty.is_separable):
        return None
    diagonal = gram.squares + problem.ridge
    step, gradient = np.zeros_like(x), problem.gradient
    for _ in range(tuning.ACTIVE_SET_GUESSES):
        guess = x + problem.prox_step(step + gradient / diagonal, 1 / diagonal)
        # An entry that has changed sides is first tried at 0, which prevents most cycles.
        is_turned = (guess * (x + step) < 0) & (problem.thresholds > 0)
        has_crossed = (x * (x + step) < 0) & (problem.thresholds > 0)
        support = np.flatnonzero((guess != 0) & ~is_turned & ~has_crossed)
        step = -x
        step[support] = 0
        right = (problem.gradient - gram.matrix @ step)[support]
        right -= problem.thresholds[support] * penalty.gradient(guess[support])
        system = gram.matrix[support][:, support]
        system[np.diag_indices_from(system)] += problem.ridge
        try:
            step[support] = np.linalg.solve(system, right)
        except np.linalg.LinAlgError:
            return None
        gradient = problem.gradient - gram.matrix @ step - problem.ridge * step
        if not problem.count_unsettled(step, gradient, diagonal) and np.isfinite(step).all():
            return problem.with_exact_zeros(step, gradient, diagonal)
    return None
