"""The method of multipliers with columns split: what `dqa` and `gauss-seidel` share.

    λ ← 0
    repeat: x ← argmin ½‖φ‖² + ‖x‖₁ / ρ,  where φ = b − Ax + λ/ρ         the inner loop
            λ ← λ + ρ (b − Ax), which is ρ φ
            stop if the audit of x and λ proves a status
            ρ ← c ρ, if the residual fell too little

λ is the dual vector, ρ weighs the residual and c is its growth. φ is the shifted residual, and the
inner objective is the augmented Lagrangian (7), over ρ and less a constant. The two methods differ
in how the nodes take turns at it. Both add momentum: before an inner iteration, x moves on by a
share of its last change.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsrnode.collectives.aggregate import Latest, Sum, Term
from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.papers.columns.audit import Audit, Auditor
from dsrnode.methods.papers.columns.block_lasso import BlockLasso
from dsrnode.methods.papers.columns.row_vectors import broadcast_dual
from dsrnode.methods.task import Answer, Checkpoint, Task
from dsrnode.problems.arrays import Array

# No status rests on any of these, since the audit has the last word. A poor one costs iterations.
_DEFAULT_ITERATIONS = 20_000  # an answer with as many nonzeros as rows can take thousands
_FIRST_RHO = 25.0  # over ‖Aᵀb‖∞; at 1 or less, x would stay zero
_RHO_GROWTH = 2.0  # c; a larger ρ slows the inner loop, so it grows gently
_MOST_GROWTH = 1e18  # in all; past this, ‖x‖₁ / ρ is lost in rounding
_GOOD_PROGRESS = 0.25  # ρ stays while each outer iteration shrinks the residual this much
_INNER_ACCURACY = 0.3  # of the residual: the update of λ needs no more
_DUAL_SLACK = 0.1  # about how far an inner loop may leave |aⱼᵀλ| above 1


class InnerStart(Message, frozen=True):
    """Before an inner iteration of `dqa`: the network's residual, shifted by the multipliers, and
    the momentum.
    """

    shifted_residual: Array
    momentum: float


class BlockDirection(Term, frozen=True):
    """In each iteration of `dqa`: the change in A_p x_p that the node proposes, its squared norm,
    and its inner product with the last change. With few columns in use, it shows their span.
    """

    direction: Sum[Array]  # d_p = A_p (y_p − x_p)
    squares: Sum[float]  # ‖d_p‖²
    agreement: Sum[float]  # d_pᵀ times the change in A_p x_p that momentum made


class SavedMultipliers(Latest, frozen=True):
    """When `gauss-seidel` resumes: the node's last saved iteration counts, ρ and multipliers."""

    outer_iterations: int
    rho: float
    dual: Array


class OwnBlock:
    """This node's block x_p and its latest minimiser y_p. Only A_p x_p matters to the others."""

    def __init__(self, task: Task, sizes: Array, start: Array | None = None) -> None:
        self._task = task
        self._lasso = BlockLasso(task.share.matrix, sizes, start)
        self._lead: Array = np.zeros(task.rows)  # A_p (x_p − y_p)
        self._velocity: Array = np.zeros(task.rows)  # the last change in A_p x_p
        self._direction: Array = np.zeros(task.rows)  # d_p

    @property
    def y(self) -> Array:
        return self._lasso.y

    async def minimise(
        self, shifted_residual: Array, momentum: float, rho: float
    ) -> BlockDirection:
        """Apply the momentum, then (9): y_p ← argmin ½‖A_p y − (φ + A_p x_p)‖² + ‖y‖₁ / ρ."""
        self._velocity = momentum * self._velocity
        lead, lasso = self._lead + self._velocity, self._lasso
        residual = expect_reals(shifted_residual, self._task.rows) + lead  # of (9), at the old y_p
        change = await self._task.host.compute(lasso.work, lasso.minimise, residual, 1 / rho)
        direction = self._direction = change - lead
        return BlockDirection(
            direction=direction,
            squares=float(direction @ direction),
            agreement=float(direction @ self._velocity),
        )

    def move(self, step: float) -> None:
        """(8): x_p ← x_p + τ (y_p − x_p)."""
        assert 0 <= step <= 1
        self._velocity = self._velocity + step * self._direction
        self._lead = (step - 1) * self._direction


