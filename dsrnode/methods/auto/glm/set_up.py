"""What comes before any step: the design, a sample for each fold, and a few sums over the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.data.matrices.views import Adjusted
from dsrnode.errors import InputError
from dsrnode.methods.auto.glm.sample import Intercept, Sample
from dsrnode.methods.auto.glm.weighted import weighted_squares
from dsrnode.methods.auto.model.design import Design, make_design
from dsrnode.methods.auto.model.folds import Folds, assign_folds
from dsrnode.methods.auto.model.moments import over_rows
from dsrnode.methods.auto.model.refusals import agreed_loss, refuse_together
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import flag
from dsrnode.problems.losses.base import ConvexLoss

# Of a column's weighted mean square. A variance below it is rounding: the column varies only in
# rows of weight 0. Which columns are standardised rests on it.
_LEAST_VARIANCE = 1e-12
_OTHER_FOLDS = "Use --folds spread, another --seed or another number of folds."
_NO_SITE_EFFECTS = "Check the target and any --positive-above, or drop --site-effects."


class SampleTotals(Term, frozen=True):
    """With a loss, row weights, an offset or site effects: the sum of the node's row weights, and
    of each column's squares. Also how much weight each class has, and the intercept that suits the
    node's rows, times its curvature. For cross-validation, most of these for each fold.
    """

    weights: Sum[Array]  # for each series
    resistances: Sum[Array]  # for each series, to a rising and to a falling intercept
    guess: Sum[tuple[float, float]]
    squares: Sum[Array]
    weighted_moments: Sum[Array | None] = None  # to standardise with row weights


@dataclass(frozen=True, eq=False)
class Setting:
    """The first series is that of all the rows, and each other one a fold's training rows."""

    design: Design
    samples: list[Sample]
    folds: Folds | None
    weights: Array  # of each series, over all nodes
    norms: Array  # of the design's columns, over all nodes
    intercept: float  # to start from

    @property
    def has_intercept(self) -> bool:
        return self.samples[0].intercept is not Intercept.NONE


async def set_up(task: Task) -> Setting:
    job, share = task.job, task.share
    _check(task)
    loss = await agreed_loss(task)
    if not isinstance(loss, ConvexLoss):
        raise InputError(
            f"--loss {job.loss} may not be convex, so the lasso could not prove an answer. "
            "Use it with --problem ksparse."
        )
    # The columns are centred and scaled as for least squares.
    has_intercept = job.intercept or job.site_effects
    design = await make_design(
        replace(task, job=replace(job, loss=None, delta=None, intercept=has_intercept))
    )
    if not loss.is_quadratic:
        design = replace(design, measurements=share.measurements[:, None], side_moments=None)
    whole, rows = Sample.of(task, design, loss), design.block.shape[0]
    folds = await assign_folds(task) if job.cv else None
    training = [folds.of_row != fold for fold in range(job.cv or 0)] if folds else []
    samples = [whole, *map(whole.on_rows, training)]
    if job.site_effects:
        await refuse_together(task, _lack_of_own_intercept(samples) if rows else "")
    own = await task.host.compute(4 * design.block.work, _totals, task, samples)
    total = await over_rows(task, own)
    _check_totals(total, whole.intercept)
    norms = np.sqrt(total.squares)
    if total.weighted_moments is not None:
        factors = _restandardising(design, total.weighted_moments / total.weights[0])
        block = Adjusted(design.block, np.zeros(len(norms)), factors, np.ones(rows, bool))
        design = replace(design, block=block, scales=design.scales * factors)
        samples, norms = [replace(each, block=block) for each in samples], norms * factors
    guess = total.guess[0] / total.guess[1] if total.guess[1] else 0.0
    return Setting(design, samples, folds, total.weights, norms, guess)


def _check(task: Task) -> None:
    job, given = task.job, task.job.given()
    option = flag(next(n for n in ("loss", "site_effects", "row_weights", "offset") if n in given))
    if task.is_complex:
        raise InputError(f"{option} needs real data, and this data is complex. Drop it.")
    if sides := task.share.measurements.shape[1:]:
        raise InputError(
            f"The lasso with {option} takes one right-hand side, and b has {sides[0]}. "
            "Run a job for each."
        )
    if job.site_effects and task.share.partition == "columns":
        raise InputError(
            "--site-effects gives each site's rows an intercept, and with columns split all sites "
            "hold the same rows. Use --intercept."
        )


def _totals(task: Task, samples: list[Sample]) -> SampleTotals:
    whole, guess, moments = samples[0], (0.0, 0.0), None
    if whole.intercept is not Intercept.NONE and all(whole.least_resistance()):
        (best,) = whole.best_intercepts(whole.offsets[None], np.zeros(1))
        curvature = float(whole.curvatures(whole.offsets + best, 1.0).sum())
        guess = float(best) * curvature, curvature
    if task.job.standardize and task.job.row_weights:
        block, weights = whole.block, whole.weights
        moments = np.array([block.adjoint(weights), weighted_squares(block, weights)])
    return SampleTotals(
        weights=np.array([each.weights.sum() for each in samples]),
        resistances=np.array([each.least_resistance() for each in samples]),
        guess=guess,
        squares=whole.block.squares(),
        weighted_moments=moments,
    )


def _lack_of_own_intercept(samples: list[Sample]) -> str:
    for series, sample in enumerate(samples):
        if not all(sample.least_resistance()):
            return (
                f"its {_rows_of(series)} all have the same outcome, or no weight, so no intercept "
                f"suits them best. {_OTHER_FOLDS if series else _NO_SITE_EFFECTS}"
            )
    return ""


def _check_totals(total: SampleTotals, intercept: Intercept) -> None:
    for series, weight in enumerate(total.weights):
        remedy = _OTHER_FOLDS if series else "Check the data."
        if not weight > 0:
            raise InputError(f"The {_rows_of(series)} all have a weight of 0. {remedy}")
        if series and not weight < total.weights[0]:
            raise InputError(f"The rows of fold {series} all have a weight of 0. {remedy}")
        if intercept is not Intercept.NONE and not total.resistances[series].all():
            raise InputError(
                f"The {_rows_of(series)} all have the same outcome, so no intercept is best. "
                f"{remedy}"
            )


def _rows_of(series: int) -> str:
    return f"rows outside fold {series}" if series else "rows"


def _restandardising(design: Design, moments: Array) -> Array:
    """The factors that take the columns from a variance of 1 to a weighted variance of 1."""
    means, mean_squares = moments
    variances = mean_squares - means**2
    varies = variances > _LEAST_VARIANCE * mean_squares
    in_own_units = 1 / np.where(design.scales > 0, design.scales, 1.0)
    return np.where(varies, 1 / np.sqrt(np.where(varies, variances, 1.0)), in_own_units)
