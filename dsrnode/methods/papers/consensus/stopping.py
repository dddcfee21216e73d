"""When the methods that keep copies of x may stop, and with what status. It takes two rounds.

x ← the mean of the copies, with 0 wherever they differ in sign
y ← each node's multipliers of its own rows, from its last local problem
optimal     if the duality gap of x and y is within the tolerance, and for `bp` the residual too
infeasible  if, for `bp`, the way that y has drifted proves that no x meets all the equations
stationary  if λ = 0 and Aᵀ(b − Ax) vanishes
"""

from __future__ import annotations

import math

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Message, Record
from dsrnode.link.shapes import expect_array, expect_reals
from dsrnode.methods.duality import ORTHOGONAL, ColumnSums, RowSums, certify
from dsrnode.methods.papers.consensus.projection import Projector
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.problem import Problem

# The status `infeasible` rests on this: any solution would be so many times larger than expected.
_ABSURD = 1e8

# These decide only when the test is made, or the method gives up.
_DEFAULT_ITERATIONS = 20_000  # an answer with as many nonzeros as rows can take thousands
_FIRST_FORCED_TEST = 300  # iterations, then at each doubling: inconsistent copies never settle
_TIGHTENING = 0.5  # of what counts as settled, after a test that failed, so that tests stay rare
_PRODUCTS = 4  # with the node's block in one test, at most


class CopySums(Term, frozen=True):
    """For the stopping test: the node's copy of x, and the sign of each of its entries."""

    x: Sum[Array]
    signs: Sum[Array]


class MeanCopy(Message, frozen=True):
    """For the stopping test: the mean of the copies, which is the answer if the test passes."""

    x: Array


class Direction(Record, frozen=True):
    """What is summed of a vector v that has an entry for each row."""

    measurement_product: float  # bᵀv
    squares: float  # ‖v‖²
    correlations: Array  # Aᵀv


class CopyEvidence(Term, frozen=True):
    """For the stopping test: A_pᵀy for the node's multipliers y, and inner products of b_p, y and
    its residual. For `bp`, the same for the change in y and for the part of b_p that its own rows
    cannot reach. For λ = 0, A_pᵀb_p and A_pᵀ times the residual.
    """

    rows: Sum[RowSums]
    correlations: Sum[Array]
    directions: Sum[list[Direction]]


class CopyFindings(Message, frozen=True):
    """The outcome of the stopping test: a status, the duality gap, and a factor for y."""

    status: str  # empty while nothing is proved
    gap: float | None = None
    dual_scale: float | None = None  # y times this is feasible


