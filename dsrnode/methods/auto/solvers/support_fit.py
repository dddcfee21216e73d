"""ksparse: the best fit on a given support within the working set."""

from __future__ import annotations

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.conjugate_gradients import conjugate_gradients
from dsrnode.methods.auto.inner.gram import Gram
from dsrnode.methods.auto.inner.lasso import minimise
from dsrnode.methods.auto.inner.subproblem import Experience, Subproblem
from dsrnode.methods.auto.operators.operator import Operator
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.problems.arrays import EPSILON, Array, inner
from dsrnode.problems.problem import Problem

# The status `stationary` rests on these two.
_ACCURACY = 0.1  # of the tolerance: how flat the gradient must be
_ROUNDINGS = 10  # the finest accuracy, and the noise in a loss, in units of the last bit


class Fit(NamedTuple):
    x: Array  # on the working set
    gradient: Array  # of minus the loss
    loss: float
    is_settled: bool = False


class Fitter:
    def __init__(self, operator: Operator, problem: Problem, scale: float) -> None:
        """`scale` is the squared gradient at x = 0, in the predictions: ‖b‖² for least squares."""
        self.accuracy = max(_ACCURACY * problem.tolerance, _ROUNDINGS * EPSILON)
        self.rate = 1.0  # a gradient step that suits the loss's curvature
        self._operator, self._problem, self._scale = operator, problem, scale
        self._experience = Experience()

    @property
    def has_rounded_gradients(self) -> bool:
        is_rounded = self._operator.inner_precision.is_rounded and not self._operator.inner_is_local
        return is_rounded and self._problem.loss.is_quadratic

    def is_exact(self, loss: float) -> bool:
        """Whether no x could do noticeably better."""
        return self._problem.loss.is_quadratic and 2 * loss <= self.accuracy**2 * self._scale

    async def fit(self, start: Fit, support: Array, *, rough: bool) -> Fit:
        """A `rough` fit is only good enough to compare supports by."""
        if not self._problem.loss.is_quadratic:
            return await self._descend(start, support, rough)
        fit = await self._operator.run_inner(partial(self._least_squares, start, support, rough))
        if not rough and not fit.is_settled:
            self._operator.note_ill_conditioning()
            self._operator.rounding.require_exact_products()
        return fit

    async def _least_squares(self, start: Fit, support: Array, rough: bool, gram: Gram) -> Fit:
        x, gradient, squares = start.x * support, start.gradient, 2 * start.loss
        leaving = x - start.x
        if (await gram.total(np.count_nonzero(leaving)))[0]:
            product = await gram.times(leaving, [inner(leaving, gradient)])
            gradient = gradient - product.vector
            squares += product.curvature - 2 * product.totals[0]
        saves_rounds = rough and not gram.is_local
        flat = tuning.ROUGH_FLATNESS if saves_rounds else self.accuracy**2
        if self._problem.penalty.is_constraint:
            allowed = np.sqrt(flat * max(squares, 0.0) * gram.squares / self._operator.rows)
            barred = np.where(support, 0.0, np.inf)
            subproblem = Subproblem(x, gradient, self._problem.penalty, barred, allowed)
            step, is_settled = await minimise(gram, subproblem, self._experience)
            product = await gram.times(step, [inner(step, gradient)])
            gain = 2 * product.totals[0] - product.curvature
            return Fit(x + step, gradient - product.vector, (squares - gain) / 2, is_settled)
        reachable = self._operator.inner_precision.shrinks_to**2 * squares
        floor = max(self.accuracy**2 * self._scale / 4, reachable)  # half of what counts as exact
        found = await conjugate_gradients(
            gram,
            support,
            gradient,
            lambda size, gain: squares - gain <= floor or size <= flat * (squares - gain),
            tuning.ROUGH_FIT_STEPS if saves_rounds else tuning.FINAL_FIT_STEPS,
        )
        loss = (squares - found.gain) / 2
        return Fit(x + found.step, gradient - found.image, loss, found.is_done)

    async def _descend(self, start: Fit, support: Array, rough: bool) -> Fit:
        """Projected gradient steps of Barzilai and Borwein's length, one round each.

        A step stands if its loss is no worse than that of some recent one (Grippo's rule).
        """
        operator, penalty = self._operator, self._problem.penalty
        squares, no_thresholds = operator.set_squares, np.zeros(len(support))
        is_constrained = penalty.is_constraint & (self._problem.weights[operator.set_columns] > 0)
        fit = await self._evaluate(start.x * support)
        recent = deque([fit.loss], tuning.RECENT_LOSSES)
        goal = (tuning.ROUGH_LOSS_ACCURACY if rough else self.accuracy) ** 2 * self._scale
        for _ in range(tuning.ROUGH_LOSS_STEPS if rough else tuning.LOSS_STEPS):
            move = self.rate * support * fit.gradient / squares
            move = np.where(is_constrained, penalty.prox_step(fit.x, move, no_thresholds), move)
            (size,) = await operator.total(inner(move, squares * move))
            if size <= goal * self.rate**2:
                return fit._replace(is_settled=True)
            trial = await self._evaluate(fit.x + move)
            if not trial.loss <= max(recent) + _ROUNDINGS * EPSILON * abs(fit.loss):
                self.rate /= tuning.LOSS_RATE_FACTOR
                continue
            (curvature,) = await operator.total(inner(move, fit.gradient - trial.gradient))
            self.rate = size / curvature if curvature > 0 else tuning.LOSS_RATE_FACTOR * self.rate
            fit = trial
            recent.append(fit.loss)
        return fit

    async def _evaluate(self, x: Array) -> Fit:
        correlations = await self._operator.correlate_residual(Scope.SET, x - self._operator.x)
        return Fit(x, correlations.values, correlations.sums.loss)