class Multipliers:
    """The outer loop. All nodes hold λ and ρ; only the root follows φ and ends inner loops."""

    def __init__(self, task: Task, auditor: Auditor, audit: Audit, has_momentum: bool) -> None:
        """`audit` is that of x = 0 and λ = b."""
        self.iteration = 0  # inner ones, in all
        self._first_rho = _FIRST_RHO / audit.correlation
        self.rho = task.job.rho or self._first_rho
        self._task, self._auditor, self._audit = task, auditor, audit
        self._has_momentum = has_momentum
        self._limit = task.job.max_iterations or _DEFAULT_ITERATIONS
        self._outer_iterations = 0
        self._dual: Array = np.zeros(task.rows)
        self._shifted_residual = task.share.measurements
        self._velocity: Array = np.zeros(task.rows)  # the last change in Ax
        self._streak = 0  # inner iterations since momentum was last dropped
        self._is_minimised = False

    # The inner loop, at the root

    def next_inner(self) -> InnerStart | None:
        """What the next inner iteration starts from, or None if the loop is over."""
        assert self._task.network.is_root
        if self._is_minimised:
            return None
        # Nesterov's (k − 1)/(k + 2), for k = streak + 1
        momentum = self._streak / (self._streak + 3) if self._has_momentum else 0.0
        self._velocity = momentum * self._velocity
        self._shifted_residual = self._shifted_residual - self._velocity
        return InnerStart(self._shifted_residual, momentum)

    def end_inner(self, step: float, total: BlockDirection) -> None:
        """Take in that every block moved by the step τ, and see whether (7) is minimised."""
        assert self._task.network.is_root
        change = step * total.direction
        self._velocity = self._velocity + change
        self._shifted_residual = self._shifted_residual - change
        # Momentum is dropped when the whole move went against the blocks' own directions.
        self._streak = self._streak + 1 if total.agreement + step * total.squares >= 0 else 0
        residual = float(np.linalg.norm(self._residual()))
        unit = 1 / (self.rho * self._audit.column_size)  # a change in φ that moves aⱼᵀλ by 1
        enough = max(_INNER_ACCURACY * residual, _DUAL_SLACK * self._task.job.tolerance * unit)
        is_moving = math.sqrt(total.squares) > min(enough, _DUAL_SLACK * unit)
        self._is_minimised = not is_moving or self.iteration >= self._limit

    # The outer loop, at every node

    async def update(self, x: Array) -> Answer | None:
        """λ ← ρ φ, the audit, and ρ ← c ρ. Returns the answer if the run is over."""
        before, residual = self._audit, self._residual()
        self._dual = await broadcast_dual(self._task, self.rho * self._shifted_residual)
        self._outer_iterations += 1
        audit = self._audit = await self._auditor.check(x, self._dual)
        has_diverged = not math.isfinite(audit.residual + audit.correlation)
        if audit.status or has_diverged or self.iteration >= self._limit:
            why_not = "It diverged." if has_diverged else f"It reached {self._limit} iterations."
            details = {"outer_iterations": self._outer_iterations, "rho": self.rho}
            return audit.answer(x, self._dual, self.iteration, details, why_not)
        # A larger ρ slows the inner loop, so it grows only while feasibility is what lags.
        is_slow = audit.residual > _GOOD_PROGRESS * before.residual
        if self._task.job.rho is None and is_slow and audit.lacks_feasibility:
            self.rho = min(_RHO_GROWTH * self.rho, _MOST_GROWTH * self._first_rho)
        self._shifted_residual = residual + self._dual / self.rho
        self._streak, self._is_minimised = 0, False
        return None

    def report(self, x: Array) -> None:
        audit, outer = self._audit, self._outer_iterations
        self._task.host.report(
            self.iteration, x, residual=audit.residual, gap=audit.gap, outer=outer
        )

    def _residual(self) -> Array:
        """b − Ax. Only the root's is up to date."""
        return self._shifted_residual - self._dual / self.rho

    # Checkpoints

    def state(self) -> list[Any]:
        """In the form that checkpoint files have."""
        return [self._outer_iterations, self.rho, self._dual]

    async def latest_saved(self, own: Checkpoint | None) -> SavedMultipliers:
        """The most advanced of any node. One without a checkpoint offers those of a new run."""
        outer_iterations, rho, dual = own.state["multipliers"] if own else self.state()
        term = SavedMultipliers(own.iteration if own else 0, outer_iterations, rho, dual)
        return await self._task.network.reduce(term)

    def restore(self, saved: SavedMultipliers, residual: Array) -> None:
        """Go on from any λ and ρ, and the x that leaves this residual."""
        self.iteration, self._outer_iterations = saved.iteration, saved.outer_iterations
        self.rho, self._dual = saved.rho, expect_reals(saved.dual, self._task.rows)
        if self._task.job.rho is None:
            # A node that lost its block would take very long to find it again under a large ρ.
            b_peak = float(np.abs(self._task.share.measurements).max())
            residual_peak = float(np.abs(residual).max())
            if self.rho * residual_peak > self._first_rho * b_peak:
                self.rho = self._first_rho * max(1.0, b_peak / residual_peak)
        self._shifted_residual = residual + self._dual / self.rho
