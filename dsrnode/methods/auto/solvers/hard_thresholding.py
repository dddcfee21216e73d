"""ksparse by hard thresholding pursuit, for least squares or any smooth loss."""

from __future__ import annotations

import math

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.operator import Correlations, Operator
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.solvers.outcome import OUT_OF_RANGE, SMALLEST_SQUARES, Iterations, Outcome
from dsrnode.methods.auto.solvers.support_fit import Fit, Fitter
from dsrnode.methods.auto.solvers.support_search import SupportSearch
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem


async def pursue(
    operator: Operator, problem: Problem, iterations: Iterations, correlations: Correlations
) -> Outcome:
    """`correlations` are those of the present x. With c = −∇loss and at most K nonzeros:

    repeat: S ← the support of x, plus the K other columns with the largest |c|
            x ← the best fit on K columns of S that `SupportSearch` finds
            c ← Aᴴr                                                       one pass, one round
            stop if the fit is exact, or if no better support was found
    """
    fitter = Fitter(operator, problem, await _scale(operator, problem, correlations))
    search = SupportSearch(operator, problem, fitter)
    while True:
        before = correlations.sums.loss
        gradient = await _add_candidates(operator, problem, correlations)
        if operator.sums_are_free and _are_uneven(operator.set_squares):
            # With rows split, the longest column sets the unit in which all products are rounded.
            operator.rounding.require_exact_products()
        fit, is_stationary = await search.improve(Fit(operator.x, gradient, before))
        # A fit that is as good as rounding allows needs a correction, and no other columns.
        is_unforeseen = fit.loss <= operator.inner_precision.foretells_to * before
        is_close = fitter.is_exact(fit.loss) or (problem.loss.is_quadratic and is_unforeseen)
        if is_stationary and not fitter.is_exact(fit.loss) and operator.all_squares is None:
            await operator.measure_columns()  # that is a pass, so it waits until nothing else helps
            is_stationary = False

        step = fit.x - operator.x
        iterations.tick({"objective": max(fit.loss, 0.0)}, step=step)
        scope = Scope.ROUGH if operator.all_squares is None else Scope.EXACT
        needs_no_pass = is_stationary or is_close
        correlations = await operator.correlate_residual(
            Scope.SET if needs_no_pass else scope, step
        )
        if is_close and not is_stationary and not fitter.is_exact(correlations.sums.loss):
            correlations = await _correct(operator, fitter, correlations, rough=True)
        elif is_stationary and not fitter.is_exact(fit.loss) and fitter.has_rounded_gradients:
            correlations = await _correct(operator, fitter, correlations, rough=False)

        sums = correlations.sums
        is_finite = math.isfinite(sums.loss + sums.dual_norm)
        if not is_finite or 0 < sums.measurement_squares < SMALLEST_SQUARES:
            status, reason = "stopped", OUT_OF_RANGE
        elif is_stationary or fitter.is_exact(sums.loss):
            status, reason = "stationary", ""
        elif iterations.is_spent:
            status, reason = "stopped", iterations.reason
        else:
            if is_close:
                correlations = await operator.correlate_residual(scope)
            continue
        return Outcome(status, iterations.count, sums.loss, sums.dual_norm, reason=reason)


def _are_uneven(squares: Array) -> bool:
    return bool(squares.max(initial=0) > tuning.UNEVEN_COLUMNS**2 * squares.min(initial=np.inf))


async def _scale(operator: Operator, problem: Problem, correlations: Correlations) -> float:
    """The squared gradient of the loss at x = 0, in the predictions."""
    if problem.loss.is_quadratic:
        return correlations.sums.measurement_squares
    x = operator.x
    scale = (await operator.correlate_residual(Scope.SET, -x)).sums.dual_squares
    await operator.correlate_residual(Scope.SET, x)
    return scale


async def _add_candidates(
    operator: Operator, problem: Problem, correlations: Correlations
) -> Array:
    """Gives the new set's correlations."""
    scores = problem.penalty.dual_norm(correlations.values)
    if operator.all_squares is not None:
        scores = scores / np.sqrt(operator.all_squares)
    scores = scores * (problem.weights > 0)
    scores[operator.set_columns[operator.x != 0]] = 0
    best = await operator.largest(scores, problem.sparsity)
    return await operator.restrict_set(np.append(best, np.flatnonzero(problem.weights == 0)))


async def _correct(
    operator: Operator, fitter: Fitter, on_set: Correlations, *, rough: bool
) -> Correlations:
    """Fit again on the same support, from the set's exact correlations."""
    x = operator.x
    fit = await fitter.fit(Fit(x, on_set.values, on_set.sums.loss), x != 0, rough=rough)
    return await operator.correlate_residual(Scope.SET, fit.x - x)
