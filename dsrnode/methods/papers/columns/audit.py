"""What a dual vector proves about an x whose blocks are spread over the nodes."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from dsrnode.methods.papers.columns.block_lasso import column_sizes
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import ORTHOGONAL


def allowed_misfit(tolerance: float) -> float:
    """The relative residual above which equations count as inconsistent: never mere rounding."""
    return min(max(tolerance, 1e-14), 0.5)


@dataclass(frozen=True)
class Audit:
    """The root's findings, with the same bits at every node."""

    status: str  # optimal, infeasible, or empty while neither is proved
    objective: float  # ‖x‖₁
    residual: float  # ‖Ax − b‖
    relative_residual: float  # over ‖b‖
    gap: float  # 1 − bᵀy / ‖x‖₁ for y = λ / ‖Aᵀλ‖∞; it can be negative while Ax ≠ b
    correlation: float  # ‖Aᵀλ‖∞
    column_size: float  # about the largest norm of a column

    def answer(
        self, x: Array, dual: Array, iterations: int, details: dict[str, Any], why_not: str = ""
    ) -> Answer:
        """The answer that this audit supports; `why_not` says what ended an unfinished run."""
        answer = Answer(x, self.status or "stopped", iterations, details=details)
        answer.objective, answer.residual = self.objective, self.residual
        if self.status == "optimal":
            answer.gap, answer.dual = abs(self.gap), dual / (self.correlation or 1.0)
        elif self.status == "infeasible":
            answer.reason = (
                "No x solves Ax = b: part of b is orthogonal to every column. "
                "For noisy data, use --problem bpdn or lasso."
            )
        else:
            answer.reason = (
                f"{why_not} The relative residual is {self.relative_residual:.1e} and the gap "
                f"{abs(self.gap):.1e}. Allow more iterations or a larger --tolerance, "
                "or use --method auto."
            )
        return answer


class Auditor:
    def __init__(self, task: Task, sizes: Array) -> None:
        self.sizes = sizes  # of this node's columns
        self._task = task

    @classmethod
    async def create(cls, task: Task) -> Auditor:
        block = task.share.matrix
        return cls(task, await task.host.compute(16 * block.work, column_sizes, block))

    async def check(self, x: Array, dual: Array) -> Audit:
        """One round. `x` is this node's block, and `dual` is the same at every node."""
        task = self._task
        own = await task.host.compute(2 * task.share.matrix.work, self._measure, x, dual)
        fields = await task.network.untyped.decide(
            own,
            lambda a, b: [a[0] + b[0], a[1] + b[1], np.maximum(a[2], b[2])],
            lambda total: astuple(self._judge(dual, *total)),
        )
        return Audit(*fields)

    async def check_zero(self) -> tuple[Audit, Answer | None]:
        """The audit of x = 0 and λ = b, and the answer if b is zero or orthogonal to A."""
        x, b = np.zeros(len(self.sizes)), self._task.share.measurements
        audit = await self.check(x, b)
        return audit, audit.answer(x, b, 0, {}) if audit.status else None

    def alignments(self, correlations: Array) -> Array:
        """|aⱼᵀv| / ‖aⱼ‖ from aⱼᵀv, and 0 for a column of zeros."""
        return np.asarray(np.abs(correlations) / np.where(self.sizes > 0, self.sizes, 1.0))

    def _measure(self, x: Array, dual: Array) -> list[Any]:
        block = self._task.share.matrix
        correlations = np.abs(block.adjoint(dual))
        peaks = [
            v.max(initial=0) for v in (correlations, self.alignments(correlations), self.sizes)
        ]
        return [block.apply(x), float(np.abs(x).sum()), np.array(peaks)]

    def _judge(self, dual: Array, image: Array, objective: float, peaks: Array) -> Audit:
        b, tolerance = self._task.share.measurements, self._task.job.tolerance
        correlation, alignment, column_size = peaks.tolist()
        if not b.any() and not objective:
            return Audit("optimal", 0.0, 0.0, 0.0, 0.0, correlation, column_size)
        # hypot neither overflows nor underflows, whatever the units and the penalty.
        residual, b_norm, dual_norm = (math.hypot(*v.tolist()) for v in (b - image, b, dual))
        gap = 1 - float(b @ (dual / correlation)) / objective if correlation and objective else 1.0
        status = ""
        if residual <= tolerance * b_norm and abs(gap) < tolerance:
            status = "optimal"
        elif dual_norm and alignment <= ORTHOGONAL * dual_norm:
            # Farkas: if Aᵀλ = 0, every x has a residual of at least (b − Ax)ᵀλ / ‖λ‖.
            least_residual = (b - image) @ (dual / dual_norm)
            status = "infeasible" if least_residual > allowed_misfit(tolerance) * b_norm else ""
        return Audit(status, objective, residual, residual / b_norm, gap, correlation, column_size)
