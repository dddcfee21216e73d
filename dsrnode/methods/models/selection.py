"""Choosing λ: the grid of a path, and cross-validation along it."""

from __future__ import annotations

import operator
from dataclasses import replace

import numpy as np

from dsrnode.collectives.untyped import add
from dsrnode.methods import auto
from dsrnode.methods.models.design import Design, on_rows, restricted
from dsrnode.methods.models.stages import Solved, Stages
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import Problem
from dsrnode.topology.names import natural_key

_DEFAULT_STEPS, _DEFAULT_SPAN = 100, 1e-3  # as in scikit-learn


def penalised(task: Task, problem: Problem, weight: float) -> Problem:
    share = task.job.l1_ratio
    return replace(problem, lambda_=weight * share, ridge=weight * (1 - share))


async def lambda_grid(stages: Stages, design: Design, problem: Problem) -> Array:
    """From the least λ that gives x = 0 down to the job's own, evenly in the logarithm."""
    task, job = stages.task, stages.task.job
    top = await auto.largest_lambda(stages.operator(design), problem) / job.l1_ratio
    is_given = job.lambda_ is not None or job.alpha is not None
    end = job.lambda_for(task.rows) if is_given else _DEFAULT_SPAN * top
    top = max(top, end)
    grid = top * np.geomspace(1, end / top if end else _DEFAULT_SPAN, job.path or _DEFAULT_STEPS)
    grid[-1] = end
    return np.asarray(await task.network.untyped.broadcast(grid))


async def cross_validate(stages: Stages, design: Design, problem: Problem, grid: Array) -> Array:
    """The mean squared error on held-out rows, for each fold and each λ."""
    task = stages.task
    folds = task.job.cv or 0
    sizes = np.full(folds, task.rows // folds) + (np.arange(folds) < task.rows % folds)
    numbers = await _first_row(task) + np.arange(design.raw.shape[0])
    fold_of_row = np.searchsorted(np.cumsum(sizes), numbers, side="right")
    errors = []
    for fold, size in enumerate(sizes.tolist()):
        held = fold_of_row == fold
        training = await restricted(task, design, ~held)
        solutions = [
            await stages.solve(training, penalised(task, problem, weight), keeps_dual=False)
            for weight in (grid * (1 - size / task.rows)).tolist()  # alpha stays the same
        ]
        errors.append(await _held_out_squares(task, training, solutions, held) / size)
    return np.array(errors)


async def _first_row(task: Task) -> int:
    """Rows are numbered through the nodes in the order of their names, whatever the tree."""
    if task.share.partition == "columns":
        return 0
    name = task.network.name
    counts = await task.network.untyped.reduce({name: task.share.matrix.shape[0]}, operator.or_)
    return sum(rows for other, rows in counts.items() if natural_key(other) < natural_key(name))


async def _held_out_squares(
    task: Task, training: Design, solutions: list[Solved], held: Array
) -> Array:
    testing = await on_rows(task, training, held)
    block, wanted = testing.block, testing.measurements[held, 0]

    def predict() -> Array:
        places = np.unique(np.concatenate([solved.iterate.places for solved in solutions]))
        is_few = len(places) < block.shape[1] // 8
        chosen = block.columns(places) if is_few else block
        xs = (solved.iterate.x(training) for solved in solutions)
        return np.array([chosen.apply(x[places] if is_few else x)[held] for x in xs])

    def squares(predictions: Array) -> Array:
        return np.asarray((np.abs(predictions - wanted) ** 2).sum(axis=1))

    own = await task.host.compute(block.work * len(solutions), predict)
    if task.share.partition == "rows":
        return await task.network.untyped.sum(squares(own))
    return await task.network.untyped.decide(own, add, squares)
