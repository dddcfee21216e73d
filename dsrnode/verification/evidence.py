"""The few sums that decide a claim: some over A's rows, and some over its columns.

b and A are centred here if the job has an intercept. r is the residual of the reported x and
intercept, y the dual vector, and c = Aᴴy its correlations.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsrnode.collectives.rounding import Rounded
from dsrnode.problems.arrays import EPSILON, Array, Indices
from dsrnode.problems.job import Job
from dsrnode.verification.definitions import penalty_definition
from dsrnode.verification.grouping import lengths

# Verdicts rest on all of these.
# A column is constant if its deviation is at most this share of its mean: its last bit or two.
CONSTANT_SPREAD = 2 * EPSILON
_LEAST_VARIANCE = (
    1e-12  # of its weighted mean square: with less, it varies only in rows of weight 0
)
# No dual vector in double precision is more exact than this cosine with a column, so a correlation
# may pass its bound by as much. The excess is then added to the gap.
ROUNDING_COSINE = 1e-13
# The same where the bound is 0. Solvers aim at 1e-10, by norms that may be estimates.
ORTHOGONAL_COSINE = 2e-10
# The rounding error of a product, in units of its precision. Fast transforms need about five.
PRODUCT_ERROR = 16

_RUN_COLUMNS = 1 << 14  # are weighed at a time, in the cache. No verdict rests on this


class RowSums(NamedTuple):
    """Each adds up over the nodes' rows."""

    rows: int
    uncentred_squares: float  # ‖b‖² before centring
    start_squares: float  # ‖b‖²; under a loss, the squared gradient at x = 0
    loss: float  # ½‖r‖², or the job's loss
    residual_dual: float  # Re⟨r, y⟩
    dual_squares: float  # ‖y‖²
    dual_sum: float  # Re Σ y
    image_dual: float  # Re⟨Ax, y⟩
    image_squares: float  # ‖Ax‖²


class ColumnSums(NamedTuple):
    """Each adds up over the nodes' columns. x and c are in the units that the penalty sees."""

    penalty: float  # Σ w φ(x), over the entries that φ allows
    squares: float  # ‖x‖²
    x_correlations: float  # Re⟨x, c⟩
    product_size: float  # a bound on the terms of ⟨Ax, y⟩, which sets its rounding error
    product_error: float  # what operators and transforms may add to that error
    forgiven: float  # Σ |x| × the excess of c that is put down to rounding
    conjugate: float  # what the bound pays for the rest of the excess, where it can pay
    nonzeros: int
    ruled_out: int  # entries at which φ is infinite


class ColumnPeaks(NamedTuple):
    """Each is the largest over the nodes' columns."""

    ratio: float  # of a correlation to a bound that it must keep; infinite if that is 0
    alignment: float  # of a correlation to what counts as orthogonal
    slope: float  # |c| / ‖column‖ on the support


class Moments(NamedTuple):
    """Of each column, less an estimate of its mean. Each adds up over the nodes' rows."""

    sums: Array
    squares: Array
    weighted: Array | None = None  # to standardise with row weights: Σ v, and the two above


@dataclass(frozen=True, eq=False)
class Columns:
    """What is known of the columns that a node judges."""

    weights: Array
    units: Array | float = 1.0  # x times these is what the penalty sees
    norms: Array | None = None  # where they were measured
    errors: Array | float = 0.0  # of a correlation per unit of ‖y‖, beyond double precision's
    is_absent: Array | bool = False  # constant, and so removed by the intercept
    groups: Indices | None = None  # the number of each one's group, under a group norm

    def part(self, run: slice) -> Columns:
        fields = vars(self).values()
        return Columns(*(each[run] if isinstance(each, np.ndarray) else each for each in fields))


def describe_columns(
    job: Job, weights: Array, rows: int, shift: Array, moments: Moments
) -> Columns:
    """From the moments of the columns less `shift`."""
    sums, squares, weighted = moments
    if not (job.intercept or job.standardize) or job.basis:
        return Columns(weights, norms=np.sqrt(squares))
    means = np.abs(shift + sums / rows)
    deviations = np.sqrt(np.maximum(squares / rows - np.abs(sums / rows) ** 2, 0))
    varies = deviations > CONSTANT_SPREAD * means
    spread = deviations if job.intercept else np.hypot(deviations, means)
    units = np.where(varies & job.standardize, deviations, 1.0)
    if weighted is not None:
        mean, mean_square = weighted[1:] / weighted[0]
        variance = mean_square - mean**2
        units = np.sqrt(
            np.where(varies & (variance > _LEAST_VARIANCE * mean_square), variance, 1.0)
        )
    return Columns(
        weights,
        units=units,
        norms=spread * np.sqrt(rows),
        is_absent=~varies & job.intercept,
    )


def weigh_columns(
    job: Job, columns: Columns, lambda_: float, x: Array, correlations: Array, dual_norm: float
) -> tuple[ColumnSums, ColumnPeaks]:
    """`x` and `correlations` are in the job's basis. Only a lasso's `lambda_` is not 1.

    Under `--joint` they have a row for each right-hand side.
    """
    if columns.groups is not None:
        return _weigh_groups(job, columns, lambda_, x, correlations, dual_norm)
    runs = [slice(at, at + _RUN_COLUMNS) for at in range(0, max(len(x), 1), _RUN_COLUMNS)]
    weighed = [
        _weigh_run(job, columns.part(run), lambda_, x[run], correlations[run], dual_norm)
        for run in runs
    ]
    sums, peaks = zip(*weighed, strict=True)
    return (
        ColumnSums._make(map(sum, zip(*sums, strict=True))),
        ColumnPeaks._make(np.max(peaks, axis=0).tolist()),
    )


