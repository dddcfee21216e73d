"""D-IHT: Algorithm 1 of "Distributed Sparse Signal Recovery for Sensor Networks".

Every node holds the same x, with at most K nonzeros.

    x ← 0
    repeat: z_p ← α A_pᵀ(b_p − A_p x)      at each node p
            x ← T_K(x + Σ_p z_p)           by a distributed search for the top K
            sum ‖r‖² and the correlations on the support; undo the move if ‖r‖ rose
    until x is stationary

T_K keeps the K entries of largest magnitude, α is the step size and r = b − Ax. With a fixed α no
move is undone, and the iterates are those of central iterative hard thresholding.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.top_k import Search, Tally
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.papers.thresholding import iht
from dsrnode.methods.papers.thresholding.iht import Step, TrialSums
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array, Indices


class TrialTerms(Term, frozen=True):
    """For each x that `diht` tries: the squared norms of the node's b_p, of its residual r_p and of
    the change in r_p, the fall in ‖r_p‖², and the entries of A_pᵀr_p on the support of x.
    """

    sums: Sum[TrialSums]
    correlations: Sum[Array]


class SupportColumnSquares(Term, frozen=True):
    """Near the end of `diht`: the squared norms of the node's columns on the support of x."""

    squares: Sum[Array]


@dataclass(frozen=True)
class _Point:
    x: Array
    support: Indices
    sums: TrialSums
    correlations: Array  # Aᵀr, on the support
    own_correlations: Array  # A_pᵀr_p, in full


async def run(task: Task) -> Answer:
    step, tally = Step.of(task.job), Tally()
    with np.errstate(over="ignore", invalid="ignore"):  # divergence shows in ‖r‖
        answer = await _iterate(task, step, tally)
    answer.details = {"step": step.size, **dataclasses.asdict(tally)}
    return answer


async def _iterate(task: Task, step: Step, tally: Tally) -> Answer:
    iteration, x = 0, np.zeros(task.columns)
    if saved := await task.latest_checkpoint():
        iteration = saved.iteration
        x, step.size = iht.read_checkpoint(task, saved)
    point = await _measure(task, x, np.zeros(task.columns), tally)

    while iteration < iht.iteration_limit(task.job):
        iteration += 1
        x = await _threshold(task, point, step.size, tally)
        if iteration == 1 and not step.is_fixed:
            # From x = 0 the top K do not depend on α, so it can be chosen after the search.
            step.estimate(x, (await _measure(task, point.x, x, tally)).sums)
            x = step.size * x
        move = x - point.x
        trial = await _measure(task, x, move, tally)
        is_accepted = step.accepts(move, trial.sums)
        if is_accepted and trial.sums.has_diverged():
            return iht.diverged(point.x, iteration, step)
        if is_accepted:
            point = trial
        residual = math.sqrt(point.sums.residual_squares)
        task.host.report(iteration, point.x, residual=residual, **dataclasses.asdict(tally))
        iht.save(task, iteration, point.x, step.size)
        if is_accepted and await _is_stationary(task, point, tally):
            return Answer(point.x, "stationary", iteration)
    return iht.out_of_iterations(point.x, iteration, step)


async def _measure(task: Task, x: Array, move: Array, tally: Tally) -> _Point:
    work, support = iht.PRODUCTS_PER_TRIAL * task.share.matrix.work, np.flatnonzero(x)
    own_sums, own_correlations = await task.host.compute(work, iht.local_sums, task.share, x, move)
    total = await task.network.reduce(TrialTerms(own_sums, own_correlations[support]))
    tally.count(len(total.sums) + len(support))
    correlations = expect_reals(total.correlations, len(support))
    return _Point(x, support, total.sums, correlations, own_correlations)


async def _threshold(task: Task, point: _Point, step_size: float, tally: Tally) -> Array:
    """T_K(x + α Aᵀr). The sums on the support are known, so the search covers only the rest."""
    search = Search(task.network, step_size * point.own_correlations, task.job.sparsity or 0, tally)
    search.know(point.support, point.x[point.support] + step_size * point.correlations)
    return await search.run(task.job.selection or "data")


async def _is_stationary(task: Task, point: _Point, tally: Tally) -> bool:
    tolerance, share = task.job.tolerance, task.share
    if point.sums.is_exact(tolerance):
        return True
    if not point.sums.has_settled(tolerance):
        return False
    own = await task.host.compute(share.matrix.work, iht.local_column_squares, share, point.support)
    tally.count(len(own))
    total = await task.network.reduce(SupportColumnSquares(own))
    return point.sums.is_flat(point.correlations, expect_reals(total.squares, len(own)), tolerance)
