"""How good the present x and y are, judged on the whole problem."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsrnode.collectives.aggregate import Max, Min, Sum, Term
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.operator import Correlations, Operator
from dsrnode.methods.auto.solvers.outcome import Iterations, Outcome
from dsrnode.methods.duality import ORTHOGONAL, Certificate, ColumnSums, RowSums, certify
from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.penalties.base import Penalty
from dsrnode.problems.problem import Problem

# A status rests on these four, so each is stricter than the final check's own.
LEAST_RESIDUAL = 2e-14  # of ‖b‖: what double precision can be relied on to reach
_ROUNDING_COSINE = 2e-14  # with a column: no dual vector in double precision is surely more exact
_PRODUCT_ERROR = 4  # of an operator's product, in units of its precision
_NORM_DOUBT = 100  # how many times too long an operator's column may have been estimated

_ABSENT_SQUARES = 1e-100  # a column with a smaller squared norm is one of zeros


class GapTerms(Term, frozen=True):
    """The sums and maxima over the node's entries of x and Aᴴy that give the duality gap."""

    sums: Sum[ColumnSums]
    ratio: Max[float]  # of a column's dual norm to its bound
    outside_ratio: Max[float]  # the same, among the columns outside the working set
    cosine: Max[float]  # between y and a column; infinite until the norms are known
    free_cosine: Max[float]  # the same, among the columns whose bound is 0


class NormRange(Term, frozen=True):
    """The least and the largest squared norm of the node's columns."""

    least: Min[float]
    largest: Max[float]


@dataclass(frozen=True, eq=False)
class Assessment:
    certificate: Certificate
    rows: RowSums
    columns: ColumnSums
    dual_norms: Array  # of each column's correlation, or an upper bound
    ratio: float
    outside_ratio: float
    cosine: float

    @property
    def gap(self) -> float:
        return self.certificate.gap

    def measures(self) -> dict[str, float]:
        return {"residual": self.rows.residual, "gap": self.gap, "nonzeros": self.columns.nonzeros}

    def outcome(self, status: str, iterations: Iterations, reason: str = "") -> Outcome:
        return Outcome(
            status,
            iterations.count,
            objective=self.certificate.objective,
            residual=self.rows.residual,
            gap=self.gap,
            dual_scale=self.certificate.dual_scale,
            reason=reason,
        )


def dual_norms(problem: Problem, correlations: Correlations) -> Array:
    """Of every column, with as much added as rounding on the way here may have taken off."""
    norms = problem.penalty.dual_norm(correlations.values)
    if not correlations.error:
        return norms
    return np.asarray(norms + problem.penalty.largest_dual_norm(correlations.error))


async def assess(operator: Operator, problem: Problem, correlations: Correlations) -> Assessment:
    """`correlations` must be of all columns, and exact on the working set."""
    (state,) = await assess_all(operator, [problem], [operator.x], [correlations])
    return state


async def assess_all(
    operator: Operator,
    problems: Sequence[Problem],
    xs: Sequence[Array],
    correlations: Sequence[Correlations],
) -> list[Assessment]:
    """Of several x on the working set, in one round at most."""
    parts = [_gap_terms(operator, *each) for each in zip(problems, xs, correlations, strict=True)]
    totals = await operator.reduce_all([terms for terms, _ in parts])
    states = []
    for problem, each, total, (_, norms) in zip(problems, correlations, totals, parts, strict=True):
        is_orthogonal = total.free_cosine <= ORTHOGONAL
        states.append(
            Assessment(
                certificate=certify(problem, each.sums, total.sums, total.ratio, is_orthogonal),
                rows=each.sums,
                columns=total.sums,
                dual_norms=norms,
                ratio=total.ratio,
                outside_ratio=total.outside_ratio,
                cosine=total.cosine,
            )
        )
    return states


