"""The job's loss and penalty, as the check evaluates them.

Those that dsrnode ships are written here a second time, so that one mistake cannot fool both a
solver and the check. One that is only in the registries is taken at its class's word.
"""

from __future__ import annotations

import logging
import math
from typing import Protocol

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.job import TOTAL_VARIATION, Job
from dsrnode.problems.losses.base import LossFunction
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


def evaluate_loss(
    job: Job, function: LossFunction | None, predictions: Array, measurements: Array
) -> tuple[float, Array]:
    """The job's `--loss`, and minus its gradient. NaN if the user's code fails."""
    if not len(measurements):
        return 0.0, np.zeros(0)
    if job.loss == "logistic":
        signs = np.where(measurements > 0, 1.0, -1.0)
        value = np.logaddexp(0, -signs * predictions).sum()
        return float(value), signs / (1 + np.exp(signs * predictions))
    try:
        evaluate = function if job.loss == "custom" else loss_of(job, function).evaluate
        assert evaluate is not None
        value, gradient = evaluate(predictions.copy(), measurements)
        return float(value), -np.array(gradient, float).reshape(len(measurements))
    except Exception:
        logging.getLogger("dsrnode").debug("the loss failed", exc_info=True)
        return math.nan, np.full(len(measurements), np.nan)
