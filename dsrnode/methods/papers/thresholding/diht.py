"""D-IHT, from "Distributed Sparse Signal Recovery for Sensor Networks" (Patterson, Eldar, Keidar).

Every node holds the same K-sparse x. An iteration is

    z_p = α A_pᵀ(b_p − A_p x)      at each node p
    x ← T_K(x + Σ_p z_p)           by a distributed search for the top K

so the iterates are those of central iterative hard thresholding.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from dsrnode.collectives.top_k import Search, Tally
from dsrnode.methods.papers.thresholding import iht
from dsrnode.methods.papers.thresholding.iht import Fit, Step
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array, Indices


@dataclass(frozen=True)
class _Point:
    x: Array
    support: Indices
    fit: Fit
    slopes: Array  # Aᵀr on the support
    own_descent: Array  # A_pᵀr_p


async def run(task: Task) -> Answer:
    tally = Tally()
    step = Step(task.job.step or 1.0, is_fixed=task.job.step is not None)
    with np.errstate(over="ignore", invalid="ignore"):  # divergence shows in the misfit
        answer = await _iterate(task, step, tally)
    answer.details = {"step": step.size, **dataclasses.asdict(tally)}
    return answer


async def _iterate(task: Task, step: Step, tally: Tally) -> Answer:
    iteration, x = 0, np.zeros(task.columns)
    if saved := await task.latest_checkpoint():
        iteration, x, step.size = saved.iteration, saved.state["x"], saved.state["step"]
    point = await _measure(task, x, np.zeros(task.columns), tally)

    while iteration < (task.job.max_iterations or iht.DEFAULT_ITERATIONS):
        iteration += 1
        x = await _threshold(task, point, step.size, tally)
        if iteration == 1 and not step.is_fixed:
            # From x = 0 the top K do not depend on α, so it can be chosen after the search.
            step.measure(x, (await _measure(task, point.x, x, tally)).fit)
            x = step.size * x
        move = x - point.x
        trial = await _measure(task, x, move, tally)
        is_accepted = step.accepts(move, trial.fit)
        if is_accepted and trial.fit.has_diverged():
            return iht.diverged(point.x, iteration, step)
        if is_accepted:
            point = trial
        residual = math.sqrt(point.fit.misfit)
        task.host.report(iteration, point.x, residual=residual, **dataclasses.asdict(tally))
        task.host.save(iteration, {"x": point.x, "step": step.size})
        if is_accepted and await _is_stationary(task, point, tally):
            return Answer(point.x, "stationary", iteration)
    return iht.out_of_iterations(point.x, iteration, step)


async def _measure(task: Task, x: Array, move: Array, tally: Tally) -> _Point:
    work, support = 3 * task.share.matrix.work, np.flatnonzero(x)
    terms, descent = await task.host.compute(work, iht.local_fit, task.share, x, move)
    fit, slopes = await task.network.untyped.sum([terms, descent[support]])
    tally.count(len(fit) + len(slopes))
    return _Point(x, support, Fit(*fit.tolist()), slopes, descent)


async def _threshold(task: Task, point: _Point, step: float, tally: Tally) -> Array:
    """T_K(x + α Aᵀr). The sums on the support are known, so the search covers only the rest."""
    search = Search(task.network, step * point.own_descent, task.job.sparsity or 0, tally)
    search.know(point.support, point.x[point.support] + step * point.slopes)
    return await search.run(task.job.selection or "data")


async def _is_stationary(task: Task, point: _Point, tally: Tally) -> bool:
    tolerance, share = task.job.tolerance, task.share
    if point.fit.is_exact(tolerance):
        return True
    if not point.fit.has_settled(tolerance):
        return False
    own = await task.host.compute(share.matrix.work, iht.local_column_squares, share, point.support)
    tally.count(len(own))
    return point.fit.is_flat(point.slopes, await task.network.untyped.sum(own), tolerance)
