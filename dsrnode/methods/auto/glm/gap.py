"""How near a point is to the answer.

Let F be the loss less its least value, y minus its gradient at the predictions η, and c = Aᵀy. As
F is convex and at least 0, F(η') ≥ s (F(η) − ⟨y, η' − η⟩) for every η' and every s from 0 to 1. If
s c keeps the bounds, and y is orthogonal to the free columns, that gives the duality gap

    (1 − s) F + λ Σ w φ(x) + ½ ridge ‖x‖² − s ⟨x, c⟩ + the penalty's conjugate at c

It needs no conjugate of the loss, and so no second round.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsrnode.collectives.aggregate import Max, Sum, Term
from dsrnode.methods.duality import ORTHOGONAL
from dsrnode.problems.arrays import EPSILON, Array, Indices, inner
from dsrnode.problems.problem import Problem

# A status rests on these, so each is stricter than the final check's own.
_ROUNDING_COSINE = 2e-14  # with a column: no gradient in double precision is surely more exact
_MARGIN = 0.9  # of the tolerance


class RowFigures(NamedTuple):
    """Each adds up over the nodes' rows."""

    loss: float  # F
    dual_sum: float  # Σ y, where the intercept is common, and otherwise 0
    dual_squares: float


class PenaltyTerms(Term, frozen=True):
    """With a loss: the sums and maxima over the node's entries of x and Aᵀy that give the gap."""

    penalty: Sum[float]  # the ridge included
    x_correlations: Sum[float]
    excess: Sum[float]  # what the bound pays for correlations that break their bounds
    nonzeros: Sum[int]
    ratio: Max[float]  # of a dual norm to a bound that it must keep
    free_cosine: Max[float]  # between y and a column whose bound is 0


class Standing(NamedTuple):
    objective: float  # above the least value of the loss
    gap: float  # relative to that
    distance: float  # from being an answer, which it is at 1 and below


def penalty_terms(
    problem: Problem,
    columns: Indices,
    x: Array,
    correlations: Array,
    norms: Array,
    rows: RowFigures,
) -> PenaltyTerms:
    """Over these columns, which have the whole support. The vectors are on them."""
    penalty, bounds = problem.penalty.on(columns), problem.bounds[columns]
    largest = norms * math.sqrt(rows.dual_squares)
    pulls, sizes = penalty.dual_norm(correlations), np.abs(x)
    is_free = (bounds == 0) & (not problem.ridge)
    rounding = np.where(is_free, np.inf, _ROUNDING_COSINE * largest * problem.has_dual_constraint)
    forgiven = np.minimum(np.maximum(pulls - bounds, 0), rounding)
    excess, ratio = inner(sizes, forgiven), 0.0
    if problem.has_dual_constraint:
        ratio = float(((pulls - forgiven) / np.where(is_free, np.inf, bounds)).max(initial=0.0))
    elif len(broken := np.flatnonzero((pulls > bounds) & ~is_free)):
        paid = penalty.on(broken).scaled_conjugate(
            correlations[broken], bounds[broken], problem.ridge
        )
        excess += float(paid.sum())
    is_judged = is_free & (largest > 0)
    cosines = pulls[is_judged] / largest[is_judged]
    return PenaltyTerms(
        penalty=inner(bounds, penalty.value(x)) + problem.ridge * inner(x, x) / 2,
        x_correlations=inner(x, correlations),
        excess=excess,
        nonzeros=int(np.count_nonzero(x)),
        ratio=ratio,
        free_cosine=float(cosines.max(initial=0.0)),
    )


class Goal(NamedTuple):
    tolerance: float
    cosine: float  # that counts as orthogonal
    rows: int
    least_objective: float = 0.0  # below it, a fit is exact and no gap can be relative to it

    @classmethod
    def of_series(cls, series: int, tolerance: float, rows: int) -> Goal:
        """A fold's fit is not reported, so it needs no proof."""
        return cls(_MARGIN * tolerance, max(ORTHOGONAL, tolerance * bool(series)), rows)

    def after_start(self, loss: float) -> Goal:
        return self._replace(least_objective=EPSILON * loss)

    def standing(self, rows: RowFigures, columns: PenaltyTerms, intercept: float) -> Standing:
        objective, scale = rows.loss + columns.penalty, 1 / max(columns.ratio, 1.0)
        gap = abs(
            (1 - scale) * rows.loss
            + columns.penalty
            - scale * columns.x_correlations
            + columns.excess
        )
        gap += abs(intercept * rows.dual_sum)
        size = max(objective, self.least_objective)
        if objective <= self.tolerance * size:  # y = 0 proves it
            return Standing(objective, objective / (size or 1.0), 0.0)
        constant_cosine = abs(rows.dual_sum) / (math.sqrt(self.rows * rows.dual_squares) or 1.0)
        cosine = max(columns.free_cosine, constant_cosine)
        return Standing(
            objective, min(gap / size, 1.0), max(gap / size / self.tolerance, cosine / self.cosine)
        )
