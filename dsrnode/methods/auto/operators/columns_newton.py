"""Columns split: a run of lassos in step, by Newton's method in the space of the rows.

Each step sends a matrix of the order of the rows, so they must be few. If it is the columns that
are few, their coordinates in their own `span` take the place of the rows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from dsrnode.collectives.aggregate import AnyOf, Min, Sum, Term
from dsrnode.collectives.lockstep import in_lockstep
from dsrnode.collectives.network import Network
from dsrnode.collectives.rounding import Rounded
from dsrnode.link.messages import Message
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.newton import zero_crossing
from dsrnode.methods.auto.inner.subproblem import Subproblem
from dsrnode.methods.auto.operators.hermitian import from_lower_half, lower_half
from dsrnode.problems.arrays import EPSILON, Array, inner

# What a line search tries: most steps are whole, and those that change the support much are short.
_LENGTHS = np.array([0, 1e-4, 1e-3, 0.004, 0.015, 0.04, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1])


class NewtonTerms(Term, frozen=True):
    """Along a path, for each λ: **the matrix A D Aᵀ** of the node's columns that are in use, for a
    diagonal D; A v for two changes v of x; and a few sums over its entries of x.
    """

    step_image: Sum[Array]  # of x less the run's start
    advance_image: Sum[Array]  # of x less the centre, on the support
    advance_size: Sum[float]
    is_unsettled: AnyOf  # whether x is so far from the centre that it cannot be optimal
    allowed_error: Min[float]  # in y, for x to be optimal
    # Either the matrix, or else the slopes on the way here and whether the last matrix still holds.
    lower_half: Sum[Rounded | None] = None
    slopes: Sum[Array | None] = None
    changes_support: AnyOf = False


class NewtonMove(Message, frozen=True):
    """Along a path, for each λ: how far the dual vector goes, and its next direction."""

    length: float  # along the last direction
    new_reach: float = 0.0  # if not 0, the centre moves to x and the reach becomes this
    direction: Array | None = None  # None asks for a new matrix
    is_final: bool = False


async def solve_in_step(
    network: Network,
    columns: Array,
    squares: Array,
    residual: Array,
    run: Sequence[Subproblem],
    shrinkages: Sequence[float],
) -> list[Array]:
    """The solutions, as near as they were found. `residual` is that of the x where all are posed,
    and times a problem's shrinkage it is a dual vector that keeps that problem's bounds.
    """
    solvers = [
        partial(
            _solve,
            _Entries(columns, squares, problem, shrinkage),
            _Dual(residual, shrinkage, has_ridge=bool(problem.ridge)),
        )
        for problem, shrinkage in zip(run, shrinkages, strict=True)
    ]
    return await in_lockstep(network, solvers)


async def _solve(entries: _Entries, dual: _Dual, network: Network) -> Array:
    """The semismooth Newton augmented Lagrangian method of Li, Sun and Toh.

    With D the squared norms of the columns, and rates = reach D⁻¹, a proximal step from the centre
    x̄ leads to x(y) = prox(x̄ + rates Aᵀy), for the y at which the error e = b − A x(y) − y is 0.

    repeat: stop if e and x(y) − x̄ are small enough for x(y) to be optimal
            if e is small beside x(y) − x̄:  x̄ ← x(y), and lengthen the reach
            δ ← (I + A J rates Aᵀ)⁻¹ e, where J is the derivative of the prox
            y ← y + t δ, for the best length t                one round, or two if J changes
    """
    move = NewtonMove(0.0)
    for _ in range(tuning.MOST_ROW_SPACE_ROUNDS):
        move = await network.decide(entries.measure(move), dual.choose_move, NewtonMove)
        entries.follow(move)
        if move.is_final:
            break
    return entries.x


class _Entries:
    """A node's part of one problem. Steps and the centre are counted from the run's start."""

    def __init__(self, columns: Array, squares: Array, problem: Subproblem, shrinkage: float):
        self.problem, self._columns, self._squares = problem, columns, squares
        self._reach = tuning.FIRST_ROW_SPACE_REACH
        self._centre = np.zeros(len(squares))
        self._correlations = shrinkage * problem.correlations  # Aᵀy
        self._change: Array = np.zeros(len(squares))  # Aᵀδ
        self._derivative: Array = np.zeros(len(squares))  # J, as in the last matrix
        self._allowed_error = float((problem.allowed / np.sqrt(squares)).min(initial=np.inf)) / 2

    @property
    def x(self) -> Array:
        return np.asarray(self.problem.x + self._step(self._correlations))

    def follow(self, move: NewtonMove) -> None:
        self._correlations = self._correlations + move.length * self._change
        if move.new_reach:
            self._centre, self._reach = self._step(self._correlations), move.new_reach
        if move.direction is None:
            self._change = np.zeros_like(self._change)
        else:
            self._change = move.direction @ self._columns

    def measure(self, move: NewtonMove) -> NewtonTerms:
        """At the end of the move's direction, if it has one."""
        problem, rates = self.problem, self._rates()
        correlations = self._correlations + self._change
        step = self._step(correlations)
        point = problem.x + self._trial(correlations)
        derivative = problem.penalty.prox_slopes(point, problem.thresholds_at(rates)).along
        advance = step - self._centre
        pull = advance * self._squares / self._reach  # of the centre, on each entry's gradient
        terms = NewtonTerms(
            step_image=self._columns @ step,
            advance_image=self._columns @ (advance * (derivative > 0)),
            advance_size=inner(advance, pull),
            is_unsettled=bool((np.abs(pull) > problem.allowed / 2).any()),
            allowed_error=self._allowed_error,
        )
        if move.direction is None:
            self._derivative, used = derivative, np.flatnonzero(derivative)
            factor = self._columns[:, used] * np.sqrt((derivative * rates / self._reach)[used])
            half = lower_half(factor @ factor.T, with_diagonal=True)
            return replace(terms, lower_half=Rounded(half, tuning.ROW_SPACE_BITS))
        steps = self._step(self._correlations + _LENGTHS[:, None] * self._change)
        is_changed = not np.array_equal(derivative, self._derivative)
        return replace(terms, slopes=steps @ self._change, changes_support=is_changed)

    def _rates(self) -> Array:
        """With a ridge, the prox is that of the penalty alone at these shorter rates."""
        return np.asarray(1 / (self._squares / self._reach + self.problem.ridge))

    def _trial(self, correlations: Array) -> Array:
        gradient = correlations - self.problem.ridge * (self.problem.x + self._centre)
        return np.asarray(self._centre + self._rates() * gradient)

    def _step(self, correlations: Array) -> Array:
        return self.problem.prox_step(self._trial(correlations), self._rates())


