"""From the sums over all nodes to the objective, the duality gap and any objection.

With the penalty φ, weights w, a residual r and a dual vector y whose correlations are c = Aᴴy:

    lasso  objective  ½‖r‖² + λ Σ w φ(x) + ½ ridge ‖x‖²
           bound      Re⟨b, y⟩ − ½‖y‖²               if φ is a norm, and c keeps the bounds λw
                      Re⟨b, y⟩ − ½‖y‖² − conjugate   with a ridge, or if φ is no norm
    bpdn   objective  Σ w φ(x), if ‖r‖ ≤ σ
           bound      Re⟨b, y⟩ − σ‖y‖                if c keeps the bounds w;  bp has σ = 0

The objective comes from forward products. In the bound, Re⟨b, y⟩ is Re⟨r, y⟩ + Re⟨x, c⟩, which
cancels less. That holds only if ⟨Ax, y⟩ = ⟨x, Aᴴy⟩, so any difference is added to the gap.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from dsrnode.problems.arrays import EPSILON
from dsrnode.problems.job import Job
from dsrnode.verification.claims import Finding
from dsrnode.verification.evidence import PRODUCT_ERROR, ColumnPeaks, ColumnSums, RowSums
from dsrnode.verification.other_losses import LossSums, has_best_intercepts

# Verdicts rest on both of these.
# Of ‖b‖: the least residual that double precision can be relied on to reach.
_LEAST_RESIDUAL = 4e-14
# Methods differ in how they measure a flat gradient, by a small factor times the tolerance.
_STATIONARY_MARGIN = 10


@dataclass(frozen=True)
class Evidence:
    """All that is known of one solution."""

    job: Job
    lambda_: float  # the ridge included
    intercept: complex  # under --joint, the norm of them all
    precision: float  # of the least exact node's products
    rows: RowSums
    columns: ColumnSums
    peaks: ColumnPeaks
    loss: LossSums | None = None  # for the lasso with another loss

    @property
    def residual(self) -> float:
        return math.sqrt(2 * self.rows.loss)

    @property
    def noise(self) -> float:
        """The part of a residual that may be due to the last bits of b and of the intercept."""
        constant = abs(self.intercept) * math.sqrt(self.rows.rows)
        return 4 * self.precision * (math.sqrt(self.rows.uncentred_squares) + constant)

    @property
    def allowed_residual(self) -> float:
        size = math.sqrt(self.rows.start_squares)
        return (self.job.sigma or self.job.tolerance * size) + _LEAST_RESIDUAL * size + self.noise

    @property
    def adjoint_mismatch(self) -> float:
        """How much more ⟨Ax, y⟩ and ⟨x, Aᴴy⟩ differ than rounding explains."""
        size = math.sqrt(self.rows.image_squares * self.rows.dual_squares)
        rounding = PRODUCT_ERROR * self.precision * (size + self.columns.product_size)
        rounding += self.columns.product_error
        return max(abs(self.rows.image_dual - self.columns.x_correlations) - rounding, 0.0)


def judge(status: str, evidence: Evidence, has_dual: bool) -> Finding:
    """Each test is written so that NaN fails it."""
    job = evidence.job
    gap: float | None
    if job.problem == "ksparse":
        objective, gap, scale = evidence.rows.loss, None, 0.0
    elif evidence.loss:
        objective, gap, scale = _with_other_loss(evidence, evidence.loss)
    else:
        objective, gap, scale = (_lasso if job.problem == "lasso" else _constrained)(evidence)
    objection = ""
    if status == "optimal":
        objection = _breach(evidence) or _lack_of_proof(evidence, gap, objective, scale)
    elif status == "stationary":
        gap, objection = None, _breach(evidence) or _lack_of_rest(evidence)
    elif status == "infeasible":
        gap, scale = None, 1 / (math.sqrt(evidence.rows.dual_squares) or 1.0)
        objection = _lack_of_obstacle(evidence, scale) if has_dual else ""
    return Finding(
        objection=objection,
        objective=objective,
        residual=None if job.loss else evidence.residual,
        gap=gap if gap is not None and math.isfinite(gap) else None,
        nonzeros=evidence.columns.nonzeros,
        intercept=evidence.intercept,
        dual_scale=scale,
    )


def _lasso(evidence: Evidence) -> tuple[float, float, float]:
    """The objective, the relative gap, and the factor that makes y feasible."""
    rows, columns = evidence.rows, evidence.columns
    lambda_ = evidence.lambda_ * evidence.job.l1_ratio
    ridge = evidence.lambda_ * (1 - evidence.job.l1_ratio)
    objective = rows.loss + lambda_ * columns.penalty + ridge * columns.squares / 2
    scale = 1 / max(evidence.peaks.ratio, 1.0)
    bound = scale * (rows.residual_dual + columns.x_correlations) - scale**2 * rows.dual_squares / 2
    bound -= columns.conjugate  # at y itself, which is no less than at y scaled down
    gap = abs(objective - bound) + scale * (columns.forgiven + evidence.adjoint_mismatch)
    if not gap < objective:  # y = 0 proves as much
        gap, scale = objective, 0.0
    if not objective:
        return 0.0, 0.0, 0.0
    # An exact fit at λ = 0 has the objective 0, to which no gap can be relative.
    gap /= max(objective, EPSILON * rows.start_squares)
    if math.sqrt(2 * objective) <= evidence.noise:
        gap = min(gap, math.sqrt(2 * objective / rows.start_squares) if rows.start_squares else 0.0)
    return objective, max(gap, EPSILON), scale


def _with_other_loss(evidence: Evidence, loss: LossSums) -> tuple[float, float, float]:
    """The gap is relative to the objective's height above the least value of the loss."""
    job, rows, columns = evidence.job, evidence.rows, evidence.columns
    penalty = job.l1_ratio * columns.penalty + (1 - job.l1_ratio) * columns.squares / 2
    height = rows.loss + evidence.lambda_ * penalty
    scale = has_best_intercepts(job, rows, loss) / max(evidence.peaks.ratio, 1.0)
    gap = abs(height - scale * (rows.loss + columns.x_correlations) + columns.conjugate)
    gap += scale * (columns.forgiven + evidence.adjoint_mismatch + abs(loss.intercept_dual))
    if not gap < height:  # y = 0 proves as much
        gap, scale = height, 0.0
    gap /= max(height, EPSILON * loss.start) or 1.0
    return height + loss.least, max(gap, EPSILON), scale


