"""Cross-validation: a path on each fold's training rows, all in one batch."""

from __future__ import annotations

from functools import partial

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.offsets import offset_by_name
from dsrnode.methods.auto.model.batch import Series, lanes_for, run_batch
from dsrnode.methods.auto.model.design import Design, on_rows, restricted
from dsrnode.methods.auto.model.journal import Journal, Solved
from dsrnode.methods.auto.model.path import at_lambda
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem

_FEW_COLUMNS = 1 / 8  # below this share of them, picking the columns out beats reading them all


class HeldOutErrors(Term, frozen=True):
    """For each fold and λ, the sum of the squared errors on the node's held-out rows."""

    squares: Sum[Array]


class HeldOutPredictions(Term, frozen=True):
    """Columns split: for each fold and λ, A x over the node's columns on the held-out rows."""

    predictions: Sum[Array]


async def cross_validate(
    task: Task, journal: Journal, design: Design, problem: Problem, lambdas: Array
) -> tuple[Array, list[Solved]]:
    """The mean squared error on held-out rows for each fold and λ, and all the solutions.

    The folds are the journal's series from 1 on.
    """
    folds = task.job.cv or 0
    sizes = np.full(folds, task.rows // folds) + (np.arange(folds) < task.rows % folds)
    rows = np.arange(design.raw.shape[0])
    if task.share.partition == "rows":
        rows += await offset_by_name(task.network, len(rows))
    fold_of_row = np.searchsorted(np.cumsum(sizes), rows, side="right")

    async def validate(fold: int, lane: Task) -> tuple[Array, list[Solved]]:
        is_held = fold_of_row == fold
        training = await restricted(lane, design, ~is_held)
        series = Series(lane, journal, 1 + fold, training, lanes_for(task, folds))
        scaled = lambdas * (1 - sizes[fold] / task.rows)  # so that alpha stays the same
        problems = [at_lambda(task.job, problem, lambda_) for lambda_ in scaled.tolist()]
        solutions = await series.solve(problems, keeps_duals=False)
        return await _held_out_squares(lane, training, solutions, is_held) / sizes[fold], solutions

    results = await run_batch(task, [partial(validate, fold) for fold in range(folds)])
    everything = [solved for _, solutions in results for solved in solutions]
    return np.array([errors for errors, _ in results]), everything


async def _held_out_squares(
    task: Task, training: Design, solutions: list[Solved], is_held: Array
) -> Array:
    testing = await on_rows(task, training, is_held)
    block, wanted = testing.block, testing.measurements[is_held, 0]

    def predict() -> Array:
        places = np.unique(np.concatenate([solved.iterate.places for solved in solutions]))
        is_few = len(places) < _FEW_COLUMNS * block.shape[1]
        chosen = block.columns(places) if is_few else block
        xs = (solved.iterate.x(training) for solved in solutions)
        return np.array([chosen.apply(x[places] if is_few else x)[is_held] for x in xs])

    def errors(total: HeldOutPredictions) -> HeldOutErrors:
        return HeldOutErrors((np.abs(total.predictions - wanted) ** 2).sum(axis=1))

    own = HeldOutPredictions(await task.host.compute(block.work * len(solutions), predict))
    if task.share.partition == "rows":
        return (await task.network.reduce(errors(own))).squares
    return (await task.network.decide(own, errors, HeldOutErrors)).squares
