"""The entry of `auto`: sets up the model that a job asks for, and solves it. See docs/models.md."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsrnode.methods.models.checks import check_options
from dsrnode.methods.models.design import Design, make_design
from dsrnode.methods.models.selection import cross_validate, lambda_grid, penalised
from dsrnode.methods.models.stages import Solved, Stages
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.certificates import Problem

_WORST_FIRST = ("stopped", "infeasible", "stationary", "optimal")


async def run(task: Task) -> Answer:
    job = task.job
    check_options(task)
    stages = Stages(task)
    await stages.resume()
    design = await make_design(task)
    problem = Problem(
        job.problem,
        design.weights,
        job.tolerance,
        sigma=job.sigma or 0.0,
        sparsity=job.sparsity or 0,
        nonnegative=job.nonnegative,
        has_zero_weights=job.weights is not None and not job.weights.all(),
    )
    details: dict[str, Any] = {}
    weights = [job.lambda_for(task.rows)]
    if job.path or job.cv:
        grid = await lambda_grid(stages, design, problem)
        weights = grid.tolist()
        details = {"lambdas": weights, "alphas": (grid / task.rows).tolist()}
    if job.cv:
        errors = await cross_validate(stages, design, problem, grid)
        mean_errors = sum(errors[1:], errors[0]) / len(errors)
        weights = [weights[int(np.argmin(mean_errors))]]
        details |= {"mean_errors": mean_errors.tolist(), "fold_errors": errors.tolist()}
        details |= {"lambda": weights[0], "alpha": weights[0] / task.rows}
    solutions = [
        await stages.solve(design, penalised(task, problem, weight), side)
        for side in range(design.measurements.shape[1])
        for weight in weights
    ]
    answer = await _answer(stages, design, solutions, details)
    answer.lambdas = weights if job.path or job.cv else []
    return answer


async def _answer(
    stages: Stages, design: Design, solutions: list[Solved], details: dict[str, Any]
) -> Answer:
    task = stages.task
    is_path = bool(task.job.path and not task.job.cv)
    is_single = not is_path and task.share.measurements.ndim == 1
    which = 0 if is_single else slice(None)
    outcomes = [solved.outcome for solved in solutions]
    xs = [solved.iterate.x(design) for solved in solutions]
    x = np.stack([design.signal(each) for each in xs], axis=1)[:, which]
    if design.basis:
        x = await task.network.untyped.broadcast(
            x
        )  # a transform's last bits depend on the processor
    duals = [solved.dual for solved in solutions if solved.dual is not None]
    gaps = [outcome.gap for outcome in outcomes if outcome.gap is not None]
    # A path is summed up by its last λ, and several right-hand sides by their total.
    counted = outcomes[-1:] if is_path else outcomes
    everything = [solved.outcome for solved in stages.finished]
    worst = min(everything, key=lambda outcome: _WORST_FIRST.index(outcome.status))
    if not is_single:
        for name in ("objective", "residual", "gap"):
            details[f"{name}s"] = [getattr(outcome, name) for outcome in outcomes]
    intercept = None
    if task.job.intercept:
        terms = np.array([design.intercept_term(each) for each in xs])
        if task.share.partition == "columns":
            terms = await task.network.untyped.sum(terms)
        intercept = (design.offsets + terms)[which].tolist()
    return Answer(
        x,
        worst.status,
        stages.iterations,
        worst.reason,
        objective=sum(outcome.objective for outcome in counted),
        residual=None if design.loss else math.hypot(*(outcome.residual for outcome in counted)),
        gap=max(gaps) if len(gaps) == len(outcomes) else None,
        dual=np.stack(duals, axis=1)[:, which] if len(duals) == len(outcomes) else None,
        intercept=intercept,
        details={"passes": stages.passes, **details},
        statuses=[outcome.status for outcome in outcomes],
    )
