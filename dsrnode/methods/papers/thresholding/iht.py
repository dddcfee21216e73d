"""What both forms of iterative hard thresholding share: the step size and the stopping test.

Both iterate x ← T_K(x + α Aᵀr), where r = b − Ax, α is the step size, and T_K keeps the K entries
of largest magnitude. An iteration tries one such point, and judges it by a few sums over the
nodes' rows. The move d is the new x less the old, and the correlations are Aᵀr.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsrnode.data.share import Share
from dsrnode.link.codec import MalformedError
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.task import Answer, Checkpoint, Task
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.job import Job

# Relative to ‖b‖, what double precision leaves of a residual. The status `stationary` rests on it,
# as it takes the place of a smaller tolerance.
_ROUNDING = 1e-14

# No status but `stopped` rests on these.
_DEFAULT_ITERATIONS = 2000  # far more than the papers' problems need
_DIVERGED = 1e12  # ‖r‖² over ‖b‖²: far above any passing rise, and far below overflow
_BACKTRACKING = 0.5  # what is left of α, at most, after a move that was undone

PRODUCTS_PER_TRIAL = 3  # with the node's block, in `local_sums`


class TrialSums(NamedTuple):
    """Sums over rows, for a point x that was reached by the move d."""

    residual_squares: float  # ‖r‖²
    image_squares: float  # ‖Ad‖²
    decrease: float  # ‖r + Ad‖² − ‖r‖², by how much the move lowered ‖r‖²
    measurement_squares: float  # ‖b‖²

    def has_diverged(self) -> bool:
        return not self.residual_squares <= _DIVERGED * self.measurement_squares

    def is_exact(self, tolerance: float) -> bool:
        """‖r‖ ≤ tolerance ‖b‖: no x can do noticeably better."""
        return self.residual_squares <= tolerance**2 * self.measurement_squares

    def has_settled(self, tolerance: float) -> bool:
        """‖Ad‖ ≤ tolerance ‖b‖: thresholding has found no better support."""
        return self.image_squares <= max(tolerance, _ROUNDING) ** 2 * self.measurement_squares

    def is_flat(self, correlations: Array, column_squares: Array, tolerance: float) -> bool:
        """|aᵀr| ≤ tolerance ‖a‖ ‖r‖ for each column a of the support, whatever its units."""
        allowed = max(
            tolerance * math.sqrt(self.residual_squares),
            _ROUNDING * math.sqrt(self.measurement_squares),
        )
        return bool((np.abs(correlations) <= allowed * np.sqrt(column_squares)).all())


def local_sums(share: Share, x: Array, move: Array) -> tuple[TrialSums, Array]:
    """One node's terms of the sums, and of the correlations."""
    b = share.measurements
    with np.errstate(all="ignore"):  # a step that is far too long overflows
        residual, image = b - share.matrix.apply(x), share.matrix.apply(move)
        sums = TrialSums(
            residual_squares=float(residual @ residual),
            image_squares=float(image @ image),
            # Not a difference of squared norms, which rounding would swamp near the end.
            decrease=float(image @ (2 * residual + image)),
            measurement_squares=float(b @ b),
        )
        return sums, share.matrix.adjoint(residual)


def local_column_squares(share: Share, support: Indices) -> Array:
    """One node's terms of ‖a‖², for each column a of the support."""
    if not len(support):
        return np.empty(0)
    return share.matrix.columns(support).squares()


@dataclass
class Step:
    """α: the user's, or else ‖d‖² / ‖Ad‖² of the last move d (Barzilai and Borwein's step).

    That follows the curvature among sparse vectors, which is far below the largest eigenvalue of
    AᵀA that a safe fixed step must respect. A move that raises ‖r‖ is undone, and α shortened.
    """

    size: float
    is_fixed: bool

    @classmethod
    def of(cls, job: Job) -> Step:
        return cls(job.step or 1.0, is_fixed=job.step is not None)

    def estimate(self, move: Array, sums: TrialSums) -> None:
        if not self.is_fixed and sums.image_squares > 0:
            self.size = float(move @ move) / sums.image_squares

    def accepts(self, move: Array, sums: TrialSums) -> bool:
        """Whether to keep the move. Also sets the size of the next."""
        if self.is_fixed:
            return True
        tried = self.size
        self.estimate(move, sums)
        if sums.decrease >= 0 or sums.has_settled(_ROUNDING):
            return True
        self.size = min(_BACKTRACKING * tried, self.size)
        return False


def iteration_limit(job: Job) -> int:
    return job.max_iterations or _DEFAULT_ITERATIONS


def save(task: Task, iteration: int, x: Array, step_size: float) -> None:
    task.host.save(iteration, {"x": x, "step": step_size})


def read_checkpoint(task: Task, saved: Checkpoint) -> tuple[Array, float]:
    """The x and α that `save` kept, which may have come from another node."""
    match saved.state:
        case {"x": np.ndarray() as x, "step": float(step_size) | int(step_size)}:
            return expect_reals(x, task.columns), step_size
    raise MalformedError("a checkpoint without x and a step size")


def diverged(x: Array, iteration: int, step: Step) -> Answer:
    reason = "The numbers left the range of double precision. Scale A and b nearer to 1."
    if step.is_fixed:
        reason = "The iterates diverged. Lower --step, or leave it out."
    return Answer(x, "stopped", iteration, reason)


def out_of_iterations(x: Array, iteration: int, step: Step) -> Answer:
    remedy = "Raise --max-iterations" + (", or leave --step out." if step.is_fixed else ".")
    return Answer(x, "stopped", iteration, f"No fixed point after {iteration} iterations. {remedy}")
