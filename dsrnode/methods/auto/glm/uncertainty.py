"""The standard errors and 95% intervals of an unpenalised fit. A penalised one gets none.

For a loss that is a likelihood, the covariance is the inverse of its Hessian. For any other it is
Huber's, κ² (Σ ψ² / (n − p)) / (mean ψ′)² (AᵀA)⁻¹, with the residuals ψ and κ = 1 + p var ψ′ /
(n (mean ψ′)²). For least squares that is the usual σ² (AᵀA)⁻¹.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dsrnode.collectives.aggregate import Joined, Sum, Term
from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.glm.sample import Intercept, Sample
from dsrnode.methods.auto.glm.worker import own_hessian
from dsrnode.methods.auto.model.design import Design
from dsrnode.methods.auto.operators.hermitian import from_lower_half, lower_half
from dsrnode.methods.auto.operators.span import span_of
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import TOTAL_VARIATION

_UPPER_TAIL = 0.975
# Of the largest eigenvalue, for columns of norm 1. Above it, four digits of an error are right.
_LEAST_EIGENVALUE = 1e-12
_DEPENDENT = "There are no standard errors, as some columns are combinations of others."


class Scatter(NamedTuple):
    """Each adds up over the nodes' rows."""

    rows: int  # that have any weight
    intercepts: int  # of the nodes' own
    weight: float
    residual_squares: float
    curvatures: float
    curvature_squares: float


class Information(Term, frozen=True):
    """After an unpenalised fit: **the Hessian AᵀDA** of the node's rows, where D has their
    curvatures, and a few sums over their residuals.
    """

    lower_half: Sum[Array]
    scatter: Sum[Scatter]


class FinalImage(Term, frozen=True):
    """Columns split, after an unpenalised fit: A x over the node's columns, and how many vary."""

    image: Sum[Array]
    columns: Sum[int]


class SpanProducts(Term, frozen=True):
    """Columns split, after an unpenalised fit: **the matrix A D Aᵀ** of the node's columns, in a
    basis of the span of all columns.
    """

    matrix: Sum[Array]


class BlockVariances(Term, frozen=True):
    """Columns split, after an unpenalised fit: the node's entries of x, with their places and
    variances, and their part in the intercept's.
    """

    places: Joined[Array]
    x: Joined[Array]
    variances: Joined[Array]
    intercept_factor: Sum[Array]


class _Variances(NamedTuple):
    """Before the scatter is allowed for."""

    x: Array  # the whole, in the user's units
    of_x: Array  # NaN for a column that is constant
    of_intercept: float | None
    scatter: Scatter


def has_uncertainty(task: Task) -> bool:
    """Whether the job is one real fit, with neither a penalty nor a constraint."""
    job = task.job
    are_all_free = job.weights is not None and not job.weights.any() and job.l1_ratio == 1
    is_unpenalised = job.problem == "lasso" and (are_all_free or not job.lambda_for(task.rows))
    is_plain = not (job.nonnegative or job.basis or job.penalty == TOTAL_VARIATION or job.track)
    is_one = task.share.measurements.ndim == 1 and not task.is_complex
    return is_unpenalised and is_plain and is_one and task.rows > task.columns


async def add_uncertainty(
    task: Task, answer: Answer, design: Design, sample: Sample, x: Array, intercept: float
) -> None:
    """To the root's answer. `x` and `intercept` are the design's."""
    if task.columns > tuning.DIRECT_ROWS:
        answer.notes.append(f"Standard errors are given for up to {tuning.DIRECT_ROWS} columns.")
        return
    measure = _by_rows if task.share.partition == "rows" else _by_columns
    found = await measure(task, design, sample, x, intercept)
    if task.network.is_root and found is None:
        answer.notes.append(_DEPENDENT)
    elif task.network.is_root and found:
        answer.details |= await task.host.compute(np.inf, _details, sample, found)


def _weigh(sample: Sample, image: Array, intercept: float) -> tuple[Array, Scatter]:
    """The rows' weights in the matrix that is inverted."""
    loss, weights = sample.loss, sample.weights
    predictions = sample.fit(image[None], np.array([intercept])).predictions[0]
    residuals = loss.excess_and_residuals(predictions, sample.measurements)[1]
    curvatures = loss.curvatures(predictions, sample.measurements, 0.0)
    sums = (float(weights @ each) for each in (residuals**2, curvatures, curvatures**2))
    rows, is_own = int(np.count_nonzero(weights)), int(sample.intercept is Intercept.OWN)
    scatter = Scatter(rows, is_own, float(weights.sum()), *sums)
    return weights * curvatures if loss.is_likelihood else weights, scatter


