"""Lassos on one local Gram matrix, each from a start whose support is nearly right."""

from __future__ import annotations

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import LocalGram
from dsrnode.methods.auto.inner.subproblem import Subproblem
from dsrnode.problems.arrays import Array, Indices


class ActiveSets:
    """The primal-dual active-set method.

    repeat: guess the support and its signs from one proximal step
            d ← the solution of the linear system that they imply
            stop if every entry of d is settled

    It inverts G on one support, the *base*. Others that differ little from it cost no new inverse.
    """

    def __init__(self, gram: LocalGram) -> None:
        self._gram = gram
        self._base: Indices = np.zeros(0, np.intp)
        self._inverse: Array = np.zeros((0, 0))
        self._ridge = 0.0

    def solve(self, problem: Subproblem) -> Array | None:
        """None if the guesses have not settled, or if the penalty is not straight on a support."""
        penalty, x, matrix = problem.penalty, problem.x, self._gram.matrix
        if not (penalty.is_norm and penalty.is_separable):
            return None
        diagonal, is_penalised = self._gram.squares + problem.ridge, problem.thresholds > 0
        step, gradient, last = np.zeros_like(x), problem.gradient, x
        for guesses in range(tuning.ACTIVE_SET_GUESSES):
            guess = x + problem.prox_step(step + gradient / diagonal, 1 / diagonal)
            # An entry that has changed sides is first tried at 0, and few join at a time, since
            # they may be much alike. That prevents most cycles.
            has_turned = is_penalised & ((last * (x + step) < 0) | (last * guess < 0))
            joining = np.flatnonzero((last == 0) & (guess != 0) & is_penalised)
            most = tuning.FEWEST_JOINING + int(tuning.JOINING_SHARE * np.count_nonzero(last))
            most = 0 if guesses > tuning.BOLD_GUESSES and has_turned.any() else most
            by_gain = joining[np.argsort(-(guess**2 * diagonal)[joining])]
            last = np.where(has_turned, 0.0, guess)
            last[by_gain[most:]] = 0
            support, step = np.flatnonzero(last), np.where(last == 0, -x, 0.0)
            right = (problem.gradient - matrix @ step)[support]
            right -= problem.thresholds[support] * penalty.gradient(last[support])
            try:
                step[support] = self._solution(support, right, problem.ridge)
            except np.linalg.LinAlgError:
                return None
            gradient = problem.gradient - matrix @ step - problem.ridge * step
            if not problem.count_unsettled(step, gradient, diagonal) and np.isfinite(step).all():
                return problem.with_exact_zeros(step, gradient, diagonal)
        return None

    def _solution(self, support: Indices, right: Array, ridge: float) -> Array:
        """Of (G + ridge) d = right on the support.

        The base's system is bordered by the columns that have joined it, and by a constraint that
        holds each one that has left at 0.
        """
        matrix, is_used = self._gram.matrix, np.zeros(len(self._gram.squares), bool)
        is_used[support] = True
        left = np.flatnonzero(~is_used[self._base])
        is_used[self._base] = False
        joined = np.flatnonzero(is_used)
        if ridge != self._ridge or len(left) + len(joined) > tuning.MOST_BORDER * len(support):
            system = matrix[support][:, support] + ridge * np.eye(len(support))
            self._base, self._inverse, self._ridge = support, np.linalg.inv(system), ridge
            return np.asarray(self._inverse @ right)
        whole = np.zeros(len(is_used))
        whole[support] = right
        on_base, sides = self._inverse @ whole[self._base], matrix[joined][:, self._base]
        moves = np.vstack([sides @ self._inverse, self._inverse[left]])
        small = -np.hstack([moves @ sides.T, moves[:, left]])
        small[: len(joined), : len(joined)] += matrix[joined][:, joined] + ridge * np.eye(
            len(joined)
        )
        found = np.linalg.solve(small, np.append(whole[joined] - sides @ on_base, -on_base[left]))
        whole[self._base], whole[joined] = on_base - found @ moves, found[: len(joined)]
        return whole[support]