def _constrained(evidence: Evidence) -> tuple[float, float, float]:
    rows, columns = evidence.rows, evidence.columns
    objective = columns.penalty
    if not objective and evidence.residual <= evidence.allowed_residual:
        return 0.0, 0.0, 0.0
    scale = 1 / evidence.peaks.ratio if evidence.peaks.ratio else 0.0
    margin = (evidence.job.sigma or 0.0) * math.sqrt(rows.dual_squares)
    bound = scale * (rows.residual_dual + columns.x_correlations - margin)
    gap = abs(objective - bound) + scale * (columns.forgiven + evidence.adjoint_mismatch)
    return objective, max(gap / max(objective, bound), EPSILON) if objective else 1.0, scale


def _breach(evidence: Evidence) -> str:
    """Which constraint of the problem x breaks."""
    job, columns = evidence.job, evidence.columns
    if not math.isfinite(evidence.rows.loss + columns.squares):
        return "x, or its product with A, is not finite"
    if columns.ruled_out:
        return "x has negative entries" if job.nonnegative else "x has entries that are ruled out"
    if job.problem == "ksparse" and columns.nonzeros > (job.sparsity or 0):
        return f"x has {columns.nonzeros} nonzeros, and {job.sparsity} are allowed"
    if job.problem in ("bp", "bpdn") and not evidence.residual <= evidence.allowed_residual:
        return (
            f"the residual is {evidence.residual:.6g}, "
            f"and at most {evidence.allowed_residual:.6g} is allowed"
        )
    return ""


def _lack_of_proof(evidence: Evidence, gap: float | None, objective: float, scale: float) -> str:
    tolerance = evidence.job.tolerance
    if gap is None:
        return f"{evidence.job.problem} has no proof of optimality"
    if gap <= tolerance:
        return ""
    if evidence.loss and not has_best_intercepts(evidence.job, evidence.rows, evidence.loss):
        return "an intercept is not the best one for this x"
    objective -= evidence.loss.least if evidence.loss else 0.0
    if scale * evidence.adjoint_mismatch > gap * objective / 4:
        return (
            f"⟨Ax, y⟩ is {evidence.rows.image_dual:.8g} but ⟨x, Aᴴy⟩ is "
            f"{evidence.columns.x_correlations:.8g}, so an operator's rmatvec is not its adjoint"
        )
    if evidence.noise**2 > gap * objective:
        return (
            f"the gap is {gap:.2g}, because the intercept is too large to be written exactly "
            "enough; subtract a round number from the columns that lie far from zero"
        )
    return f"the gap is {gap:.2g}, above the tolerance of {tolerance:g}"


def _lack_of_rest(evidence: Evidence) -> str:
    """ksparse's x must be the best fit on its support. Other stopping tests are a method's own."""
    job, rows = evidence.job, evidence.rows
    if job.problem != "ksparse":
        return ""
    slope = evidence.peaks.slope
    if job.intercept and job.loss:
        slope = max(slope, abs(rows.dual_sum) / math.sqrt(rows.rows))
    flat = max(_STATIONARY_MARGIN * job.tolerance, _LEAST_RESIDUAL) * math.sqrt(rows.start_squares)
    return "" if slope <= flat + evidence.noise else "x is not the best fit on its own support"


def _lack_of_obstacle(evidence: Evidence, scale: float) -> str:
    """If y is orthogonal to every column, no x has a residual below its part along y."""
    least = scale * evidence.rows.residual_dual
    if evidence.peaks.alignment <= 1 and least > (evidence.job.sigma or 0.0):
        return ""
    return "nothing shows that the constraint cannot be met"
