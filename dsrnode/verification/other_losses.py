"""The lasso with another loss, row weights v, an offset or site effects.

Let F be the weighted loss less its least value, and y minus its gradient at the predictions
η = Ax + c + offset. F is convex and at least 0, so for every s from 0 to 1 and every η′,
F(η′) ≥ s (F(η) − ⟨y, η′ − η⟩). If s Aᵀy keeps the bounds, and y sums to 0 over the rows of each
intercept, no x and c have an objective below s (F(η) + ⟨x, Aᵀy⟩), less any conjugate.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsrnode.data.share import Share
from dsrnode.problems.arrays import EPSILON, Array, inner
from dsrnode.problems.job import Job
from dsrnode.verification.definitions import row_losses
from dsrnode.verification.evidence import ORTHOGONAL_COSINE, RowSums

_INTERCEPT_ROUNDINGS = 4  # how far an intercept may be from the best, once it is written down


class LossSums(NamedTuple):
    """Each adds up over the nodes' rows."""

    weight: float
    least: float  # the least value of the loss
    start: float  # F where x and the intercept are 0
    intercept_dual: float  # the intercept times Σ y; with site effects, its size at each site
    dual_rounding: float  # what the intercept's last bits can add to Σ y
    site_imbalance: float  # with site effects: (Σ y)² / rows, beyond that rounding


class OwnRows:
    """A node's rows under the job's loss."""

    def __init__(self, job: Job, share: Share) -> None:
        self._job, self._measurements = job, share.measurements
        rows = len(share.measurements)
        self._weights = np.ones(rows) if share.row_weights is None else share.row_weights
        self._offsets = np.zeros(rows) if share.offsets is None else share.offsets
        start = row_losses(job, self._offsets, 0.0, self._measurements)
        self._start = inner(self._weights, start.excess)
        self._least = float(np.sum(self._weights * start.least))

    def weigh(
        self, image: Array, intercept: float, shift: float
    ) -> tuple[RowSums, LossSums, Array]:
        """With y. `image` is of the centred columns, and `shift` is what centring took off it."""
        constant, weights, rows = intercept + shift, self._weights, len(image)
        losses = row_losses(self._job, image + self._offsets, constant, self._measurements)
        dual = weights * losses.residuals
        dual_sum, dual_squares = float(dual.sum()), inner(dual, dual)
        rounding = _INTERCEPT_ROUNDINGS * EPSILON * (abs(intercept) + abs(shift))
        rounding *= float(np.sum(weights * losses.curvatures))
        product, imbalance = constant * dual_sum, 0.0
        if self._job.site_effects:
            product, imbalance = (
                abs(product),
                max(abs(dual_sum) - rounding, 0.0) ** 2 / max(rows, 1),
            )
        row_sums = RowSums(
            rows=rows,
            uncentred_squares=0.0,
            start_squares=0.0,
            loss=inner(weights, losses.excess),
            residual_dual=0.0,
            dual_squares=dual_squares,
            dual_sum=dual_sum,
            image_dual=inner(image, dual),
            image_squares=inner(image, image),
        )
        loss_sums = LossSums(
            float(weights.sum()), self._least, self._start, product, rounding, imbalance
        )
        return row_sums, loss_sums, dual


def has_best_intercepts(job: Job, rows: RowSums, sums: LossSums) -> bool:
    """Whether y is orthogonal to the column of each intercept."""
    imbalance = math.sqrt(sums.site_imbalance)
    if job.intercept and not job.site_effects:
        imbalance = (abs(rows.dual_sum) - sums.dual_rounding) / math.sqrt(rows.rows)
    return imbalance <= ORTHOGONAL_COSINE * math.sqrt(rows.dual_squares)