class _Dual:
    """The root's part of one problem. It holds y as its shortfall from the starting residual."""

    def __init__(self, residual: Array, shrinkage: float, has_ridge: bool) -> None:
        self._shortfall, self._has_ridge = (1 - shrinkage) * residual, has_ridge
        self._rounding = EPSILON * shrinkage * float(np.linalg.norm(residual))  # of y
        self._reach = tuning.FIRST_ROW_SPACE_REACH
        self._matrix: Array = np.zeros(0)  # A J rates Aᵀ, per unit of reach
        self._direction: Array = np.zeros(len(residual))
        self._has_stepped = False  # from the present centre

    def choose_move(self, total: NewtonTerms) -> NewtonMove:
        length = 0.0
        if total.slopes is not None:
            length, self._has_stepped = self._best_length(total.slopes), True
            self._shortfall = self._shortfall - length * self._direction
            if length < 1 or total.changes_support:
                return NewtonMove(length)
        if total.lower_half is not None:
            order = len(self._shortfall)
            self._matrix = from_lower_half(total.lower_half.total, order, with_diagonal=True)
        error = self._shortfall - total.step_image
        error_size = inner(error, error)
        is_settled = not total.is_unsettled and math.sqrt(error_size) <= total.allowed_error
        if is_settled or not math.isfinite(error_size + self._matrix.sum()):
            return NewtonMove(length, is_final=True)
        new_reach = 0.0
        if self._has_stepped and error_size <= tuning.NEAR_CENTRE * total.advance_size:
            new_reach = self._longer_reach(total.allowed_error)
            # While the support stays, x will advance again, in proportion to the reach.
            error = error - new_reach / self._reach * total.advance_image
            self._reach, self._has_stepped = new_reach, False
            if self._has_ridge:  # then the matrix is not in proportion to the reach
                return NewtonMove(length, new_reach)
        system = np.eye(len(error)) + self._reach * self._matrix
        self._direction = np.linalg.solve(system, error)
        return NewtonMove(length, new_reach, self._direction)

    def _longer_reach(self, allowed_error: float) -> float:
        """The reach magnifies the rounding of y, which must stay within the error allowed."""
        longer = min(self._reach * tuning.ROW_SPACE_REACH_GROWTH, tuning.MOST_ROW_SPACE_REACH)
        is_too_coarse = longer * self._rounding > tuning.ROW_SPACE_ROUNDING * allowed_error
        return self._reach if is_too_coarse else longer

    def _best_length(self, entries_slopes: Array) -> float:
        """Where the slope along the direction crosses zero."""
        direction = self._direction
        slopes = entries_slopes + _LENGTHS * inner(direction, direction)
        slopes -= inner(direction, self._shortfall)
        if not slopes[0] < 0 or not slopes[-1] > -tuning.FLAT_SLOPE * slopes[0]:
            return 1.0
        return zero_crossing(_LENGTHS, slopes)
