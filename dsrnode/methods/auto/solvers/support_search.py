"""ksparse: the search, within the working set, for a support of K columns that fits better."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.conjugate_gradients import conjugate_gradients
from dsrnode.methods.auto.inner.gram import Gram
from dsrnode.methods.auto.operators.operator import Operator
from dsrnode.methods.auto.solvers.support_fit import Fit, Fitter
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem


class Improvement(NamedTuple):
    fit: Fit
    is_stationary: bool


class SupportSearch:
    """It takes the first of these supports that fits better than the present one:

    1. the K largest entries of the fit on the whole set
    2. the K largest entries after a gradient step, which is halved again and again
    3. the present one, with a column that depends on the others swapped for the best candidate

    Columns of weight 0 are always in the support, and do not count.
    """

    def __init__(self, operator: Operator, problem: Problem, fitter: Fitter) -> None:
        self._operator, self._problem, self._fitter = operator, problem, fitter

    async def improve(self, start: Fit) -> Improvement:
        operator, fitter, tolerance = self._operator, self._fitter, self._problem.tolerance
        is_free = self._problem.weights[operator.set_columns] == 0
        support = (start.x != 0) | is_free
        (size,) = await operator.total(np.count_nonzero(support & ~is_free))
        whole = await fitter.fit(start, np.ones(len(support), bool), rough=True)
        least_gain = max(tuning.LEAST_GAIN * fitter.accuracy, tuning.SURE_GAIN) * abs(start.loss)
        tried = support
        for origin, trial in self._trials(start, whole):
            chosen = is_free.copy()
            chosen[
                await operator.largest(self._sizes(trial) * ~is_free, self._problem.sparsity)
            ] = 1
            changes, news = await operator.total(np.sum(chosen != support), np.sum(chosen != tried))
            if not changes and origin is start:
                break  # shorter steps would not change it either
            if changes and news:
                tried, fit = chosen, await fitter.fit(origin, chosen, rough=True)
                if fit.loss < start.loss - least_gain or size > self._problem.sparsity:
                    return Improvement(fit, False)
        fit = await fitter.fit(start, support, rough=False)
        # Only if the fit hardly moved do the correlations that chose the candidates still hold.
        is_stationary = fit.is_settled and start.loss - fit.loss <= tolerance * abs(start.loss)
        if is_stationary and operator.all_squares is not None and not fitter.is_exact(fit.loss):
            swapped = await self._swap_dependent(fit, self._sizes(whole.x), is_free)
            if swapped and swapped.loss < fit.loss - tolerance * abs(fit.loss):
                return Improvement(swapped, False)
        return Improvement(fit, is_stationary)

    def _trials(self, start: Fit, whole: Fit) -> Iterator[tuple[Fit, Array]]:
        """Each point to threshold, and the fit from which to fit its support."""
        yield whole, whole.x
        for halvings in range(tuning.STEP_HALVINGS):
            rate = tuning.LONGEST_TRIAL_STEP * self._fitter.rate / 2**halvings
            yield start, start.x + rate * start.gradient / self._operator.set_squares

    def _sizes(self, x: Array) -> Array:
        """How much each entry adds to the predictions."""
        allowed = self._problem.penalty.nearest_allowed(x)
        return np.asarray(np.abs(allowed) * np.sqrt(self._operator.set_squares))

    async def _swap_dependent(self, fit: Fit, promise: Array, is_free: Array) -> Fit | None:
        """The fit with the most promising column in place of the one that is least needed.

        Dependent columns share one effect and are all large, so thresholding would keep them all.
        """
        operator, support = self._operator, (fit.x != 0) | is_free
        random = np.random.default_rng(operator.task.first_column).standard_normal(len(support))
        random = (support * random / np.sqrt(operator.set_squares)).astype(fit.x.dtype)
        null = await operator.run_inner(partial(_null_part, random, support))
        # Along the null vector the fit stays the same, and this entry is the first to reach 0.
        speeds = np.abs(null) / np.where(support & ~is_free, np.abs(fit.x), np.inf)
        chosen = support.copy()
        chosen[await operator.largest(speeds, 1)] = False
        chosen[await operator.largest(promise * ~support, 1)] = True
        (growth,) = await operator.total(np.count_nonzero(chosen) - np.count_nonzero(support))
        return None if growth else await self._fitter.fit(fit, chosen, rough=True)


async def _null_part(vector: Array, support: Array, gram: Gram) -> Array:
    """The part of a vector on the support that A takes to zero, or nearly."""
    found = await conjugate_gradients(
        gram,
        support,
        (await gram.times(vector)).vector,
        lambda size, gain: size <= tuning.NULL_ACCURACY * gain,
        tuning.NULL_STEPS,
    )
    return np.asarray(vector - found.step)
