"""How good the present x and y are, judged on the whole problem, and how a solve ends."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsrnode.methods.auto.operator import Look, Operator
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import (
    ORTHOGONAL,
    Certificate,
    ColumnSums,
    Problem,
    RowSums,
    certify,
    inner,
)

OUT_OF_RANGE = "the squares of these numbers overflow or vanish; rescale the data"
ROUNDING = 2e-14  # of ‖b‖: a residual that double precision can be relied on to reach
_ROUNDING_COSINE = 2e-14  # with a column: no dual vector in double precision is surely more exact
_PRODUCT_ERROR = 4  # of an operator's product, in units of its precision
_NORM_DOUBT = 100  # how many times too long an operator's column may have been estimated
_NOTICEABLE = 0.01  # of the tolerance: rounding that costs the gap less needs no forgiving
_OUTSIZED = 1e4  # times the shortest column in use: a norm that is worth telling the user of


class Outcome(NamedTuple):
    status: str
    reason: str
    iterations: int
    objective: float
    residual: float
    gap: float | None = None
    dual_scale: float | None = None
    weight: float = 0.0  # the last λ


@dataclass
class Counter:
    """Counts outer iterations, and tells all nodes of each."""

    operator: Operator
    limit: int
    iteration: int = 0
    is_quiet: bool = False

    def tick(self, state: float, step: Array | None = None, /, **measures: float) -> None:
        self.iteration += 1
        if not self.is_quiet:
            self.operator.report(self.iteration, measures, state, step)

    @property
    def is_spent(self) -> bool:
        return self.iteration >= self.limit

    @property
    def reason(self) -> str:
        return f"the limit of {self.limit} iterations was reached"


@dataclass(frozen=True, eq=False)
class Verdict:
    certificate: Certificate
    rows: RowSums
    columns: ColumnSums
    pull: Array  # an upper bound for each column
    ratio: float  # the largest pull / bound
    outside: float  # the same, among the columns outside the working set
    cosine: float  # the largest between y and a column, where the norms are known
    members: int

    @property
    def residual(self) -> float:
        return math.sqrt(self.rows.rr)

    def measures(self) -> dict[str, float]:
        gap, nonzeros = self.certificate.gap, int(self.columns.nonzeros)
        return {"residual": self.residual, "gap": gap, "nonzeros": nonzeros}

    def outcome(self, status: str, counter: Counter, reason: str = "") -> Outcome:
        objective, gap, scale = self.certificate
        return Outcome(status, reason, counter.iteration, objective, self.residual, gap, scale)


async def judge(operator: Operator, problem: Problem, look: Look) -> Verdict:
    members, x, bounds = operator.members, operator.x, problem.bounds
    inside = look.correlations[members]
    pull = problem.pull(look.correlations)
    if look.error:
        pull += look.error
        pull[members] = problem.pull(inside)
    free = bounds == 0
    trusted = _less_rounding(operator, problem, pull[members], math.sqrt(look.sums.yy))
    forgiven, pull[members] = pull[members] - trusted, trusted
    if not problem.ridge:  # where the bound is 0, all of a correlation is excess
        forgiven += free[members] * np.abs(inside)
    ratios = np.divide(pull, bounds, out=np.zeros_like(pull), where=~free)
    ratio = ratios.max(initial=0.0)
    ratios[members] = 0
    cosine, free_cosine = np.inf, np.inf if free.any() else 0.0
    if operator.all_squares is not None:
        cosines = pull / np.sqrt(operator.all_squares) / (math.sqrt(look.sums.yy) or 1.0)
        cosines *= _NORM_DOUBT if operator.part.block.is_matrix_free else 1
        cosine, free_cosine = cosines.max(initial=0.0), cosines[free].max(initial=0.0)
    sizes = np.abs(x)
    excess = np.maximum(pull - bounds, 0.0) if problem.ridge else pull[:0]
    terms = ColumnSums(
        l1=inner(problem.weights[members], sizes),
        xx=inner(x, x),
        xc=inner(x, inside),
        excess=inner(excess, excess),
        forgiven=inner(sizes, forgiven),
        nonzeros=int(np.count_nonzero(x)),
    )
    sums, maxima = await operator.reduce(
        [np.array([*terms, len(x)]), np.array([ratio, ratios.max(initial=0), cosine, free_cosine])],
        lambda left, right: [left[0] + right[0], np.maximum(left[1], right[1])],
    )
    columns = ColumnSums(*sums[:-1].tolist())
    ratio, outside, cosine, free_cosine = maxima.tolist()
    certificate = certify(problem, look.sums, columns, ratio, free_cosine <= ORTHOGONAL)
    return Verdict(certificate, look.sums, columns, pull, ratio, outside, cosine, int(sums[-1]))


def _less_rounding(operator: Operator, problem: Problem, pull: Array, dual_norm: float) -> Array:
    """The set's pull, less any excess over its bounds that rounding explains.

    One huge column's rounding would otherwise scale down the whole dual vector.
    """
    block, bounds = operator.part.block, problem.bounds[operator.members]
    cosine = max(_ROUNDING_COSINE, _PRODUCT_ERROR * block.precision * block.is_matrix_free)
    rounding = cosine * dual_norm * np.sqrt(operator.squares)
    matters = (bounds > 0) & (pull > bounds) & (rounding > _NOTICEABLE * problem.tolerance * bounds)
    matters &= rounding > problem.ridge * np.abs(operator.x)  # the excess that a ridge calls for
    return np.where(matters, np.maximum(pull - rounding, bounds), pull)


async def remedy(operator: Operator) -> str:
    """What to try when the gap will not close. It names a column that dwarfs another in use."""
    job, names = operator.task.job, operator.task.share.column_names
    own: list[Any] = [0.0, "", math.inf]
    if len(operator.members):
        place = int(operator.members[np.argmax(operator.squares)])
        name = repr(names[place]) if names else str(operator.first_column + place + 1)
        in_use = operator.squares[operator.x != 0]
        own = [float(operator.squares.max()), name, float(in_use.min(initial=math.inf))]
    longest, name, shortest = await operator.reduce(
        own, lambda left, right: [*max(left[:2], right[:2]), min(left[2], right[2])]
    )
    ratio = math.sqrt(longest / shortest)
    if ratio < _OUTSIZED or job.basis:
        return "try a larger --tolerance"
    option = "--intercept" if job.standardize else "--standardize"
    return (
        f"column {name} is {ratio:.0e} times as long as another, so try {option}, "
        "other units or a larger --tolerance"
    )


async def allowed_residual(operator: Operator, problem: Problem, rows: RowSums) -> float:
    """The largest ‖Ax − b‖ that counts as Ax = b.

    It is less than tolerance × ‖b‖ where columns differ in norm, as a short column's entry of x
    could otherwise hide in the residual.
    """
    squares = await operator.column_squares()
    present = squares[squares > 1e-100]
    extremes = np.array([-present.min(initial=np.inf), present.max(initial=0.0)])
    smallest, largest = (await operator.reduce(extremes, np.maximum)).tolist()
    spread = math.sqrt(-smallest / largest) if largest else 1.0
    return max(problem.tolerance * spread / 2, ROUNDING) * math.sqrt(rows.bb)
