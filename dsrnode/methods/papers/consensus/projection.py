"""The local problem of every method in which each node keeps a copy of x.

In the LP form x = u − w with u, w ≥ 0, a node projects a point (p, q) on its equations Q x = t:

    minimise ½‖u − p‖² + ½‖w − q‖²  subject to  Q(u − w) = t,  u, w ≥ 0.

For multipliers μ the minimiser is u = (p + Qᵀμ)₊, w = (q − Qᵀμ)₊. The dual is smooth and concave,
with the gradient t − Q(u − w), and Barzilai-Borwein steps climb it. For noisy data the equations
become a squared penalty, which takes ridge · μ off that gradient.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsrnode.data.matrices.blocks import Block
from dsrnode.methods.papers.consensus.whitening import Equations
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import EPSILON

_SIGNS = np.array([[1.0], [-1.0]])
# Each projection starts from the last one's multipliers and shrinks the gradient by this factor,
# so its error falls in step with the method's own.
_SHRINK = 0.25
_LONGEST_STEP = 1e4
_CAREFUL_STEPS = 8
_WORKING_SET_ENTRIES = 1 << 17  # below this, choosing columns costs more than it saves
_WORKING_SET_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class _Trial:
    multipliers: Array  # μ
    shifted: Array  # (p + Qᵀμ, q − Qᵀμ), on the columns in use
    gradient: Array
    norm: float


class Projector:
    """Solves a sequence of nearby local problems."""

    def __init__(self, equations: Equations, is_noisy: bool) -> None:
        self._equations = equations
        self._is_noisy = is_noisy
        count, columns = equations.rows.shape
        self._multipliers = np.zeros(count)
        self._correlations = np.zeros(columns)  # Qᵀμ
        self._curvature = 1.0
        self._ridge, self._metric = np.zeros(count), np.ones(count)
        self._step, self._damping = 1.0, 1e-3
        self._quick_steps = 6 + count // 12  # about what a Newton step costs
        self._working_set: tuple[Indices, Block] | None = None
        self.work = 2 * self._quick_steps * equations.rows.work

    def dual(self) -> Array:
        """The multipliers of the node's own rows of Ax = b, for the objective of `project`."""
        equations = self._equations
        dual: Array = self._curvature * np.dot(self._multipliers, equations.mixing)
        return dual + equations.unreachable if self._is_noisy else dual

    def shrink(self, centre: Array, weight: float, curvature: float) -> Array:
        """The x that minimises weight ‖x‖₁ + ½ curvature ‖x − centre‖² on the equations."""
        positive, negative = self.project(_SIGNS * centre - weight / curvature, curvature)
        return np.asarray(positive - negative)

    def project(self, point: Array, curvature: float) -> Array:
        """The (u, w) ≥ 0 that minimises ½ curvature ‖(u, w) − point‖² on the equations."""
        if curvature != self._curvature:
            self._multipliers *= self._curvature / curvature
            self._correlations *= self._curvature / curvature
            self._curvature = curvature
        if self._is_noisy:
            self._ridge = curvature * self._equations.gains
            self._metric = 1 / (1 + self._ridge)
        rows = self._equations.rows
        shifted = point + _SIGNS * self._correlations
        goal = None
        for _ in range(_WORKING_SET_ROUNDS):
            index, block = self._choose_columns(shifted)
            start = self._evaluate(block, self._multipliers, shifted[:, index])
            if goal is None:
                rounding = 8 * EPSILON * float(np.linalg.norm(np.maximum(shifted, 0.0)))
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
        rows = self._equations.rows
        count, columns = rows.shape
        if not self._equations.is_orthonormal or rows.work < _WORKING_SET_ENTRIES:
            return slice(None), rows
        nearness = shifted.max(axis=0)
        active = int(np.count_nonzero(nearness > 0))
        wanted = max(active, count) * 3 // 2
        if wanted > columns // 2:
            return slice(None), rows
        if self._working_set is not None:
            index = self._working_set[0]
            if len(index) <= 1.25 * wanted and np.count_nonzero(nearness[index] > 0) == active:
                return self._working_set
        index = np.sort(np.argpartition(nearness, -wanted)[-wanted:])
        self._working_set = index, rows.columns(index)
        return self._working_set

    def _evaluate(self, block: Block, multipliers: Array, shifted: Array) -> _Trial:
        parts = np.maximum(shifted, 0.0)
        image = block.apply(parts[0] - parts[1])
        gradient = self._equations.target - image - self._ridge * multipliers
        return _Trial(multipliers, shifted, gradient, math.sqrt(gradient**2 @ self._metric))

    def _climb(self, block: Block, trial: _Trial, goal: float) -> _Trial:
        best = trial
        for number in range(self._quick_steps):
            move = self._step * self._metric * trial.gradient
            shifted = trial.shifted + _SIGNS * block.adjoint(move)
            last, trial = trial, self._evaluate(block, trial.multipliers + move, shifted)
            change = last.gradient - trial.gradient
            bend = float(move @ change)
            if bend <= 0:
                step = 2 * self._step
            elif number % 2:  # Barzilai and Borwein's long and short steps, in turn
                step = (self._step * last.norm) ** 2 / bend
            else:
                step = bend / float(change**2 @ self._metric)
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
        if self._equations.is_orthonormal:
            active = block.columns(np.nonzero(trial.shifted > 0)[1]).dense()
            hessian = active @ active.T + np.diag(self._ridge + self._damping)
            direction = np.linalg.solve(hessian, trial.gradient)
        else:
            direction = _LONGEST_STEP * self._metric * trial.gradient
        motion = _SIGNS * block.adjoint(direction)
        slope, bend = float(trial.gradient @ direction), float(self._ridge @ direction**2)
        length = _best_length(trial.shifted.ravel(), motion.ravel(), slope, bend)
        self._damping = min(max(self._damping * (0.1 if length > 0.5 else 4), 1e-12), 1.0)
        return self._evaluate(
            block, trial.multipliers + length * direction, trial.shifted + length * motion
        )


def _best_length(shifted: Array, motion: Array, slope: float, bend: float) -> float:
    """Where in [0, 1] the dual peaks along a line. Its slope is linear between sign changes."""
    is_active = shifted > 0
    bend += float(motion[is_active] @ motion[is_active])
    crossing = np.flatnonzero(is_active != (shifted + motion > 0))
    kinks = -shifted[crossing] / motion[crossing]
    order = np.argsort(kinks)
    rates = motion[crossing[order]]
    bends = np.cumsum([bend, *(rates * np.abs(rates))])
    lengths = np.concatenate([[0.0], kinks[order], [1.0]])
    drops = np.concatenate([[0.0], np.cumsum(np.maximum(bends, 0.0) * np.diff(lengths))])
    return float(np.interp(slope, drops, lengths))
