"""The local problem of every method in which each node keeps a copy of x.

In the LP form x = u − w with u, w ≥ 0, a node projects a point (p, q) on its equations Q x = t:

    minimise ½‖u − p‖² + ½‖w − q‖²  subject to  Q(u − w) = t,  u, w ≥ 0.

For multipliers μ the minimiser is u = (p + Qᵀμ)₊, w = (q − Qᵀμ)₊. The dual is smooth and concave,
with the gradient t − Q(u − w). For noisy data the equations become a squared loss, which takes
ridge · μ off that gradient.

    μ ← that of the last projection
    choose the columns that are active, where u or w is positive, and those nearest to it
    climb the dual on those by Barzilai-Borwein steps, and by Newton steps if they stall
    stop when the gradient has shrunk enough, or choose again if other columns became active
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsrnode.data.matrices.blocks import Block
from dsrnode.methods.papers.consensus.whitening import Equations
from dsrnode.problems.arrays import EPSILON, Array, Indices

_SIGNS = np.array([[1.0], [-1.0]])  # of u and w

# No status rests on any of these: an inexact projection only costs the method iterations.
# Each projection starts from the last one's multipliers and shrinks the gradient by this factor,
# so its error falls in step with the method's own.
_SHRINK = 0.25
_ROUNDING = 8 * EPSILON  # of ‖(u, w)‖: a smaller gradient cannot be told from zero
# Barzilai-Borwein steps go on until they have cost about as much as a Newton step.
_LEAST_QUICK_STEPS, _ROWS_PER_QUICK_STEP = 6, 12
_LONGEST_STEP = 1e4  # where no column is active the dual is linear, and has no best step
_CAREFUL_STEPS = 8  # in one projection; the next goes on from wherever these end
# Damping keeps Newton's equations solvable when fewer columns are active than there are rows.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-12, 1.0
_GOOD_LENGTH = 0.5  # of a Newton step: if more is taken, the quadratic model can be trusted more
_LESS_DAMPING, _MORE_DAMPING = 0.1, 4  # after such a step, and after any other
_WORKING_SET_ENTRIES = 1 << 17  # below this, choosing columns costs more than it saves
_WORKING_SET_CHOICES = 3  # in one projection; the next goes on from there too
_WORKING_SET_ROOM = 1.5  # its size over the active columns, so that it serves for a while
_WORKING_SET_SLACK = 1.25  # it may be this much larger still, as gathering a new one costs a pass


@dataclass(frozen=True, eq=False)
class _Trial:
    multipliers: Array  # μ
    shifted: Array  # (p + Qᵀμ, q − Qᵀμ), on the columns in use
    gradient: Array
    norm: float


class Projector:
    """Solves a sequence of nearby local problems."""

    def __init__(self, equations: Equations, is_noisy: bool) -> None:
        self.equations = equations
        self._is_noisy = is_noisy
        count, columns = equations.rows.shape
        self._multipliers = np.zeros(count)
        self._correlations = np.zeros(columns)  # Qᵀμ
        self._curvature = 1.0
        self._ridge, self._metric = np.zeros(count), np.ones(count)
        self._step, self._damping = 1.0, _FIRST_DAMPING
        self._quick_steps = _LEAST_QUICK_STEPS + count // _ROWS_PER_QUICK_STEP
        self._working_set: tuple[Indices, Block] | None = None
        self.work = 2 * self._quick_steps * equations.rows.work

    def dual(self) -> Array:
        """The multipliers of the node's own rows of Ax = b, for the objective of `project`."""
        equations = self.equations
        dual: Array = self._curvature * np.dot(self._multipliers, equations.mixing)
        return dual + equations.unreachable if self._is_noisy else dual

    def shrink(self, centre: Array, lambda_: float, curvature: float) -> Array:
        """The x that minimises λ‖x‖₁ + ½ curvature ‖x − centre‖² on the equations."""
        positive, negative = self.project(_SIGNS * centre - lambda_ / curvature, curvature)
        return np.asarray(positive - negative)

    def project(self, point: Array, curvature: float) -> Array:
        """The (u, w) ≥ 0 that minimises ½ curvature ‖(u, w) − point‖² on the equations."""
        if curvature != self._curvature:
            self._multipliers *= self._curvature / curvature
            self._correlations *= self._curvature / curvature
            self._curvature = curvature
        if self._is_noisy:
            self._ridge = curvature * self.equations.gains
            self._metric = 1 / (1 + self._ridge)
        rows = self.equations.rows
        shifted = point + _SIGNS * self._correlations
        goal = None
        for _ in range(_WORKING_SET_CHOICES):
            index, block = self._choose_columns(shifted)
            start = self._evaluate(block, self._multipliers, shifted[:, index])
            if goal is None:
                rounding = _ROUNDING * float(np.linalg.norm(np.maximum(shifted, 0.0)))
                goal = max(_SHRINK * start.norm, rounding)
            if start.norm <= goal:
                break
            self._multipliers = self._climb(block, start, goal).multipliers
            self._correlations = rows.adjoint(self._multipliers)
            shifted = point + _SIGNS * self._correlations
            if block is rows:
                break
            # With orthonormal rows, what the other columns add to the gradient is at most this.
            if np.linalg.norm(np.maximum(np.delete(shifted, index, axis=1), 0.0)) <= goal:
                break
        return np.asarray(np.maximum(shifted, 0.0))

    def _choose_columns(self, shifted: Array) -> tuple[Indices | slice, Block]:
        """The active columns and those nearest to it. The last choice stays while it serves."""
        rows = self.equations.rows
        count, columns = rows.shape
        if not self.equations.is_orthonormal or rows.work < _WORKING_SET_ENTRIES:
            return slice(None), rows
        nearness = shifted.max(axis=0)
        active = int(np.count_nonzero(nearness > 0))
        wanted = int(_WORKING_SET_ROOM * max(active, count))
        if wanted > columns // 2:  # it would save less than half of each product
            return slice(None), rows
        if self._working_set is not None:
            index = self._working_set[0]
            holds_all_active = np.count_nonzero(nearness[index] > 0) == active
            if holds_all_active and len(index) <= _WORKING_SET_SLACK * wanted:
                return self._working_set
        index = np.sort(np.argpartition(nearness, -wanted)[-wanted:])
        self._working_set = index, rows.columns(index)
        return self._working_set

    def _evaluate(self, block: Block, multipliers: Array, shifted: Array) -> _Trial:
        parts = np.maximum(shifted, 0.0)
        image = block.apply(parts[0] - parts[1])
        gradient = self.equations.target - image - self._ridge * multipliers
        return _Trial(multipliers, shifted, gradient, math.sqrt(gradient**2 @ self._metric))

    def _climb(self, block: Block, trial: _Trial, goal: float) -> _Trial:
        best = trial
        for number in range(self._quick_steps):
            move = self._step * self._metric * trial.gradient
            shifted = trial.shifted + _SIGNS * block.adjoint(move)
            last, trial = trial, self._evaluate(block, trial.multipliers + move, shifted)
            change = last.gradient - trial.gradient
            second_derivative = float(move @ change)
            if second_derivative <= 0:  # the dual is linear this way, so go farther
                step = 2 * self._step
            elif number % 2:  # Barzilai and Borwein's long and short steps, in turn
                step = (self._step * last.norm) ** 2 / second_derivative
            else:
                step = second_derivative / float(change**2 @ self._metric)
            self._step = min(step, _LONGEST_STEP)
            if trial.norm <= goal:
                return trial
            best = trial if trial.norm < best.norm else best
        # Those steps can overshoot, and they crawl when about as many columns are active as
        # there are rows. These always ascend.
        for _ in range(_CAREFUL_STEPS):
            best = self._careful_step(block, best)
            if best.norm <= goal:
                break
        return best

    def _careful_step(self, block: Block, trial: _Trial) -> _Trial:
        """A damped Newton step, or a gradient step if the entries are not at hand."""
        if self.equations.is_orthonormal:
            active = block.columns(np.nonzero(trial.shifted > 0)[1]).dense()
            hessian = active @ active.T + np.diag(self._ridge + self._damping)
            direction = np.linalg.solve(hessian, trial.gradient)
        else:
            direction = _LONGEST_STEP * self._metric * trial.gradient
        motion = _SIGNS * block.adjoint(direction)
        slope, second_derivative = (
            float(trial.gradient @ direction),
            float(self._ridge @ direction**2),
        )
        length = _best_length(trial.shifted.ravel(), motion.ravel(), slope, second_derivative)
        damping = self._damping * (_LESS_DAMPING if length > _GOOD_LENGTH else _MORE_DAMPING)
        self._damping = min(max(damping, _LEAST_DAMPING), _MOST_DAMPING)
        return self._evaluate(
            block, trial.multipliers + length * direction, trial.shifted + length * motion
        )


def _best_length(shifted: Array, motion: Array, slope: float, second_derivative: float) -> float:
    """Where in [0, 1] the dual peaks along a line. Its slope is linear between sign changes."""
    is_active = shifted > 0
    second_derivative += float(motion[is_active] @ motion[is_active])
    crossing = np.flatnonzero(is_active != (shifted + motion > 0))
    kinks = -shifted[crossing] / motion[crossing]
    order = np.argsort(kinks)
    rates = motion[crossing[order]]
    second_derivatives = np.cumsum([second_derivative, *(rates * np.abs(rates))])
    lengths = np.concatenate([[0.0], kinks[order], [1.0]])
    drops = np.concatenate(
        [[0.0], np.cumsum(np.maximum(second_derivatives, 0.0) * np.diff(lengths))]
    )
    return float(np.interp(slope, drops, lengths))
