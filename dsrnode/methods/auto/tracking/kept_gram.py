"""At the root: whole columns of G = AᴴA, and the lasso on those columns of A.

With them, Aᴴb alone gives every correlation of an x that lies on them: Aᴴr = Aᴴb − G x.
"""

from __future__ import annotations

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import LocalGram, without_rounds
from dsrnode.methods.auto.inner.homotopy import Homotopy
from dsrnode.methods.auto.inner.lasso import minimise
from dsrnode.methods.auto.inner.subproblem import Experience, Subproblem
from dsrnode.methods.auto.operators.operator import above_zero
from dsrnode.methods.auto.operators.working_set import NO_COLUMNS
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.problem import Problem

# Only speed rests on these, since every x is tested.
_HOMOTOPY_TRIES = 2  # the second takes up the rounding of the first
_TRIES = 20  # in all. Each later one brings in the columns that have come near their bounds


class KeptGram:
    def __init__(self, width: int, dtype: type) -> None:
        self.columns: Indices = NO_COLUMNS
        self._entries: Array = np.zeros((0, width), dtype)  # a row for each of the columns
        self._square: Array = np.zeros((0, 0), dtype)  # G among the columns
        self._homotopy: Homotopy | None = None  # it keeps its factor from frame to frame
        self._experience = Experience()

    def has(self) -> Array:
        """For each column of A, whether it is kept."""
        is_kept = np.zeros(self._entries.shape[1], bool)
        is_kept[self.columns] = True
        return is_kept

    def extend(self, columns: Indices, entries: Array) -> None:
        self._hold(np.append(self.columns, columns), np.concatenate([self._entries, entries]))

    def keep_only(self, columns: Indices) -> None:
        is_kept = np.isin(self.columns, columns)
        self._hold(self.columns[is_kept], self._entries[is_kept])

    def correlations(self, of_readings: Array, x: Array) -> Array:
        """Aᴴr for all columns, from Aᴴb. x must lie on the kept ones."""
        places = np.flatnonzero(x[self.columns])
        return np.asarray(of_readings - x[self.columns[places]] @ self._entries[places])

    def solve(self, problem: Problem, of_readings: Array, squares: float, x: Array) -> Array | None:
        """The best x on the kept columns, from this one. `squares` is ‖b‖². None if it fails."""
        x, diagonal = x.copy(), above_zero(self._square.diagonal().real)

        def posed(places: Indices) -> Subproblem:
            columns = self.columns[places]
            return Subproblem.posed(
                problem,
                columns,
                x[columns],
                self.correlations(of_readings, x)[columns],
                largest=np.sqrt(diagonal[places] * squares),
                accuracy=tuning.FINAL_ACCURACY * problem.tolerance,
            )

        is_piecewise_linear = problem.penalty.is_norm and not np.iscomplexobj(x)
        for tries in range(_TRIES):
            whole = posed(np.arange(len(self.columns)))
            if whole.is_solved(diagonal):
                return x
            if is_piecewise_linear and tries < _HOMOTOPY_TRIES:
                self._homotopy = self._homotopy or Homotopy(self._square)
                x[self.columns] += self._homotopy.solve(whole)
                continue
            self._homotopy = None  # its factor has drifted, or its columns depend on each other
            norms = problem.penalty.dual_norm(whole.gradient)
            near = np.flatnonzero((whole.x != 0) | (norms >= tuning.NEAR_BOUND * whole.thresholds))
            gram = LocalGram(self._square[np.ix_(near, near)], diagonal[near])
            step, _ = without_rounds(minimise(gram, posed(near), self._experience))
            x[self.columns[near]] += step
        return None

    def _hold(self, columns: Indices, entries: Array) -> None:
        self.columns, self._entries = columns, entries
        self._square, self._homotopy = np.ascontiguousarray(entries[:, columns].T), None
