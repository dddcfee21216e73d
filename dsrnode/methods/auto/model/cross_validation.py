"""Cross-validation: a path on each fold's training rows, and the answer at the best λ."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.data.matrices.blocks import spans
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.model.batch import lanes_for, run_batch
from dsrnode.methods.auto.model.design import Design, on_rows, restricted
from dsrnode.methods.auto.model.fold_grams import select_by_grams
from dsrnode.methods.auto.model.folds import Folds
from dsrnode.methods.auto.model.journal import Journal, Selection, Solved
from dsrnode.methods.auto.model.path import at_lambda, path_lambdas
from dsrnode.methods.auto.model.series import Series
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem

_FEW_COLUMNS = 1 / 8  # below this share of them, picking the columns out beats reading them all


class HeldOutErrors(Term, frozen=True):
    """For each fold and λ, the squared errors, or the deviance, of the node's held-out rows."""

    squares: Sum[Array]


class HeldOutPredictions(Term, frozen=True):
    """Columns split: for each fold and λ, A x over the node's columns on the held-out rows."""

    predictions: Sum[Array]


class Validated(NamedTuple):
    selection: Selection
    answer: Solved  # on all rows, at the best λ
    on_folds: list[Solved]


async def cross_validate(
    task: Task, journal: Journal, design: Design, problem: Problem, folds: Folds
) -> Validated:
    """The journal's first series is that of all the rows, and the others are the folds'."""
    selection = await select_by_grams(task, journal, design, problem, folds)
    if selection is None:
        return await _by_paths(task, journal, design, problem, folds)
    best = at_lambda(task.job, problem, selection.chosen_lambda(task.job))
    (answer,) = await Series(task, journal, 0, design).solve([best], guess=selection.x)
    return Validated(selection, answer, [])


async def _by_paths(
    task: Task, journal: Journal, design: Design, problem: Problem, folds: Folds
) -> Validated:
    """All in one batch. A path on all the rows joins it, so the answer takes no further round."""
    count = len(folds.sizes)
    lanes = lanes_for(task, 1 + count)
    lambdas = await path_lambdas(Series(task, journal, 0, design), problem)

    def problems(scale: float) -> list[Problem]:
        return [at_lambda(task.job, problem, lambda_) for lambda_ in (scale * lambdas).tolist()]

    async def on_all_rows(lane: Task) -> tuple[Array, list[Solved]]:
        return np.zeros(0), await Series(lane, journal, 0, design, lanes).solve(problems(1.0))

    async def validate(fold: int, lane: Task) -> tuple[Array, list[Solved]]:
        is_held, size = folds.of_row == fold, folds.sizes[fold]
        training = await restricted(lane, design, ~is_held)
        series = Series(lane, journal, 1 + fold, training, lanes)
        # λ shrinks with the rows, so that alpha stays the same.
        solutions = await series.solve(problems(1 - size / task.rows), keeps_duals=False)
        return await _held_out_squares(lane, training, solutions, is_held) / size, solutions

    runs = [partial(on_all_rows), *(partial(validate, fold) for fold in range(count))]
    (_, path), *results = await run_batch(task, runs)
    selection = Selection(lambdas, np.array([errors for errors, _ in results]))
    on_folds = [solved for _, solutions in results for solved in solutions]
    journal.path = (solved.iterate.x(design) for solved in path)
    return Validated(selection, path[selection.chosen_step(task.job)], on_folds)


async def _held_out_squares(
    task: Task, training: Design, solutions: list[Solved], is_held: Array
) -> Array:
    testing = await on_rows(task, training, is_held)
    sides = testing.joint_sides or 1
    (block, measurements), is_held = testing.posed(0), np.repeat(is_held, sides)
    wanted = measurements[is_held]

    def predict() -> Array:
        places = np.unique(np.concatenate([solved.iterate.places for solved in solutions]))
        is_few = len(places) < _FEW_COLUMNS * block.shape[1]
        chosen, used = (block.columns(places), places) if is_few else (block, slice(None))
        predictions = []
        for span in spans(len(solutions), max(block.shape), tuning.RUN_ENTRIES):
            xs = np.array([solved.iterate.x(training)[used] for solved in solutions[span]])
            predictions.append(chosen.apply_each(xs)[:, is_held])
        return np.concatenate(predictions)

    def errors(total: HeldOutPredictions) -> HeldOutErrors:
        return HeldOutErrors((np.abs(total.predictions - wanted) ** 2).sum(axis=1) / sides)

    own = HeldOutPredictions(await task.host.compute(block.work * len(solutions), predict))
    if task.share.partition == "rows":
        return (await task.network.reduce(errors(own))).squares
    return (await task.network.decide(own, errors, HeldOutErrors)).squares