async def _by_rows(
    task: Task, design: Design, sample: Sample, x: Array, intercept: float
) -> _Variances | None:
    def measure() -> Information:
        weights, scatter = _weigh(sample, sample.block.apply(x), intercept)
        hessian = own_hessian(sample, sample.block, weights)
        return Information(lower_half(hessian, with_diagonal=True), scatter)

    def invert(total: Information) -> _Variances | None:
        is_common = sample.intercept is Intercept.COMMON
        matrix = from_lower_half(total.lower_half, len(x) + is_common, with_diagonal=True)
        used = np.flatnonzero(np.append(design.scales, [1] * is_common))
        factor = _inverse_factor(matrix[used][:, used])
        if factor is None:
            return None
        variances = np.full(len(matrix), np.nan)
        variances[used] = np.sum(factor**2, axis=1)
        of_intercept = None
        if is_common and design.column_moments:
            leverage = np.append(-design.column_moments.means * design.scales, 1.0)[used]
            of_intercept = float(np.sum((leverage @ factor) ** 2))
        of_x = variances[: len(x)] * design.scales**2
        return _Variances(design.signal(x), of_x, of_intercept, total.scatter)

    compute, work = task.host.compute, sample.block.work * task.columns
    total = await task.network.gather(await compute(work, measure))
    return await compute(task.columns**3, invert, total) if task.network.is_root else None


async def _by_columns(
    task: Task, design: Design, sample: Sample, x: Array, intercept: float
) -> _Variances | None:
    """With B = √D A = Q R, the covariance is R⁻¹R⁻ᵀ, and a node's rows of R⁻¹ are Rₚᵀ (R Rᵀ)⁻¹."""
    network, compute, block = task.network, task.host.compute, sample.block
    used = np.flatnonzero(design.scales)
    total = await network.reduce(FinalImage(await compute(block.work, block.apply, x), len(used)))
    weights, scatter = _weigh(sample, total.image, intercept)
    entries = (await compute(block.work * len(used), block.dense))[:, used]
    means = weights @ entries / weights.sum() * (sample.intercept is Intercept.OWN)
    entries = np.sqrt(weights)[:, None] * (entries - means)
    lengths = np.maximum(np.linalg.norm(entries, axis=0), np.finfo(float).tiny)
    span = await span_of(task, DenseBlock(entries / lengths), total.columns)
    products = await network.reduce(SpanProducts(span.coordinates @ span.coordinates.T))
    factor = await compute(total.columns**3, _inverse_factor, products.matrix, False)
    rows = np.zeros((len(used), total.columns))
    if factor is not None:
        rows = (span.coordinates.T @ factor) @ factor.T / lengths[:, None]
    variances = np.full(len(x), np.nan)
    variances[used] = np.sum(rows**2, axis=1) * design.scales[used] ** 2
    moments = design.column_moments
    leverage = means + (moments.means * design.scales)[used] if moments else means
    places = task.first_column + np.arange(len(x))
    whole = await network.gather(
        BlockVariances(places, design.signal(x), variances, leverage @ rows)
    )
    if factor is None or not network.is_root:
        return None
    signal, of_x = np.zeros(task.columns), np.full(task.columns, np.nan)
    signal[whole.places], of_x[whole.places] = whole.x, whole.variances
    of_intercept = float(1 / weights.sum() + np.sum(whole.intercept_factor**2)) if moments else None
    return _Variances(signal, of_x, of_intercept, scatter)


def _inverse_factor(matrix: Array, is_unscaled: bool = True) -> Array | None:
    """L, where L Lᵀ is the inverse. None if the matrix is singular."""
    lengths = np.sqrt(np.abs(matrix.diagonal())) if is_unscaled else np.ones(len(matrix))
    if not (lengths > 0).all():
        return None
    values, vectors = np.linalg.eigh(matrix / np.outer(lengths, lengths))
    if not values.min(initial=1.0) > _LEAST_EIGENVALUE * values.max(initial=0.0):
        return None
    return np.asarray(vectors / np.sqrt(values) / lengths[:, None])


def _details(sample: Sample, found: _Variances) -> dict[str, Any]:
    from scipy.special import ndtri, stdtrit

    scatter, factor = found.scatter, 1.0
    count = np.count_nonzero(~np.isnan(found.of_x)) + scatter.intercepts
    count += sample.intercept is Intercept.COMMON
    freedom = scatter.rows - count
    if not sample.loss.is_likelihood:
        if freedom <= 0 or not scatter.curvatures:
            return {}
        mean = scatter.curvatures / scatter.weight
        variance = scatter.curvature_squares / scatter.weight - mean**2
        correction = 1 + count * variance / (scatter.rows * mean**2)
        factor = (correction / mean) ** 2 * scatter.residual_squares / freedom
    errors = np.sqrt(factor * found.of_x)
    reach = stdtrit(freedom, _UPPER_TAIL) if sample.loss.is_quadratic else ndtri(_UPPER_TAIL)
    intervals = np.column_stack([found.x - reach * errors, found.x + reach * errors])
    details: dict[str, Any] = {"standard_errors": errors.tolist(), "intervals": intervals.tolist()}
    if found.of_intercept is not None:
        details["intercept_standard_error"] = math.sqrt(factor * found.of_intercept)
    return details