class StoppingTest:
    """One node's part. All nodes must call `apply` with the same iteration and `is_settled`."""

    def __init__(self, task: Task, projector: Projector, typical_norm: float) -> None:
        """`typical_norm` is the ‖x‖ that the sizes of A and b suggest."""
        job = task.job
        self.iteration_limit = job.max_iterations or _DEFAULT_ITERATIONS
        self._task, self._projector, self._typical_norm = task, projector, typical_norm
        self._problem = Problem(
            job.problem, np.ones(task.columns), job.tolerance, lambda_=job.lambda_for(task.rows)
        )
        self._settled_within = job.tolerance * typical_norm
        self._forced_at = _FIRST_FORCED_TEST
        self._last_dual = projector.dual()

    def is_settled(self, *distances: float) -> bool:
        """Whether copies that differ and move by these distances are worth a test."""
        return max(distances) <= self._settled_within

    async def apply(self, iteration: int, copy: Array, is_settled: bool) -> Answer | None:
        """The answer of the whole network, or None if the method must go on."""
        task = self._task
        is_last = iteration >= self.iteration_limit
        if not (is_settled or is_last or iteration >= self._forced_at):
            return None
        if iteration >= self._forced_at:
            self._forced_at *= 2

        x = await self._mean(copy, is_cut_short=is_last and not is_settled)
        dual = self._projector.dual()
        drift, self._last_dual = dual - self._last_dual, dual
        work = _PRODUCTS * task.share.matrix.work
        own = await task.host.compute(work, self._evidence, x, dual, drift)
        found = await task.network.decide(own, lambda total: self._judge(x, total), CopyFindings)

        if found.status == "optimal":
            if found.dual_scale is None:
                raise MalformedError("an optimal status without its certificate")
            return Answer(x, "optimal", iteration, gap=found.gap, dual=found.dual_scale * dual)
        if found.status == "infeasible":
            reason = "No x meets Ax = b. For noisy data, use --problem lasso or bpdn."
            return Answer(x, "infeasible", iteration, reason)
        if found.status == "stationary":
            return Answer(x, "stationary", iteration)
        if is_last:
            reason = (
                f"It reached the limit of {self.iteration_limit} iterations. Raise "
                "--max-iterations or --tolerance, or use --method auto, which copes better with "
                "hard or noisy data."
            )
            return Answer(x, "stopped", iteration, reason)
        if is_settled:
            self._settled_within *= _TIGHTENING
        return None

    async def _mean(self, copy: Array, is_cut_short: bool) -> Array:
        network = self._task.network

        def choose(total: CopySums) -> MeanCopy:
            # An entry on whose sign the copies differ is no larger than their disagreement.
            is_agreed = np.abs(expect_array(total.signs, copy.shape, "i")) == network.size
            mean = expect_reals(total.x, len(copy)) / network.size
            return MeanCopy(np.where(is_cut_short | is_agreed, mean, 0.0))

        own = CopySums(copy, np.sign(copy).astype(np.int16))
        return expect_reals((await network.decide(own, choose, MeanCopy)).x, len(copy))

    def _evidence(self, x: Array, y: Array, drift: Array) -> CopyEvidence:
        """This node's terms of the sums that `_judge` needs."""
        matrix, b = self._task.share.matrix, self._task.share.measurements
        r = b - matrix.apply(x)
        vectors = []
        if self._problem.kind == "bp":
            vectors = [drift, self._projector.equations.unreachable]
        elif not self._problem.lambda_:
            y, vectors = r, [b]
        rows = RowSums(
            measurement_squares=inner(b, b),
            loss=inner(r, r) / 2,
            residual_dual=inner(r, y),
            dual_squares=inner(y, y),
        )
        directions = [Direction(inner(b, v), inner(v, v), matrix.adjoint(v)) for v in vectors]
        return CopyEvidence(rows, matrix.adjoint(y), directions)

    def _judge(self, x: Array, total: CopyEvidence) -> CopyFindings:
        problem, rows, tolerance = self._problem, total.rows, self._problem.tolerance
        correlations = expect_reals(total.correlations, len(x))
        for direction in total.directions:
            expect_reals(direction.correlations, len(x))
        l1_norm, largest = float(np.abs(x).sum()), float(np.abs(correlations).max())
        if problem.kind == "lasso" and not problem.lambda_:
            # In least squares no dual vector is strictly feasible, so test Aᵀr against Aᵀb.
            (of_b,) = total.directions
            is_flat = largest <= tolerance * np.abs(of_b.correlations).max()
            return CopyFindings("stationary" if is_flat else "")
        if problem.kind == "bp" and not rows.residual <= tolerance * rows.measurement_norm:
            is_infeasible = any(self._refutes(v, rows, l1_norm) for v in total.directions)
            return CopyFindings("infeasible" if is_infeasible else "")
        columns = ColumnSums(penalty=l1_norm, x_correlations=inner(x, correlations))
        _, gap, dual_scale = certify(problem, rows, columns, largest / (problem.lambda_ or 1.0))
        return CopyFindings("optimal" if gap <= tolerance else "", gap, dual_scale)

    def _refutes(self, v: Direction, rows: RowSums, l1_norm: float) -> bool:
        """Any solution has ‖x‖₁ ≥ bᵀv / ‖Aᵀv‖∞. Whether this v makes that bound absurd."""
        least_cosine = max(self._problem.tolerance, ORTHOGONAL)
        rounding = least_cosine * math.sqrt(rows.measurement_squares * v.squares)
        absurd = _ABSURD * max(l1_norm, self._typical_norm) * float(np.abs(v.correlations).max())
        return v.measurement_product > rounding and v.measurement_product > absurd