def _weigh_groups(
    job: Job, columns: Columns, lambda_: float, x: Array, correlations: Array, dual_norm: float
) -> tuple[ColumnSums, ColumnPeaks]:
    """Each group is weighed as one column, whose entry and correlation are the group's lengths."""
    groups, units = columns.groups, columns.units
    assert groups is not None
    x, correlations = x * units, np.where(columns.is_absent, 0, correlations / units)
    pooled = Columns(
        lengths(groups, columns.weights),
        norms=None if columns.norms is None else lengths(groups, columns.norms / units),
        errors=lengths(groups, columns.errors / units),
    )
    pull = lengths(groups, penalty_definition(job).dual_norm(correlations))
    sums, peaks = weigh_columns(job, pooled, lambda_, lengths(groups, x), pull, dual_norm)
    sums = sums._replace(
        x_correlations=float(np.vdot(x, correlations).real),
        nonzeros=int(np.count_nonzero(x)),
        ruled_out=int(np.count_nonzero(x.real < 0)) if job.nonnegative else 0,
    )
    return sums, peaks


def _weigh_run(
    job: Job, columns: Columns, lambda_: float, x: Array, correlations: Array, dual_norm: float
) -> tuple[ColumnSums, ColumnPeaks]:
    x = x * columns.units
    correlations = np.where(columns.is_absent, 0, correlations / columns.units)
    sizes = np.abs(x)
    penalty = penalty_definition(job)
    values, pull = penalty.value(x), penalty.dual_norm(correlations)
    bounds, ridge = lambda_ * job.l1_ratio * columns.weights, lambda_ * (1 - job.l1_ratio)
    norms = np.zeros(len(x)) if columns.norms is None else columns.norms / columns.units
    errors = columns.errors / columns.units
    orthogonal = (ORTHOGONAL_COSINE * norms + errors) * dual_norm
    rounding = np.where(bounds > 0, (ROUNDING_COSINE * norms + errors) * dual_norm, orthogonal)
    excess = np.maximum(pull - bounds, 0)
    forgiven = np.clip(excess - ridge * sizes, 0, rounding)  # a ridge calls for some excess
    forgiven *= penalty.is_norm | (bounds == 0)  # and so may a penalty that is no norm
    # Without a ridge, y must keep a norm's bounds, and any bound of 0. Others can be paid for.
    is_paid = (bounds > 0) & (not penalty.is_norm) | (ridge > 0)
    paid = np.flatnonzero(is_paid & (excess > forgiven))
    trusted = correlations[paid] * (1 - forgiven[paid] / pull[paid])
    conjugate = penalty.scaled_conjugate(trusted, bounds[paid], ridge).sum() if len(paid) else 0.0
    support, is_ruled_out = sizes != 0, np.isinf(values) & np.isfinite(sizes)
    slopes = np.maximum(np.abs(correlations) - errors * dual_norm, 0)
    sums = ColumnSums(
        penalty=float(columns.weights @ np.where(is_ruled_out, sizes, values)),
        squares=float(sizes @ sizes),
        x_correlations=float(np.vdot(x, correlations).real),
        product_size=float(sizes @ np.maximum(np.abs(correlations), norms * dual_norm)),
        product_error=float(np.sum(sizes * errors) * dual_norm),
        forgiven=float(sizes @ forgiven),
        conjugate=float(conjugate),
        nonzeros=int(np.count_nonzero(x)),
        ruled_out=int(np.count_nonzero(is_ruled_out)),
    )
    peaks = ColumnPeaks(
        ratio=largest_ratio((pull - forgiven) * ~is_paid, bounds),
        alignment=largest_ratio(pull, orthogonal),
        slope=largest_ratio(slopes[support], norms[support]),
    )
    return sums, peaks


def doubtful_columns(
    job: Job, columns: Columns, lambda_: float, xs: Array, sums: Sequence[Rounded]
) -> Indices:
    """Outside the support, those whose rounding could change the gap.

    There is one x and one sum, or under `--joint` one for each right-hand side.
    """
    penalty, groups, weights = penalty_definition(job), columns.groups, columns.weights
    pulls = np.array([penalty.dual_norm(each.total / columns.units) for each in sums])
    rounding = math.hypot(*(each.error for each in sums))
    pull, error = (
        pulls[0],
        penalty.dual_norm(np.array([1.0, -1.0])).max() * rounding / columns.units,
    )
    if groups is not None:
        pull, error, weights = (lengths(groups, each)[groups] for each in (pulls, error, weights))
    bounds = lambda_ * job.l1_ratio * weights
    if job.problem != "lasso":  # y may have any scale, so only the largest ratio counts
        bounds = bounds * largest_ratio(np.maximum(pull - error, 0) * (bounds > 0), bounds)
    return np.flatnonzero((pull + error > bounds) & (xs == 0).any(axis=0) & (error > 0))


def largest_ratio(values: Array, bounds: Array) -> float:
    """0 / 0 counts as 0."""
    return float(
        np.divide(values, bounds, out=np.zeros(len(values)), where=values != 0).max(initial=0)
    )
