"""The job's loss and penalty, as the check evaluates them.

Those that dsrnode ships are written here a second time, so that one mistake cannot fool both a
solver and the check. One that is only in the registries is taken at its class's word.
"""

from __future__ import annotations

import logging
import math
from typing import NamedTuple, Protocol

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.job import TOTAL_VARIATION, Job
from dsrnode.problems.losses.base import ConvexLoss, LossFunction
from dsrnode.problems.problem import loss_of, penalty_of


class PenaltyDefinition(Protocol):
    """The part of `Penalty` that says what the problem is."""

    is_norm: bool

    def value(self, x: Array) -> Array: ...

    def dual_norm(self, correlations: Array) -> Array: ...

    def scaled_conjugate(self, correlations: Array, thresholds: Array, ridge: float) -> Array: ...


class _L1:
    is_norm = True

    def __init__(self, nonnegative: bool) -> None:
        self._nonnegative = nonnegative

    def value(self, x: Array) -> Array:
        return np.where(self._nonnegative & (x.real < 0), np.inf, np.abs(x))

    def dual_norm(self, correlations: Array) -> Array:
        return np.maximum(correlations.real, 0) if self._nonnegative else np.abs(correlations)

    def scaled_conjugate(self, correlations: Array, thresholds: Array, ridge: float) -> Array:
        excess = np.maximum(self.dual_norm(correlations) - thresholds, 0)
        return np.asarray(excess**2 / (2 * ridge))


def penalty_definition(job: Job) -> PenaltyDefinition:
    """Of one entry. The group norms and total variation are l1 norms of some lengths."""
    return _L1(job.nonnegative) if job.penalty in ("l1", TOTAL_VARIATION) else penalty_of(job)


class RowLosses(NamedTuple):
    excess: Array  # over the least value that each row's loss can take
    residuals: Array  # minus the slopes
    curvatures: Array | float  # at most
    least: Array | float = 0.0


def row_losses(job: Job, images: Array, constant: float, measurements: Array) -> RowLosses:
    """Of a lasso, at the predictions `images` + `constant`."""
    if job.loss in (None, "huber"):
        errors, delta = measurements - constant - images, job.delta or np.inf
        inside = np.minimum(np.abs(errors), delta)
        excess = inside**2 / 2 + inside * (np.abs(errors) - inside)
        return RowLosses(excess, np.copysign(inside, errors), 1.0)
    predictions = images + constant
    if job.loss == "logistic":
        signs = np.where(measurements > 0, 1.0, -1.0)
        smaller = np.exp(-np.abs(predictions))  # of the two classes' odds
        is_wrong = signs * predictions < 0
        excess = np.log1p(smaller) + is_wrong * np.abs(predictions)
        return RowLosses(excess, signs * np.where(is_wrong, 1.0, smaller) / (1 + smaller), 0.25)
    if job.loss == "poisson":
        means, logarithms = np.exp(predictions), np.log(measurements + (measurements == 0))
        beyond = predictions - logarithms
        excess = np.where(measurements == 0, means, measurements * (np.expm1(beyond) - beyond))
        return RowLosses(excess, measurements - means, means, measurements * (1 - logarithms))
    loss = loss_of(job, None)
    assert isinstance(loss, ConvexLoss), "a method has refused any other"
    curvatures = loss.curvatures(predictions, measurements, 0.0)
    return RowLosses(
        *loss.excess_and_residuals(predictions, measurements), curvatures, loss.least(measurements)
    )


def evaluate_loss(
    job: Job, function: LossFunction | None, predictions: Array, measurements: Array
) -> tuple[float, Array]:
    """ksparse's `--loss`, and minus its gradient. NaN if the user's code fails."""
    if not len(measurements):
        return 0.0, np.zeros(0)
    if job.loss in ("logistic", "poisson", "huber"):
        losses = row_losses(job, predictions, 0.0, measurements)
        return float(np.sum(losses.excess + losses.least)), losses.residuals
    try:
        evaluate = function if job.loss == "custom" else loss_of(job, function).evaluate
        assert evaluate is not None
        value, gradient = evaluate(predictions.copy(), measurements)
        return float(value), -np.array(gradient, float).reshape(len(measurements))
    except Exception:
        logging.getLogger("dsrnode").debug("the loss failed", exc_info=True)
        return math.nan, np.full(len(measurements), np.nan)
