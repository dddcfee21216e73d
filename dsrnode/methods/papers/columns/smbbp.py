"""SMBBP: Algorithm 1 of "Distributed Algorithms for Sparse Reconstruction".

A subgradient method on the dual shows which columns matter. Those columns, and no others, move to
the root of the tree, which is the paper's central processor and solves the smaller problem.

    λ ← 0
    for k = 1, 2, …:  xⱼ ← R sign(aⱼᵀλ) if |aⱼᵀλ| ≥ 1, or else 0      at the node with column aⱼ
                      λ ← λ − α_k (Σ_p A_p x_p − b)                    at the root
    Ω ← {j : |aⱼᵀλ| > 1 − ξ}
    repeat: move the new columns of Ω to the root, which solves basis pursuit on Ω (Procedure 1)
            stop if the audit of its x and dual vector proves a status
            add to Ω the columns that break that certificate most

λ is the dual vector, R bounds the entries of x, α_k is the step size and ξ is a margin. The paper
ends after one pass of Procedure 1.
"""

from __future__ import annotations

import math

import numpy as np

from dsrnode.collectives.aggregate import Max, Term
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.duality import ORTHOGONAL
from dsrnode.methods.papers.columns.audit import Audit, Auditor
from dsrnode.methods.papers.columns.chosen_columns import ChosenColumns
from dsrnode.methods.papers.columns.row_vectors import BlockImage, broadcast_dual
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array

# No status rests on any of these, since the audit has the last word. A poor one costs passes, and
# moves more columns.
_LEAST_STEPS, _MOST_STEPS = 50, 2500  # subgradient steps are rows², within these; each is a round
_MOST_PASSES = 500  # of Procedure 1, unless the job sets a limit; only rounding needs so many
_BOUND = 1.5  # R, in units of ‖b‖ / max ‖aⱼ‖; a safe R is so large that the steps crawl
_FIRST_STEP = 0.5  # how far the first step can move aⱼᵀλ, whose bound is 1
_OVERSHOOT = 2  # a larger ‖Aᵀλ‖∞ shows that the steps were far too long, and λ is scaled back
_MARGIN = 0.1  # ξ: λ is rough, so columns a little below the bound may matter too
_FIRST_COLUMNS_PER_ROW = 2  # in Ω, at most; some answer has no more nonzeros than there are rows
_LEAST_ADDED, _ROWS_PER_ADDED = 2, 10  # a later pass adds few columns, as moving one discloses it


class LargestCorrelation(Term, frozen=True):
    """Once, in `smbbp`: the largest correlation of the node's columns with the dual vector."""

    correlation: Max[float]


async def run(task: Task) -> Answer:
    auditor = await Auditor.create(task)
    audit, answer = await auditor.check_zero()
    if answer:
        return answer
    steps = min(max(task.rows**2, _LEAST_STEPS), _MOST_STEPS)
    limit = task.job.max_iterations or steps + _MOST_PASSES
    steps = min(steps, limit - 1)  # the last iteration is always a pass
    estimate = await _climb_dual(task, steps, audit)

    chosen = ChosenColumns(task)
    scores = np.abs(await _correlate(task, estimate))
    await chosen.extend(scores, floor=1 - _MARGIN, most=_FIRST_COLUMNS_PER_ROW * task.rows)
    iteration = steps
    while True:
        iteration += 1
        x, solution = await chosen.solve(estimate)
        audit = await auditor.check(x, solution.dual)
        task.host.report(
            iteration, x, residual=audit.residual, gap=audit.gap, moved=len(chosen.indices)
        )
        why_not = f"It reached {limit} iterations."
        if audit.status or iteration >= limit:
            break
        correlations = await _correlate(task, solution.dual)
        if solution.fits:
            scores, floor = np.abs(correlations), 1.0
        else:
            # The dual vector is the residual. The floor is safely below what the audit counts as
            # orthogonal, so a column that keeps it from proving infeasibility is always added.
            scores = auditor.alignments(correlations)
            floor = ORTHOGONAL * float(np.linalg.norm(solution.dual)) / 2
        most = _LEAST_ADDED + task.rows // _ROWS_PER_ADDED
        if why_not := await chosen.extend(scores, floor, most):
            break
    details = {
        "subgradient_iterations": steps,
        "passes": iteration - steps,
        "columns_moved": len(chosen.indices),
        "moved_to": task.network.name,
    }
    return audit.answer(x, solution.dual, iteration, details, why_not)


async def _climb_dual(task: Task, steps: int, audit: Audit) -> Array:
    """The subgradient steps, which end in an estimate of λ. `audit` is that of x = 0."""
    network, block, b = task.network, task.share.matrix, task.share.measurements
    b_norm = audit.residual
    bound = _BOUND * b_norm / audit.column_size  # R
    dual, average = np.zeros(task.rows), np.zeros(block.shape[1])

    def minimise_lagrangian(dual: Array) -> tuple[Array, BlockImage]:
        correlations = block.adjoint(dual)
        x = np.where(np.abs(correlations) >= 1, np.copysign(bound, correlations), 0.0)  # (5)
        return x, BlockImage(block.apply(x))

    for k in range(steps):
        x, own = await task.host.compute(2 * block.work, minimise_lagrangian, dual)
        total = await network.gather(own)
        if network.is_root:
            subgradient = expect_reals(total.image, task.rows) - b
            size = max(float(np.linalg.norm(subgradient)), b_norm) * audit.column_size
            dual = dual - (task.job.step or _FIRST_STEP * (1 - k / steps) / size) * subgradient
        dual = await broadcast_dual(task, dual)
        average = average + (x - average) * (2 / (k + 2))  # x itself only jumps between 0 and ±R
        task.host.report(k + 1, average)
    return await _scaled_back(task, dual)


async def _scaled_back(task: Task, dual: Array) -> Array:
    """Steps that are far too long leave λ too large to be of use."""
    own = float(np.abs(await _correlate(task, dual)).max(initial=0))
    largest = (await task.network.reduce(LargestCorrelation(own))).correlation
    if not math.isfinite(largest):
        return np.zeros(task.rows)
    return dual / largest if largest > _OVERSHOOT else dual


async def _correlate(task: Task, dual: Array) -> Array:
    block = task.share.matrix
    return await task.host.compute(block.work, block.adjoint, dual)
