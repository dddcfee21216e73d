"""The method of multipliers with columns split: what `dqa` and `gauss-seidel` share.

Both minimise the augmented Lagrangian (7) of "Distributed Algorithms for Sparse Reconstruction",
which is ρ (½‖φ‖² + ‖x‖₁ / ρ) plus a constant, for the misfit φ = b − Ax + λ/ρ. They differ in
how the nodes take turns.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsrnode.methods.papers.columns.audit import Audit, Auditor
from dsrnode.methods.papers.columns.block_lasso import BlockLasso
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

MAX_ITERATIONS = 20_000
_FIRST_RHO = 25.0  # over ‖Aᵀb‖∞; at 1 or less, x would stay zero
_RHO_GROWTH = 2.0
_MOST_GROWTH = 1e18
_GOOD_PROGRESS = 0.25  # ρ stays while each outer iteration shrinks the residual this much
_INNER_ACCURACY = 0.3  # of the residual
_DUAL_SLACK = 0.1  # about how far an inner loop may leave |aⱼᵀλ| above 1


class OwnBlock:
    """This node's block x_p and its latest minimiser y_p. Only A_p x_p matters to the others."""

    def __init__(self, task: Task, sizes: Array, start: Array | None = None) -> None:
        self._host = task.host
        self._lasso = BlockLasso(task.share.matrix, sizes, start)
        self._lead: Array = np.zeros(task.rows)  # A_p (x_p − y_p)
        self._velocity: Array = np.zeros(task.rows)  # the last change in A_p x_p
        self._direction: Array = np.zeros(task.rows)

    @property
    def y(self) -> Array:
        return self._lasso.y

    async def minimise(self, misfit: Array, momentum: float, rho: float) -> list[Any]:
        """Coast, then solve (9). Returns d = A_p (y_p − x_p), ‖d‖², and d · the coasting."""
        self._velocity = momentum * self._velocity
        lead, lasso = self._lead + self._velocity, self._lasso
        # γ_p = φ + A_p x_p, so the misfit at the old y_p is φ + A_p (x_p − y_p).
        change = await self._host.compute(lasso.work, lasso.minimise, misfit + lead, 1 / rho)
        direction = self._direction = change - lead
        return [direction, float(direction @ direction), float(direction @ self._velocity)]

    def move(self, step: float) -> None:
        """(8): x_p ← x_p + τ (y_p − x_p)."""
        self._velocity = self._velocity + step * self._direction
        self._lead = (step - 1) * self._direction


class Multipliers:
    """The outer loop. All nodes hold λ and ρ; only the root follows φ and ends inner loops."""

    def __init__(self, task: Task, auditor: Auditor, audit: Audit, coasts: bool = True) -> None:
        """`audit` is that of x = 0 and λ = b."""
        self.iteration = 0  # inner ones, in all
        self.outer = 0
        self.dual: Array = np.zeros(task.rows)
        self._first_rho = _FIRST_RHO / audit.correlation
        self.rho = task.job.rho or self._first_rho
        self._task, self._auditor, self._audit, self._coasts = task, auditor, audit, coasts
        self._limit = task.job.max_iterations or MAX_ITERATIONS
        self._misfit = task.share.measurements  # φ
        self._velocity: Array = np.zeros(task.rows)  # the last change in Ax
        self._streak = 0  # inner iterations since momentum was last dropped
        self._is_minimised = False

    def state(self) -> list[Any]:
        return [self.outer, self.rho, self.dual]

    def restore(self, iteration: int, state: list[Any], residual: Array) -> None:
        """Go on from any λ and ρ, and the x that leaves this residual."""
        self.iteration = iteration
        self.outer, self.rho, self.dual = state
        if self._task.job.rho is None:
            # A node that lost its block would take very long to find it again under a large ρ.
            b_peak, peak = (
                float(np.abs(v).max()) for v in (self._task.share.measurements, residual)
            )
            if self.rho * peak > self._first_rho * b_peak:
                self.rho = self._first_rho * max(1.0, b_peak / peak)
        self._misfit = residual + self.dual / self.rho

    def next_inner(self) -> list[Any] | None:
        """At the root: [φ, momentum] for the next inner iteration, or None if the loop is over."""
        if self._is_minimised:
            return None
        momentum = self._streak / (self._streak + 3) if self._coasts else 0.0
        self._velocity = momentum * self._velocity
        self._misfit = self._misfit - self._velocity
        return [self._misfit, momentum]

    def end_inner(self, step: float, direction: Array, squares: float, agreement: float) -> None:
        """At the root: take in the step τ, and the sums of what `OwnBlock.minimise` returned."""
        self._velocity = self._velocity + step * direction
        self._misfit = self._misfit - step * direction
        # Momentum is dropped when the whole move went against the blocks' own directions.
        self._streak = self._streak + 1 if agreement + step * squares >= 0 else 0
        residual = float(np.linalg.norm(self._misfit - self.dual / self.rho))
        unit = 1 / (self.rho * self._audit.column_size)  # a change in φ that moves aⱼᵀλ by 1
        enough = max(_INNER_ACCURACY * residual, _DUAL_SLACK * self._task.job.tolerance * unit)
        self._is_minimised = not math.sqrt(squares) > min(enough, _DUAL_SLACK * unit)
        self._is_minimised |= self.iteration >= self._limit

    def report(self, x: Array) -> None:
        audit = self._audit
        self._task.host.report(
            self.iteration, x, residual=audit.residual, gap=abs(audit.gap), outer=self.outer
        )

    async def update(self, x: Array) -> Answer | None:
        """λ ← λ + ρ (b − Ax) = ρ φ, then ρ ← c ρ. Returns the answer if the run is over."""
        network, before = self._task.network, self._audit
        residual = self._misfit - self.dual / self.rho
        self.dual = await network.untyped.broadcast(self.rho * self._misfit)
        self.outer += 1
        audit = self._audit = await self._auditor.check(x, self.dual)
        has_diverged = not math.isfinite(audit.residual + audit.correlation)
        if audit.status or has_diverged or self.iteration >= self._limit:
            why_not = "It diverged." if has_diverged else f"It reached {self._limit} iterations."
            details = {"outer_iterations": self.outer, "rho": self.rho}
            return audit.answer(x, self.dual, self.iteration, details, why_not)
        # A larger ρ slows the inner loop, so it grows only while feasibility is what lags.
        lags = audit.residual > _GOOD_PROGRESS * before.residual
        if self._task.job.rho is None and lags and audit.relative_residual > audit.gap:
            self.rho = min(_RHO_GROWTH * self.rho, _MOST_GROWTH * self._first_rho)
        self._misfit = residual + self.dual / self.rho
        self._streak, self._is_minimised = 0, False
        return None
