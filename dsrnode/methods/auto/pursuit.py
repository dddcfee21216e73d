"""ksparse by hard thresholding pursuit, for least squares or any smooth loss."""

from __future__ import annotations

import math
from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto.operator import Look, Operator, Scope
from dsrnode.methods.auto.quadratic import Quadratic, conjugate_gradients
from dsrnode.methods.auto.subproblem import Effort, Subproblem, minimise
from dsrnode.methods.auto.verdict import OUT_OF_RANGE, Counter, Outcome
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import EPSILON, Problem, inner

_HALVINGS = 8
_LOSS_STEPS = 200
_NULL_ACCURACY = 1e-8  # a squared relative error that leaves the null part standing out
_NULL_STEPS = 100
_UNEVEN = 30  # times the shortest column: one so long leaves the other too few of 16 bits


class Fit(NamedTuple):
    x: Array  # on the working set
    gradient: Array  # of minus the loss
    misfit: float  # twice the loss
    is_settled: bool


async def pursue(operator: Operator, problem: Problem, counter: Counter, look: Look) -> Outcome:
    """Each iteration adds the K most promising columns, and takes the first support that fits
    better: the K largest entries of the fit on all 2K, or of a gradient step that is halved.
    Failing those, a member that depends on the others makes way for the best candidate.

    Columns of weight 0 are always in the support, and do not count.
    """
    scale = look.sums.bb
    if operator.part.loss:
        x = operator.x
        scale = (await operator.look_at_residual(Scope.SET, -x)).sums.yy
        await operator.look_at_residual(Scope.SET, x)
    search = _Search(operator, problem, scale)
    # The norms cost a pass, so they are left until nothing else helps.
    squares: Array | float = 1.0
    while True:
        scores = problem.pull(look.correlations) / np.sqrt(squares) * (problem.weights > 0)
        scores[operator.members[operator.x != 0]] = 0
        wanted = await operator.largest(scores, problem.sparsity)
        gradient = await operator.focus(np.append(wanted, np.flatnonzero(problem.weights == 0)))
        if operator.sums_are_free and _are_uneven(operator.squares):
            # With rows split, the longest column sets the unit in which all products are rounded.
            operator.may_round = False
        fit, is_stationary = await search.improve(Fit(operator.x, gradient, look.sums.rr, False))
        is_exact = search.is_exact(fit.misfit)
        # A fit that is as good as rounding allows needs a correction, and no other columns.
        is_close = is_exact or search.is_blurred(fit.misfit, look.sums.rr)
        if is_stationary and not is_exact and operator.all_squares is None:
            squares, is_stationary = await operator.column_squares(), False
        step = fit.x - operator.x
        counter.tick(0.0, step, objective=max(fit.misfit, 0.0) / 2)
        scope = Scope.ROUGH if operator.all_squares is None else Scope.EXACT
        look = await operator.look_at_residual(
            Scope.SET if is_stationary or is_close else scope, step
        )
        if is_close and not is_stationary and not search.is_exact(look.sums.rr):
            look = await search.correct(look, rough=True)
        elif is_stationary and not is_exact and search.has_rounded_gradients:
            look = await search.correct(look, rough=False)
        objective, residual = look.sums.rr / 2, math.sqrt(look.sums.yy)
        status, reason = "stopped", counter.reason
        if not math.isfinite(objective + residual) or 0 < look.sums.bb < 1e-200:
            reason = OUT_OF_RANGE
        elif is_stationary or search.is_exact(look.sums.rr):
            status, reason = "stationary", ""
        elif not counter.is_spent:
            if is_close:
                look = await operator.look_at_residual(scope)
            continue
        return Outcome(status, reason, counter.iteration, objective, residual)


def _are_uneven(squares: Array) -> bool:
    return bool(squares.max(initial=0) > _UNEVEN**2 * squares.min(initial=np.inf))


