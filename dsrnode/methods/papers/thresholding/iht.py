"""What both forms of iterative hard thresholding share: the step size and the stopping test.

Both iterate x ← T_K(x + α Aᵀr), with r = b − Ax. An iteration tries one such point, and judges it
by a few sums over the nodes' rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsrnode.data.share import Share
from dsrnode.methods.task import Answer
from dsrnode.problems.arrays import Array, Indices

DEFAULT_ITERATIONS = 2000
ROUNDING = 1e-14  # relative to ‖b‖, what double precision leaves of a residual
_DIVERGED = 1e12  # times the misfit of x = 0


class Fit(NamedTuple):
    """Sums over rows for a point x that was reached by the move d."""

    misfit: float  # ‖r‖²
    curvature: float  # ‖Ad‖²
    gain: float  # ‖r + Ad‖² − ‖r‖², by how much the move lowered the misfit
    energy: float  # ‖b‖²

    def has_diverged(self) -> bool:
        return not self.misfit <= _DIVERGED * self.energy

    def is_exact(self, tolerance: float) -> bool:
        """‖r‖ ≤ tolerance ‖b‖: no x can do noticeably better."""
        return self.misfit <= tolerance**2 * self.energy

    def has_settled(self, tolerance: float) -> bool:
        """‖Ad‖ ≤ tolerance ‖b‖: thresholding has found no better support."""
        return self.curvature <= max(tolerance, ROUNDING) ** 2 * self.energy

    def is_flat(self, slopes: Array, column_squares: Array, tolerance: float) -> bool:
        """|aᵀr| ≤ tolerance ‖a‖ ‖r‖ for each column a of the support, whatever its units."""
        allowed = max(tolerance * math.sqrt(self.misfit), ROUNDING * math.sqrt(self.energy))
        return bool((np.abs(slopes) <= allowed * np.sqrt(column_squares)).all())


def local_fit(share: Share, x: Array, move: Array) -> tuple[Array, Array]:
    """One node's terms of the `Fit` and of Aᵀr."""
    b = share.measurements
    with np.errstate(all="ignore"):  # a step that is far too long overflows
        residual, image = b - share.matrix.apply(x), share.matrix.apply(move)
        # The gain is not a difference of misfits, which rounding would swamp near the end.
        gain = image @ (2 * residual + image)
        terms = [residual @ residual, image @ image, gain, b @ b]
        return np.array(terms), share.matrix.adjoint(residual)


def local_column_squares(share: Share, support: Indices) -> Array:
    """One node's terms of ‖a‖², for each column a of the support."""
    if not len(support):
        return np.empty(0)
    return share.matrix.columns(support).squares()


@dataclass
class Step:
    """α: the user's, or else ‖d‖² / ‖Ad‖² of the last move d (Barzilai and Borwein's step).

    That follows the curvature among sparse vectors, which is far below the λmax(AᵀA) that a safe
    fixed step must respect. A move that raises the misfit is undone, and α at least halved.
    """

    size: float
    is_fixed: bool

    def measure(self, move: Array, fit: Fit) -> None:
        if not self.is_fixed and fit.curvature > 0:
            self.size = float(move @ move) / fit.curvature

    def accepts(self, move: Array, fit: Fit) -> bool:
        """Whether to keep the move. Also sets the size of the next."""
        if self.is_fixed:
            return True
        tried = self.size
        self.measure(move, fit)
        if fit.gain >= 0 or fit.has_settled(ROUNDING):
            return True
        self.size = min(tried / 2, self.size)
        return False


def diverged(x: Array, iteration: int, step: Step) -> Answer:
    reason = "The numbers left the range of double precision. Scale A and b nearer to 1."
    if step.is_fixed:
        reason = "The iterates diverged. Lower --step, or leave it out."
    return Answer(x, "stopped", iteration, reason)


def out_of_iterations(x: Array, iteration: int, step: Step) -> Answer:
    remedy = "Raise --max-iterations" + (", or leave --step out." if step.is_fixed else ".")
    return Answer(x, "stopped", iteration, f"No fixed point after {iteration} iterations. {remedy}")