def _gap_terms(
    operator: Operator, problem: Problem, x: Array, correlations: Correlations
) -> tuple[GapTerms, Array]:
    """This holder's, and the dual norms of its correlations."""
    in_set, bounds = operator.set_columns, problem.bounds
    rows, on_set = correlations.sums, correlations.values[in_set]
    is_free, penalty = bounds == 0, problem.penalty.on(in_set)
    norms, set_norms = dual_norms(problem, correlations), penalty.dual_norm(on_set)
    norms[in_set] = _less_rounding(operator, problem, penalty, x, set_norms, rows.dual_norm)
    forgiven = set_norms - norms[in_set]
    left_on_free = is_free[in_set] * np.abs(on_set) * (not problem.ridge)

    ratios = np.divide(norms, bounds, out=np.zeros_like(norms), where=~is_free)
    ratio = ratios.max(initial=0.0)
    ratios[in_set] = 0
    cosine, free_cosine = np.inf, np.inf if is_free.any() else 0.0
    if operator.all_squares is not None:
        cosines = (
            norms / problem.penalty.sizes(np.sqrt(operator.all_squares)) / (rows.dual_norm or 1.0)
        )
        cosines *= _NORM_DOUBT if operator.working_set.block.is_matrix_free else 1
        cosine, free_cosine = cosines.max(initial=0.0), cosines[is_free].max(initial=0.0)
    sums = ColumnSums(
        penalty=inner(problem.weights[in_set], penalty.value(x)),
        x_correlations=inner(x, on_set),
        squares=inner(x, x),
        conjugate=_conjugate(problem, correlations.values, norms),
        forgiven=inner(penalty.sizes(x), forgiven) + inner(np.abs(x), left_on_free),
        nonzeros=int(np.count_nonzero(x)),
    )
    terms = GapTerms(
        sums,
        ratio=float(ratio),
        outside_ratio=float(ratios.max(initial=0.0)),
        cosine=float(cosine),
        free_cosine=float(free_cosine),
    )
    return terms, norms


async def allowed_residual(operator: Operator, problem: Problem, rows: RowSums) -> float:
    """The largest ‖Ax − b‖ that counts as Ax = b.

    It is less than tolerance × ‖b‖ where columns differ in norm, as a short column's entry of x
    could otherwise hide in the residual.
    """
    squares = await operator.measure_columns()
    present = squares[squares > _ABSENT_SQUARES]
    own = NormRange(float(present.min(initial=np.inf)), float(present.max(initial=0.0)))
    total = await operator.reduce(own)
    spread = math.sqrt(total.least / total.largest) if total.largest else 1.0
    return max(problem.tolerance * spread / 2, LEAST_RESIDUAL) * rows.measurement_norm


def _less_rounding(
    operator: Operator, problem: Problem, penalty: Penalty, x: Array, norms: Array, dual_norm: float
) -> Array:
    """The set's dual norms, less any excess over their bounds that rounding explains.

    One huge column's rounding would otherwise scale down the whole dual vector.
    """
    block, bounds = operator.working_set.block, problem.bounds[operator.set_columns]
    cosine = max(_ROUNDING_COSINE, _PRODUCT_ERROR * block.precision * block.is_matrix_free)
    rounding = cosine * dual_norm * penalty.sizes(np.sqrt(operator.set_squares))
    is_noticeable = rounding > tuning.NOTICEABLE_ROUNDING * problem.tolerance * bounds
    matters = (bounds > 0) & (norms > bounds) & is_noticeable
    matters &= rounding > problem.ridge * penalty.sizes(x)  # the excess that a ridge calls for
    return np.where(matters, np.maximum(norms - rounding, bounds), norms)


def _conjugate(problem: Problem, correlations: Array, norms: Array) -> float:
    """What the bound pays for the columns that break their bounds, where it can pay."""
    if problem.has_dual_constraint:
        return 0.0
    broken = np.flatnonzero((norms > problem.bounds) & ((problem.bounds > 0) | (problem.ridge > 0)))
    values, penalty = correlations[broken], problem.penalty.on(broken)
    # Each is scaled to its entry of `norms`, which allows for rounding.
    own_norms = penalty.dual_norm(values)
    values = values * np.divide(norms[broken], own_norms, where=own_norms > 0, out=0 * own_norms)
    return float(penalty.scaled_conjugate(values, problem.bounds[broken], problem.ridge).sum())
