"""SMBBP: Algorithm 1 of "Distributed Algorithms for Sparse Reconstruction".

A subgradient method on the dual shows which columns matter. Those columns, and no others, move to
the root of the tree, which is the central processor and solves the smaller problem.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsrnode import limits
from dsrnode.collectives.untyped import add
from dsrnode.methods.papers.columns.audit import Audit, Auditor
from dsrnode.methods.papers.columns.reduced_pursuit import Reduced, solve_reduced
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import ORTHOGONAL

_LEAST_STEPS, _MOST_STEPS = 50, 2500  # of the subgradient cycle, which takes rows² between these
_MOST_PASSES = 500  # of Procedure 1
_BOUND = 1.5  # R, in units of ‖b‖ / max ‖aⱼ‖
_FIRST_STEP = 0.5  # how far it can move aⱼᵀλ
_XI = 0.1


async def run(task: Task) -> Answer:
    network, b = task.network, task.share.measurements
    auditor = await Auditor.create(task)
    audit, answer = await auditor.check_zero()
    if answer:
        return answer
    steps = min(max(task.rows**2, _LEAST_STEPS), _MOST_STEPS)
    limit = task.job.max_iterations or steps + _MOST_PASSES
    steps = min(steps, limit - 1)
    estimate = await _climb_dual(task, steps, audit)

    chosen = _Chosen(task)
    scores, floor, most = np.abs(await _correlate(task, estimate)), 1 - _XI, 2 * task.rows
    await chosen.extend(scores, floor, most)  # Ω = {j : |aⱼᵀλ̂| > 1 − ξ}
    iteration = steps
    while True:
        iteration += 1
        x, fits, dual = await chosen.solve(estimate)  # Procedure 1
        audit = await auditor.check(x, dual)
        task.host.report(
            iteration, x, residual=audit.residual, gap=abs(audit.gap), moved=len(chosen.indices)
        )
        why_not = f"It reached {limit} iterations."
        if audit.status or iteration >= limit:
            break
        # Ω lacks columns. The paper ends here; but the failed certificate shows which to add.
        correlations = await _correlate(task, dual)
        if fits:
            scores, floor = np.abs(correlations), 1.0
        else:
            scores, floor = auditor.alignments(correlations), ORTHOGONAL * np.linalg.norm(dual) / 2
        if why_not := await chosen.extend(scores, floor, most=2 + len(b) // 10):
            break
    details = {
        "subgradient_iterations": steps,
        "passes": iteration - steps,
        "columns_moved": len(chosen.indices),
        "moved_to": network.name,
    }
    return audit.answer(x, dual, iteration, details, why_not)


async def _climb_dual(task: Task, steps: int, audit: Audit) -> Array:
    """The subgradient cycle, which returns λ̂. `audit` is that of x = 0."""
    network, block, b = task.network, task.share.matrix, task.share.measurements
    bound = _BOUND * audit.residual / audit.column_size  # R
    dual, average = np.zeros(task.rows), np.zeros(block.shape[1])

    def respond(dual: Array) -> tuple[Array, Array]:
        correlations = block.adjoint(dual)
        x = np.where(np.abs(correlations) >= 1, np.copysign(bound, correlations), 0.0)  # (5)
        return x, block.apply(x)

    for k in range(steps):
        x, image = await task.host.compute(2 * block.work, respond, dual)
        subgradient = await network.untyped.convergecast(image, add) - b  # g = Σ A_p x_p − b
        if network.is_root:
            size = max(float(np.linalg.norm(subgradient)), audit.residual) * audit.column_size
            dual = dual - (task.job.step or _FIRST_STEP * (1 - k / steps) / size) * subgradient
        dual = await network.untyped.broadcast(dual)
        average = average + (x - average) * (2 / (k + 2))  # x itself only jumps between 0 and ±R
        task.host.report(k + 1, average)
    # A step that is far too long leaves λ̂ too large to be of use, so bring it back.
    peak = await network.untyped.max(float(np.abs(await _correlate(task, dual)).max(initial=0)))
    if not math.isfinite(peak):
        return np.zeros(task.rows)
    return dual / peak if peak > 2 else dual


async def _correlate(task: Task, dual: Array) -> Array:
    block = task.share.matrix
    return await task.host.compute(block.work, block.adjoint, dual)


class _Chosen:
    """The set Ω, which every node knows, and the matrix M, which only the root holds."""

    def __init__(self, task: Task) -> None:
        self.indices: Indices = np.zeros(0, np.int64)  # in the whole x, in the order of M
        self._task = task
        self._columns: Array = np.zeros((task.rows, 0))

    async def extend(self, scores: Array, floor: float, most: int) -> str:
        """Add up to `most` columns that score above `floor`, best first, or say why none was."""
        task, network = self._task, self._task.network
        most = min(
            most, (limits.MESSAGE_BYTES - limits.MIB) // (8 * task.rows + 8) - len(self.indices)
        )
        if most <= 0:
            return "The chosen columns are more than one node may be sent."

        def best(scores: Array, indices: Indices) -> list[Any]:
            order = np.lexsort((indices, -scores))[:most]
            return [scores[order], indices[order]]

        own = np.setdiff1d(np.flatnonzero(scores > floor), self._own(self.indices)[1])
        new = await network.untyped.decide(
            best(scores[own], own + task.first_column),
            lambda a, b: best(*_join(a, b)),
            lambda total: total[1],
        )
        if not new.size:
            return "Rounding errors keep it from the tolerance."
        places, own = self._own(new)
        block = task.share.matrix
        entries = await task.host.compute(block.work, lambda: block.columns(own).dense().T)
        places, entries = await network.untyped.convergecast([places, entries], _join)
        if network.is_root:
            self._columns = np.hstack([self._columns, entries[np.argsort(places)].T])
        self.indices = np.concatenate([self.indices, new])
        return ""

    async def solve(self, estimate: Array) -> Reduced:
        """Procedure 1 at the root. Each node gets its own block of x in place of u."""
        task, columns, reduced = self._task, self._columns, None
        if task.network.is_root:
            arguments = columns, task.share.measurements, estimate, task.job.tolerance
            work = 100 * columns.size * columns.shape[1]
            reduced = await task.host.compute(work, solve_reduced, *arguments)
        u, fits, dual = await task.network.untyped.broadcast(reduced)
        x, (places, own) = np.zeros(task.share.matrix.shape[1]), self._own(self.indices)
        x[own] = u[places]  # Step 4
        return Reduced(x, fits, dual)

    def _own(self, indices: Indices) -> tuple[Indices, Indices]:
        """Where this node's columns stand in `indices`, and in its block."""
        local = indices - self._task.first_column
        places = np.flatnonzero((local >= 0) & (local < self._task.share.matrix.shape[1]))
        return places, local[places]


def _join(left: list[Any], right: list[Any]) -> list[Any]:
    return [np.concatenate(pair) for pair in zip(left, right, strict=True)]
