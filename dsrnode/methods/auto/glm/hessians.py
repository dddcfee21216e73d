"""The root's quadratic models of the loss, and the Newton step that one of them gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsrnode.collectives.rounding import Rounded
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.active_set import ActiveSets
from dsrnode.methods.auto.inner.gram import LocalGram, without_rounds
from dsrnode.methods.auto.inner.lasso import minimise
from dsrnode.methods.auto.inner.path import follow_path
from dsrnode.methods.auto.inner.subproblem import Experience, Subproblem
from dsrnode.methods.auto.operators.hermitian import from_lower_half
from dsrnode.methods.auto.operators.operator import above_zero
from dsrnode.problems.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Hessian:
    """On some columns, with any common intercept eliminated."""

    step: float  # of the path, where it was measured
    columns: Indices  # in order
    matrix: Array
    means: Array  # of the columns, weighted by the curvatures; 0 without a common intercept
    total: float  # of the curvatures; infinite without one

    @classmethod
    def from_sum(cls, step: int, columns: Indices, half: Rounded, lengths: Array) -> Hessian:
        size = len(columns)
        matrix = from_lower_half(half.total, len(lengths), with_diagonal=True)
        # Rounding must not make it indefinite, as it would where columns depend on each other.
        drift = tuning.HESSIAN_DRIFT * half.error * len(lengths) ** 0.5
        drift += tuning.HESSIAN_ROUNDING * matrix.diagonal().max(initial=0.0)
        matrix[np.diag_indices_from(matrix)] += drift
        matrix *= np.outer(lengths, lengths)
        if len(lengths) == size:
            return cls(step, columns, matrix, np.zeros(size), np.inf)
        total = max(float(matrix[-1, -1]), np.finfo(float).tiny)
        means = matrix[-1, :-1] / total
        return cls(step, columns, matrix[:-1, :-1] - total * np.outer(means, means), means, total)

    def towards(self, other: Hessian, step: int) -> Hessian:
        """The one between two on the same columns."""
        share = (step - self.step) / (other.step - self.step)
        return Hessian(
            step,
            self.columns,
            self.matrix + share * (other.matrix - self.matrix),
            self.means + share * (other.means - self.means),
            (1 - share) * self.total + share * other.total,
        )

    def covers(self, columns: Indices) -> bool:
        places = np.searchsorted(self.columns, columns)
        return bool((places < len(self.columns)).all() and (self.columns[places] == columns).all())

    @cached_property
    def gram(self) -> LocalGram:
        return LocalGram(self.matrix, above_zero(self.matrix.diagonal()))

    @cached_property
    def _active_sets(self) -> ActiveSets:
        return ActiveSets(self.gram)

    def solve(self, problem: Subproblem, experience: Experience) -> Array:
        """The step that solves the lasso on this model, or else one that comes nearer."""
        if not len(self.columns):
            return np.zeros(0)
        with np.errstate(over="ignore"):  # a prohibitive threshold may become an infinite one
            if (step := self._active_sets.solve(problem)) is not None:
                return step
            for x in without_rounds(follow_path(self.gram, [problem], experience)):
                return np.asarray(x - problem.x)
            return without_rounds(minimise(self.gram, problem, experience)).step


class Hessians:
    """The latest that was measured at each step of one series."""

    def __init__(self) -> None:
        self._by_step: dict[int, Hessian] = {}

    def add(self, hessian: Hessian) -> None:
        self._by_step[int(hessian.step)] = hessian

    def forget_before(self, step: int) -> None:
        """All but the nearest, which problems from that step on may still lean on."""
        for earlier in sorted(each for each in self._by_step if each < step)[:-1]:
            del self._by_step[earlier]

    def best_for(self, step: int, columns: Indices) -> Hessian | None:
        """The nearest that has these columns. Along a path they change smoothly, so one between
        two others is better still.
        """
        by_distance = sorted(self._by_step.values(), key=lambda each: abs(each.step - step))
        covering = (each for each in by_distance if each.covers(columns))
        nearest = next(covering, None)
        if nearest is None or nearest.step == step:
            return nearest
        beyond = (each for each in by_distance if (each.step < step) != (nearest.step < step))
        other = next(beyond, None)
        if other and other.step != step and np.array_equal(other.columns, nearest.columns):
            return nearest.towards(other, step)
        return nearest
