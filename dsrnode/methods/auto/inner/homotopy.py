"""The lasso on the working set, by following its solution along straight pieces.

It suits a run of lassos whose supports differ little, however ill-conditioned they are.
"""

from __future__ import annotations

import math

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.subproblem import Subproblem
from dsrnode.problems.arrays import Array, Indices


class Homotopy:
    """Osborne, Presnell and Turlach's method, for real data and a penalty that is a norm.

    x solves a lasso whose gradient g is less by some *drift* q. Along a path, that is the lasso of
    the last λ. With H = G + ridge, and the *active* entries J, whose g is held at its bound:

    repeat: d ← H_JJ⁻¹ q_J                                 the move of x that takes up all of q
            go along d until q is used up, an entry of x reaches 0, or another g reaches its bound
            that entry leaves J, or joins it
    """

    def __init__(self, gram: Array) -> None:
        self._gram = gram
        self._factor: _InverseFactor | None = None  # serves the next solve too, if it starts here

    def price(self, problem: Subproblem, changes: int) -> float:
        """In products with G, if the support changes in about so many places."""
        size = 0 if self._has_factor_for(problem) else np.count_nonzero(problem.x)
        return float(changes + tuning.FACTORISATION_PRICE * size)

    def solve(self, problem: Subproblem) -> Array:
        """The step to the solution. The caller must test it: dependent columns can defeat this."""
        if not self._has_factor_for(problem):
            self._factor = _InverseFactor(self._gram, problem.ridge, np.flatnonzero(problem.x))
        factor, x = self._factor, problem.x.copy()
        assert factor is not None
        lower, upper = _bounds(problem)
        gradient = problem.gradient / _overshoot(problem)
        gradient = np.where(x, np.where(x > 0, upper, lower), np.clip(gradient, lower, upper))
        drift = problem.gradient - gradient
        signs = np.sign(x)  # of the active entries, even while they are 0
        is_waiting = x == 0  # may join
        left = 1.0  # the share of the drift that is still to be taken up
        for _ in range(tuning.EVENTS_PER_COLUMN * len(x) + 1):
            active = factor.active
            move, image = factor.solve(drift[active])
            rates = drift - image
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                to_bound = (np.where(rates > 0, upper, lower) - gradient) / rates
                to_zero = np.where(signs[active] * move < 0, -x[active] / move, np.inf)
            lengths = np.where(is_waiting & (rates != 0), to_bound, np.inf)
            lengths[active] = to_zero
            place = int(np.argmin(lengths)) if len(x) else 0
            length = min(max(lengths[place], 0.0), left) if len(x) else left
            x[active] += length * move
            gradient += length * rates
            left -= length
            if not left > 0:
                break
            if is_waiting[place]:
                is_waiting[place], signs[place] = False, np.sign(rates[place])
                factor.add(place)
            else:
                is_waiting[place], x[place] = True, 0.0
                factor.remove(place)
        return np.asarray(problem.penalty.nearest_allowed(x) - problem.x)

    def _has_factor_for(self, problem: Subproblem) -> bool:
        factor = self._factor
        if factor is None or factor.ridge != problem.ridge:
            return False
        return np.array_equal(np.sort(factor.active), np.flatnonzero(problem.x))


def _bounds(problem: Subproblem) -> tuple[Array, Array]:
    """Where each entry's gradient may lie while that entry is 0."""
    down, up = problem.penalty.dual_norm(np.array([-1.0, 1.0])).tolist()
    endless = np.full(len(problem.x), np.inf)
    lower = -problem.thresholds / down if down else -endless
    return lower, problem.thresholds / up if up else endless


def _overshoot(problem: Subproblem) -> float:
    """By what factor the gradient passes its bounds. Along a path, the last λ over this one."""
    is_bounded = problem.thresholds > 0
    norms = problem.penalty.dual_norm(problem.gradient[is_bounded])
    return float((norms / problem.thresholds[is_bounded]).max(initial=1.0))


class _InverseFactor:
    """W with W Wᵀ = H_JJ⁻¹. Unlike a Cholesky factor it needs only products, which numpy has."""

    def __init__(self, gram: Array, ridge: float, active: Indices) -> None:
        self.ridge, self._gram, self._size = ridge, gram, 0
        # Room for every column. What is never written takes no memory.
        self._places = np.empty(len(gram), np.intp)
        self._rows = np.empty(gram.shape)  # H's rows for J
        self._factor = np.empty(gram.shape)
        try:
            self._factorise(active)
        except np.linalg.LinAlgError:
            for place in active.tolist():
                self.add(place)

    @property
    def active(self) -> Indices:
        return self._places[: self._size]

    def solve(self, right: Array) -> tuple[Array, Array]:
        """d = H_JJ⁻¹ right, and H d on the whole set."""
        factor = self._factor[: self._size, : self._size]
        solution = factor @ (right @ factor)
        return solution, solution @ self._rows[: self._size]

    def add(self, place: int) -> None:
        """A column that depends on the active ones is left out."""
        size, diagonal = self._size, self._gram[place, place] + self.ridge
        factor = self._factor[:size, :size]
        along = self._gram[place, self.active] @ factor
        pivot = diagonal - along @ along
        if not pivot > tuning.LEAST_PIVOT * diagonal:
            return
        self._factor[:size, size] = factor @ along / -math.sqrt(pivot)
        self._factor[size, :size], self._factor[size, size] = 0.0, 1 / math.sqrt(pivot)
        self._rows[size], self._rows[size, place] = self._gram[place], diagonal
        self._places[size], self._size = place, size + 1

    def remove(self, place: int) -> None:
        """A reflection moves all of that entry's row of W into the last column, which then goes."""
        row, last = int(np.argmax(self.active == place)), self._size - 1
        factor = self._factor[: last + 1, : last + 1]
        normal = factor[row].copy()
        normal[last] += math.copysign(float(np.linalg.norm(normal)), normal[last])
        factor -= np.outer(factor @ normal, normal * (2 / (normal @ normal)))
        factor[row], self._rows[row] = factor[last], self._rows[last]
        self._places[row], self._size = self._places[last], last

    def _factorise(self, active: Indices) -> None:
        size = len(active)
        self._rows[:size] = self._gram[active]
        self._rows[np.arange(size), active] += self.ridge
        system = self._rows[:size][:, active]
        norms = np.sqrt(system.diagonal())
        cholesky = np.linalg.cholesky(system / norms / norms[:, None])
        self._factor[:size, :size] = (np.linalg.inv(cholesky) / norms).T
        self._places[:size], self._size = active, size
