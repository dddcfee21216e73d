"""Total variation, as docs/models.md defines it: Σ w ‖(D x)_i‖ over the pixels i.

D takes forward differences along each axis, without wrapping. A dual vector y keeps the bounds λw
if some *flow* p has Dᵀp = Aᴴy and ‖p_i‖ ≤ λ w_i. The method supplies p, and both are tested here.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job
from dsrnode.verification.evidence import (
    ColumnPeaks,
    Columns,
    ColumnSums,
    largest_ratio,
    weigh_columns,
)
from dsrnode.verification.transforms import shape_of


def weigh_variation(
    job: Job,
    columns: Columns,
    lambda_: float,
    x: Array,
    correlations: Array,
    dual_norm: float,
    flow: Array | None,
) -> tuple[ColumnSums, ColumnPeaks]:
    """What the flow leaves of the correlations is weighed as that of columns that cost nothing."""
    image = x.reshape(shape_of(job, len(x)))
    flow = np.zeros((image.ndim, *image.shape)) if flow is None else flow.reshape(-1, *image.shape)
    correlations = np.where(columns.is_absent, 0, correlations)
    left_over = correlations - _transposed_differences(flow).ravel()
    # A flow spreads rounding over all pixels, even over those that A does not measure.
    largest = max(np.abs(correlations).max(), np.abs(flow).max()) / (dual_norm or 1.0)
    norms = np.maximum(np.zeros(len(x)) if columns.norms is None else columns.norms, largest)
    free = replace(columns, weights=np.zeros(len(x)), norms=norms, is_absent=False)
    sums, peaks = weigh_columns(job, free, lambda_, x, left_over, dual_norm)
    slopes = [np.diff(image, axis=at, append=image.take([-1], at)) for at in range(image.ndim)]
    sums = sums._replace(
        penalty=float(columns.weights @ np.linalg.norm(slopes, axis=0).ravel()),
        x_correlations=float(np.vdot(x, correlations).real),
    )
    bounds = lambda_ * job.l1_ratio * columns.weights
    ratio = largest_ratio(np.linalg.norm(flow, axis=0).ravel(), bounds)
    alignment = np.inf if flow.any() else peaks.alignment
    return sums, peaks._replace(ratio=float(np.max([peaks.ratio, ratio])), alignment=alignment)


def _transposed_differences(flow: Array) -> Array:
    """Dᵀp. The last pixel along an axis has no difference, so its entry of p counts for nothing."""
    inner_parts = (np.delete(part, -1, axis) for axis, part in enumerate(flow))
    changes = [np.diff(part, axis=at, prepend=0, append=0) for at, part in enumerate(inner_parts)]
    return np.asarray(-np.sum(changes, axis=0))
