"""The stopping test with columns split: what a dual vector λ proves about x. It takes one round.

optimal     if ‖Ax − b‖ / ‖b‖, and the duality gap of x and λ / ‖Aᵀλ‖∞, are within the tolerance
infeasible  if λ is orthogonal to every column, and not to b
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsrnode.collectives.aggregate import Max, Sum, Term
from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.duality import ORTHOGONAL, ColumnSums, RowSums, certify
from dsrnode.methods.papers.columns.block_lasso import PROBES, column_sizes
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.problem import Problem

# The status `infeasible` rests on these bounds on the relative residual that counts as a fit.
_LEAST_ALLOWED = 1e-14  # whatever the tolerance, mere rounding is no inconsistency
_MOST_ALLOWED = 0.5  # x = 0 leaves 1, and must not count


def allowed_residual(tolerance: float) -> float:
    """The relative residual above which equations count as inconsistent."""
    return min(max(tolerance, _LEAST_ALLOWED), _MOST_ALLOWED)


class AuditTerms(Term, frozen=True):
    """For the stopping test: A_p x_p and ‖x_p‖₁. Over the node's columns, also the largest norm,
    and the largest correlation with the dual vector, as it is and divided by the column's norm.
    """

    image: Sum[Array]
    objective: Sum[float]
    correlation: Max[float]
    alignment: Max[float]
    column_size: Max[float]


class Audit(Message, frozen=True):
    """The outcome of the stopping test: a status, ‖x‖₁, the residual's norm, the duality gap, and
    the largest correlation and norm of any column.
    """

    status: str  # optimal, infeasible, or empty while neither is proved
    objective: float  # ‖x‖₁
    residual: float  # ‖Ax − b‖
    relative_residual: float  # over ‖b‖
    gap: float
    is_below_bound: bool  # whether ‖x‖₁ is less than any solution's, as it can be while Ax ≠ b
    correlation: float  # ‖Aᵀλ‖∞
    column_size: float  # about the largest norm of a column

    @property
    def lacks_feasibility(self) -> bool:
        """Whether x is farther from solving Ax = b than from the least ‖x‖₁."""
        return self.is_below_bound or self.relative_residual > self.gap

    def answer(
        self, x: Array, dual: Array, iterations: int, details: dict[str, Any], why_not: str = ""
    ) -> Answer:
        """The answer that this audit supports; `why_not` says what ended an unfinished run."""
        answer = Answer(x, self.status or "stopped", iterations, details=details)
        answer.objective, answer.residual = self.objective, self.residual
        if self.status == "optimal":
            answer.gap, answer.dual = self.gap, dual / (self.correlation or 1.0)
        elif self.status == "infeasible":
            answer.reason = (
                "No x solves Ax = b: part of b is orthogonal to every column. "
                "For noisy data, use --problem bpdn or lasso."
            )
        else:
            answer.reason = (
                f"{why_not} The relative residual is {self.relative_residual:.1e} and the gap "
                f"{self.gap:.1e}. Allow more iterations or a larger --tolerance, "
                "or use --method auto."
            )
        return answer


class Auditor:
    def __init__(self, task: Task, sizes: Array) -> None:
        assert task.job.problem == "bp"
        self.sizes = sizes  # about the norms of this node's columns
        self._task = task
        self._problem = Problem("bp", np.ones(len(sizes)), task.job.tolerance)

    @classmethod
    async def create(cls, task: Task) -> Auditor:
        block = task.share.matrix
        return cls(task, await task.host.compute(PROBES * block.work, column_sizes, block))

    async def check(self, x: Array, dual: Array) -> Audit:
        """`x` is this node's block, and `dual` is the same at every node."""
        task = self._task
        own = await task.host.compute(2 * task.share.matrix.work, self._measure, x, dual)
        return await task.network.decide(own, lambda total: self._judge(dual, total), Audit)

    async def check_zero(self) -> tuple[Audit, Answer | None]:
        """The audit of x = 0 and λ = b, and the answer if b is zero or orthogonal to A."""
        x, b = np.zeros(len(self.sizes)), self._task.share.measurements
        audit = await self.check(x, b)
        return audit, audit.answer(x, b, iterations=0, details={}) if audit.status else None

    def alignments(self, correlations: Array) -> Array:
        """|aⱼᵀv| / ‖aⱼ‖ from aⱼᵀv, and 0 for a column of zeros."""
        return np.asarray(np.abs(correlations) / np.where(self.sizes > 0, self.sizes, 1.0))

    def _measure(self, x: Array, dual: Array) -> AuditTerms:
        block = self._task.share.matrix
        correlations = block.adjoint(dual)
        return AuditTerms(
            image=block.apply(x),
            objective=float(np.abs(x).sum()),
            correlation=float(np.abs(correlations).max(initial=0)),
            alignment=float(self.alignments(correlations).max(initial=0)),
            column_size=float(self.sizes.max(initial=0)),
        )

    def _judge(self, dual: Array, total: AuditTerms) -> Audit:
        b, tolerance = self._task.share.measurements, self._problem.tolerance
        r = b - expect_reals(total.image, len(b))
        residual, b_norm, dual_norm = _norm(r), _norm(b), _norm(dual)
        gap, is_below_bound = self._gap(dual, r, total)
        status = ""
        if not b_norm and not total.objective:
            status, gap = "optimal", 0.0
        elif residual <= tolerance * b_norm and gap < tolerance:
            status = "optimal"
        elif dual_norm and total.alignment <= ORTHOGONAL * dual_norm:
            # Farkas: if Aᵀλ = 0, every x has a residual of at least (b − Ax)ᵀλ / ‖λ‖.
            least_residual = r @ (dual / dual_norm)
            status = "infeasible" if least_residual > allowed_residual(tolerance) * b_norm else ""
        return Audit(
            status=status,
            objective=total.objective,
            residual=residual,
            relative_residual=residual / b_norm if residual else 0.0,
            gap=gap,
            is_below_bound=is_below_bound,
            correlation=total.correlation,
            column_size=total.column_size,
        )

    def _gap(self, dual: Array, r: Array, total: AuditTerms) -> tuple[float, bool]:
        """The duality gap, and whether ‖x‖₁ is below the bound. Without x or a bound it is 1."""
        if not total.objective or not total.correlation:
            return 1.0, False
        b = self._task.share.measurements
        y = dual / total.correlation  # scaled first, since an extreme ρ makes λ extreme
        rows = RowSums(
            measurement_squares=inner(b, b),
            loss=inner(r, r) / 2,
            residual_dual=inner(r, y),
            dual_squares=inner(y, y),
        )
        columns = ColumnSums(penalty=total.objective, x_correlations=inner(total.image, y))
        return certify(self._problem, rows, columns, ratio=1.0).gap, inner(b, y) > total.objective


def _norm(vector: Array) -> float:
    """By hypot, which neither overflows nor underflows, whatever the units and ρ."""
    return math.hypot(*vector.tolist())