class _Search:
    def __init__(self, operator: Operator, problem: Problem, scale: float) -> None:
        self.operator, self.problem = operator, problem
        self.has_loss = operator.part.loss is not None
        self.accuracy = max(problem.tolerance / 10, 10 * EPSILON)
        self.scale = scale  # the squared residual at x = 0
        self.rate = 1.0  # a step that suits the loss's curvature
        self.effort = Effort()

    def is_exact(self, misfit: float) -> bool:
        return not self.has_loss and misfit <= self.accuracy**2 * self.scale

    def is_blurred(self, misfit: float, before: float) -> bool:
        return not self.has_loss and misfit <= self.operator.blur * before

    @property
    def has_rounded_gradients(self) -> bool:
        operator = self.operator
        return bool(operator.product_bits) and not (operator.solves_locally or self.has_loss)

    async def correct(self, look: Look, rough: bool) -> Look:
        """Fit again on the same support, from the set's exact correlations."""
        x = self.operator.x
        fit = await self._fit(Fit(x, look.correlations, look.sums.rr, False), x != 0, rough)
        return await self.operator.look_at_residual(Scope.SET, fit.x - x)

    async def improve(self, start: Fit) -> tuple[Fit, bool]:
        """A better fit on at most K columns, and whether it is stationary."""
        operator, sparsity = self.operator, self.problem.sparsity
        free = self.problem.weights[operator.members] == 0
        support, norms = (start.x != 0) | free, np.sqrt(operator.squares)
        (size,) = await operator.total(np.count_nonzero(support & ~free))
        wide = await self._fit(start, np.ones(len(support), bool), rough=True)
        least_gain = max(1e-3 * self.accuracy, 1e-12) * abs(start.misfit)
        tried = support
        for halvings in range(-1, _HALVINGS):
            rate = 2 * self.rate / 2**halvings
            trial = wide.x if halvings < 0 else start.x + rate * start.gradient / operator.squares
            chosen = free.copy()
            chosen[await operator.largest(self.problem.pull(trial) * norms * ~free, sparsity)] = 1
            changes, news = await operator.total(*(np.sum(chosen != s) for s in (support, tried)))
            if not changes and halvings >= 0:
                break
            if changes and news:
                tried = chosen
                fit = await self._fit(wide if halvings < 0 else start, chosen, rough=True)
                if fit.misfit < start.misfit - least_gain or size > sparsity:
                    return fit, False
        fit = await self._fit(start, support, rough=False)
        # Only if the fit hardly moved do the correlations that chose the candidates still hold.
        unmoved = start.misfit - fit.misfit <= self.problem.tolerance * abs(start.misfit)
        is_stationary = fit.is_settled and unmoved
        if is_stationary and operator.all_squares is not None and not self.is_exact(fit.misfit):
            swapped = await self._swap_dependent(fit, self.problem.pull(wide.x) * norms, free)
            if swapped and swapped.misfit < fit.misfit - self.problem.tolerance * abs(fit.misfit):
                return swapped, False
        return fit, is_stationary

    async def _swap_dependent(self, fit: Fit, promise: Array, free: Array) -> Fit | None:
        """The fit with the most promising column in place of the one that is least needed.

        Dependent columns share one effect and are all large, so thresholding would keep them all.
        """
        operator, support = self.operator, (fit.x != 0) | free
        random = np.random.default_rng(operator.first_column).standard_normal(len(support))
        random = (support * random / np.sqrt(operator.squares)).astype(fit.x.dtype)
        null = await operator.run(partial(_null_part, random, support))
        # Along the null vector the fit stays the same, and this entry is the first to reach 0.
        speeds = np.abs(null) / np.where(support & ~free, np.abs(fit.x), np.inf)
        chosen = support.copy()
        chosen[await operator.largest(speeds, 1)] = False
        chosen[await operator.largest(promise * ~support, 1)] = True
        (growth,) = await operator.total(np.count_nonzero(chosen) - np.count_nonzero(support))
        return None if growth else await self._fit(fit, chosen, rough=True)

    async def _fit(self, start: Fit, support: Array, rough: bool) -> Fit:
        if self.has_loss:
            return await self._fit_loss(start, support, rough)
        fit = await self.operator.run(partial(self._fit_squares, start, support, rough))
        if not rough and not fit.is_settled:
            self.operator.is_hard, self.operator.may_round = True, False
        return fit

    async def _fit_squares(
        self, start: Fit, support: Array, rough: bool, quadratic: Quadratic
    ) -> Fit:
        x, gradient, misfit = start.x * support, start.gradient, start.misfit
        leaving = x - start.x
        if (await quadratic.total(np.count_nonzero(leaving)))[0]:
            product = await quadratic.times(leaving, [inner(leaving, gradient)])
            gradient = gradient - product.vector
            misfit += product.curvature - 2 * product.totals[0]
        flat = 0.1 if rough and not quadratic.is_local else self.accuracy**2
        if self.problem.nonnegative:
            allowed = np.sqrt(flat * max(misfit, 0.0) * quadratic.squares / self.operator.rows)
            barred = np.where(support, 0.0, np.inf)
            subproblem = Subproblem(x, gradient, barred, allowed, nonnegative=True)
            step, done = await minimise(quadratic, subproblem, self.effort)
            product = await quadratic.times(step, [inner(step, gradient)])
            image, gain = product.vector, 2 * product.totals[0] - product.curvature
        else:
            floor = max(self.accuracy**2 * self.scale / 4, self.operator.precision**2 * misfit)
            step, image, gain, done, _ = await conjugate_gradients(
                quadratic,
                support,
                gradient,
                lambda size, gain: misfit - gain <= floor or size <= flat * (misfit - gain),
                30 if rough and not quadratic.is_local else 1000,
            )
        return Fit(x + step, gradient - image, misfit - gain, done)

    async def _fit_loss(self, start: Fit, support: Array, rough: bool) -> Fit:
        """Projected gradient steps of Barzilai and Borwein's length."""
        operator = self.operator
        bounded = self.problem.nonnegative & (self.problem.weights[operator.members] > 0)
        fit = await self._evaluate(start.x * support)
        recent = deque([fit.misfit], 10)
        goal = (1e-3 if rough else self.accuracy) ** 2 * self.scale
        for _ in range(_LOSS_STEPS // 5 if rough else _LOSS_STEPS):
            move = self.rate * support * fit.gradient / operator.squares
            move = np.where(bounded, np.maximum(move, -fit.x), move)
            (size,) = await operator.total(inner(move, operator.squares * move))
            if size <= goal * self.rate**2:
                return fit._replace(is_settled=True)
            trial = await self._evaluate(fit.x + move)
            if not trial.misfit <= max(recent) + 10 * EPSILON * abs(fit.misfit):
                self.rate /= 4
                continue
            (curvature,) = await operator.total(inner(move, fit.gradient - trial.gradient))
            self.rate = size / curvature if curvature > 0 else 4 * self.rate
            fit = trial
            recent.append(fit.misfit)
        return fit

    async def _evaluate(self, x: Array) -> Fit:
        look = await self.operator.look_at_residual(Scope.SET, x - self.operator.x)
        return Fit(x, look.correlations, look.sums.rr, False)


async def _null_part(random: Array, support: Array, quadratic: Quadratic) -> Array:
    """The part of a vector on the support that A takes to zero, or nearly."""
    image = (await quadratic.times(random)).vector
    found = await conjugate_gradients(
        quadratic, support, image, lambda size, gain: size <= _NULL_ACCURACY * gain, _NULL_STEPS
    )
    return np.asarray(random - found.step)
