"""The entry of `auto`: from a job to its solves, and from those to an answer."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from dsrnode.methods.auto.glm import run as glm
from dsrnode.methods.auto.glm.sample import Sample
from dsrnode.methods.auto.glm.uncertainty import add_uncertainty, has_uncertainty
from dsrnode.methods.auto.model.bases import parse_shape
from dsrnode.methods.auto.model.batch import lanes_for, run_batch
from dsrnode.methods.auto.model.cross_validation import cross_validate
from dsrnode.methods.auto.model.design import Design, has_separate_sides, make_design
from dsrnode.methods.auto.model.folds import assign_folds
from dsrnode.methods.auto.model.journal import Journal, Solved
from dsrnode.methods.auto.model.path import at_lambda, path_lambdas
from dsrnode.methods.auto.model.refusals import check_groups, check_options
from dsrnode.methods.auto.model.reporting import intercepts_of, signals_of
from dsrnode.methods.auto.model.selection import describe_lambdas, describe_path, describe_selection
from dsrnode.methods.auto.model.series import Series
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.job import TOTAL_VARIATION
from dsrnode.problems.losses.squares import Squares
from dsrnode.problems.problem import Problem, weighted_penalty

_WORST_FIRST = ("stopped", "infeasible", "stationary", "optimal")


async def run(task: Task) -> Answer:
    job = task.job
    check_options(task)
    await check_groups(task)
    if job.is_glm:
        return await glm.run(task)
    design = await make_design(task)
    penalty, weights = weighted_penalty(
        job, design.weights, task.first_column, design.joint_sides or 1
    )
    problem = Problem(
        job.problem,
        weights,
        job.tolerance,
        sigma=job.sigma or 0.0,
        sparsity=job.sparsity or 0,
        loss=design.loss,
        penalty=penalty,
        has_zero_weights=job.weights is not None and not job.weights.all(),
        image_shape=parse_shape(job.shape, task.columns)
        if job.penalty == TOTAL_VARIATION
        else None,
    )
    if job.cv:
        return await _cross_validated(task, design, problem)
    return await (_along_path if job.path else _for_each_side)(task, design, problem)


async def _for_each_side(task: Task, design: Design, problem: Problem) -> Answer:
    sides = 1 if task.job.joint else design.measurements.shape[1]
    journal = Journal(task, sides)
    problem = at_lambda(task.job, problem, task.job.lambda_for(task.rows))

    async def solve(side: int, lane: Task) -> Solved:
        series = Series(lane, journal, side, design, lanes_for(task, sides))
        (solved,) = await series.solve([problem])
        return solved

    solutions = await run_batch(task, [partial(solve, side) for side in range(sides)])
    answer = await _answer(task, design, journal, solutions)
    if answer.status == "optimal" and has_uncertainty(task):
        sample = Sample.of(task, design, Squares())
        await add_uncertainty(task, answer, design, sample, solutions[0].iterate.x(design), 0.0)
    return answer


async def _along_path(task: Task, design: Design, problem: Problem) -> Answer:
    journal = Journal(task, 1)
    series = Series(task, journal, 0, design)
    lambdas = await path_lambdas(series, problem)
    solutions = await series.solve(
        [at_lambda(task.job, problem, each) for each in lambdas.tolist()]
    )
    answer = await _answer(task, design, journal, solutions)
    answer.lambdas = lambdas.tolist()
    answer.details |= describe_lambdas(lambdas, task.rows)
    return answer


async def _cross_validated(task: Task, design: Design, problem: Problem) -> Answer:
    job, journal = task.job, Journal(task, 1 + (task.job.cv or 0))
    folds = await assign_folds(task)
    selection, solved, on_folds = await cross_validate(task, journal, design, problem, folds)
    answer = await _answer(task, design, journal, [solved], on_folds)
    answer.lambdas, answer.notes = [selection.chosen_lambda(job)], folds.notes
    lambdas, errors = selection.lambdas, selection.errors
    answer.details |= describe_selection(job, lambdas, errors, task.rows, Squares.measure)
    answer.details |= describe_path(task, design, journal.path)
    return answer


async def _answer(
    task: Task,
    design: Design,
    journal: Journal,
    solutions: list[Solved],
    on_folds: list[Solved] | None = None,
) -> Answer:
    """x has a column for each solution, unless the job asks for just one."""
    is_path = bool(task.job.path and not task.job.cv)
    is_single = not is_path and not has_separate_sides(task)
    which = 0 if is_single else slice(None)
    outcomes = [solved.outcome for solved in solutions]
    xs = [solved.iterate.x(design) for solved in solutions]
    x = await signals_of(task, design, xs, is_single=is_single)
    duals = [solved.dual for solved in solutions if solved.dual is not None]
    gaps = [outcome.gap for outcome in outcomes if outcome.gap is not None]
    everything = [solved.outcome for solved in on_folds or []] + outcomes
    worst = min(everything, key=lambda outcome: _WORST_FIRST.index(outcome.status))
    counted = outcomes[-1:] if is_path else outcomes
    answer = Answer(
        x,
        worst.status,
        journal.iterations,
        worst.reason,
        objective=sum(outcome.objective for outcome in counted),
        gap=max(gaps) if len(gaps) == len(outcomes) else None,
        dual=np.stack(duals).T[:, which] if len(duals) == len(outcomes) else None,
        details={"passes": journal.passes},
        statuses=[outcome.status for outcome in outcomes] * (design.joint_sides or 1),
    )
    if answer.dual is not None and design.joint_sides:
        answer.dual = answer.dual.reshape(design.measurements.shape)
    flows = [outcome.flow for outcome in outcomes if outcome.flow is not None]
    answer.flows = flows if len(flows) == len(outcomes) else []
    if design.loss.is_quadratic:
        answer.residual = math.hypot(*(outcome.residual for outcome in counted))
    if task.job.intercept:
        answer.intercept = (await intercepts_of(task, design, xs))[which].tolist()
    return answer
