"""Cross-validation of few columns with rows split, in one round.

The Gram matrix of [A b 1] over a fold's rows holds all that least squares needs of them. So the
nodes sum one for each fold, and the root solves every path and finds every held-out error alone.
Such a matrix squares the rounding errors. Where they could matter, the root declines.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsrnode.collectives.aggregate import Latest, Sum, Term
from dsrnode.data.matrices.blocks import spans
from dsrnode.link.messages import Message
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import LocalGram, without_rounds
from dsrnode.methods.auto.inner.path import follow_path
from dsrnode.methods.auto.inner.subproblem import Experience, Subproblem
from dsrnode.methods.auto.model.design import Design
from dsrnode.methods.auto.model.folds import Folds
from dsrnode.methods.auto.model.journal import Journal, Selection
from dsrnode.methods.auto.model.path import at_lambda, lambdas_from, steps_of
from dsrnode.methods.auto.operators.hermitian import from_lower_half, lower_half
from dsrnode.methods.auto.operators.operator import above_zero
from dsrnode.methods.auto.solvers.continuation import final_accuracy
from dsrnode.methods.auto.solvers.outcome import SMALLEST_SQUARES
from dsrnode.methods.auto.solvers.solver import PROHIBITIVE
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import EPSILON, Array
from dsrnode.problems.job import Job
from dsrnode.problems.problem import Problem

# The held-out errors rest on these two.
_GRAM_ROUNDING = 16 * EPSILON  # of an entry, as a share of the norms of its two columns
_LEAST_KEPT = 1e-6  # of a sum of squares, after centring or fitting; less has too few digits


class FoldGrams(Term, frozen=True):
    """Cross-validation of few columns: for each fold, **the Gram matrix** of the node's rows in it,
    with b and a column of ones as further columns.
    """

    lower_halves: Sum[Array | None]  # None from a node that holds an operator


class GramVerdict(Message, frozen=True):
    """Cross-validation of few columns: each λ, its held-out errors, and x at the best one."""

    selection: Selection | None


class SavedSelection(Latest, frozen=True):
    """On resuming a cross-validation of few columns: the same, from the node's checkpoint."""

    holds_no_data = True

    selection: Selection | None = None


class _DeclinedError(Exception):
    """The Gram matrices cannot settle this cross-validation."""


async def select_by_grams(
    task: Task, journal: Journal, design: Design, problem: Problem, folds: Folds
) -> Selection | None:
    """None if each fold needs a path of its own."""
    if not _is_narrow(task) or task.job.joint or problem.image_shape:
        return None
    selection = None
    if task.resuming:
        saved = SavedSelection(int(journal.selection is not None), journal.selection)
        selection = (await task.network.reduce(saved)).selection
    selection = selection or await _select(task, journal, design, problem, folds)
    if selection and selection.x is not None:
        journal.record_selection(selection, design.signal(selection.x))
    return selection


def _is_narrow(task: Task) -> bool:
    steps = steps_of(task.job)
    most = min(tuning.NARROW_COLUMNS_PER_STEP * steps, tuning.NARROW_COLUMNS)
    is_small = task.columns <= most and steps * (task.job.cv or 0) <= tuning.NARROW_SOLVES
    # Under masks, a node cannot answer that it has no matrix.
    is_summable = not (task.job.masked and task.has_operator)
    return is_small and is_summable and task.share.partition == "rows"


async def _select(
    task: Task, journal: Journal, design: Design, problem: Problem, folds: Folds
) -> Selection | None:
    network, compute = task.network, task.host.compute
    work = design.block.work * task.columns / tuning.GRAM_SPEED
    total = await network.gather(await compute(work, _own_grams, design, folds))
    selection = None
    if network.is_root:
        selection, journal.path = await compute(np.inf, _verdict, task.job, problem, total)
    return (await network.broadcast(GramVerdict(selection), GramVerdict)).selection


def _own_grams(design: Design, folds: Folds) -> FoldGrams:
    block, b = design.block, design.measurements
    if block.is_matrix_free:
        return FoldGrams(None)
    order = block.shape[1] + 2
    grams = np.zeros((len(folds.sizes), order, order), b.dtype)
    for rows in spans(*block.shape, tuning.FOLD_STRIP_ENTRIES):
        strip = np.hstack([block.strip(rows), b[rows], np.ones_like(b[rows])])
        present = np.unique(folds.of_row[rows]).tolist()
        for fold in present:
            part = strip if len(present) == 1 else strip[folds.of_row[rows] == fold]
            grams[fold] += (part.conj() if np.iscomplexobj(part) else part).T @ part
    return FoldGrams(np.array([lower_half(gram, with_diagonal=True) for gram in grams]))


def _verdict(job: Job, problem: Problem, total: FoldGrams) -> tuple[Selection | None, list[Array]]:
    """With x at each λ, on all rows."""
    if total.lower_halves is None:
        return None, []
    order = len(problem.weights) + 2
    grams = [from_lower_half(half, order, with_diagonal=True) for half in total.lower_halves]
    try:
        return _validate(job, problem, np.array(grams))
    except _DeclinedError:
        return None, []


def _validate(job: Job, problem: Problem, grams: Array) -> tuple[Selection, list[Array]]:
    whole = _LeastSquares(grams.sum(axis=0), job, problem)
    lambdas = lambdas_from(job, whole.rows, whole.largest_lambda())
    errors, doubts = [], []
    for fold, held in enumerate(grams):
        # Taking the fold off the total would lose the digits of the rest to one outlier in it.
        training = _LeastSquares(np.delete(grams, fold, axis=0).sum(axis=0), job, problem)
        xs = training.path(lambdas * training.rows / whole.rows)  # so that alpha stays the same
        # [A b 1] times each row of these is the vector of errors.
        fits = np.column_stack([xs, -np.ones(len(xs)), training.intercepts(xs)])
        rows = held[-1, -1].real
        errors.append(np.maximum(np.sum(fits.conj() * (fits @ held.T), axis=1).real, 0) / rows)
        doubts.append(_GRAM_ROUNDING * (np.abs(fits) @ np.sqrt(held.diagonal().real)) ** 2 / rows)
    if not (np.sum(doubts, axis=0) <= _LEAST_KEPT * np.sum(errors, axis=0)).all():
        raise _DeclinedError
    chosen = Selection(lambdas, np.array(errors)).chosen_step(job)
    path = whole.path(lambdas)
    return Selection(lambdas, np.array(errors), path[chosen]), [*path]


class _LeastSquares:
    """The lasso on some rows, from their Gram matrix of [A b 1]."""

    def __init__(self, gram: Array, job: Job, problem: Problem) -> None:
        self._job, self._problem = job, problem
        self.rows = round(gram[-1, -1].real)
        self._means = gram[-1, :-1] / self.rows * job.intercept
        centred = gram[:-1, :-1] - self.rows * np.outer(self._means.conj(), self._means)
        squares, uncentred = np.maximum(centred.diagonal().real, 0), gram.diagonal().real[:-1]
        is_lost = squares < _LEAST_KEPT * uncentred
        if is_lost[-1] or not np.isfinite(centred).all() or not squares[-1] > SMALLEST_SQUARES:
            raise _DeclinedError
        # In a group that is in use, even a faint column has an entry that is not 0.
        is_faint = is_lost & (squares > _GRAM_ROUNDING * uncentred)
        if is_faint.any() and not problem.penalty.is_separable:
            raise _DeclinedError
        # Such a column is constant on these rows, or nearly. It is left out where no correlation
        # that it could have would reach its bound.
        largest = np.sqrt((squares + _GRAM_ROUNDING * uncentred) * squares[-1])
        self._lost_correlations = (largest * is_lost)[:-1]
        centred[is_lost] = centred[:, is_lost] = 0
        self._gram = LocalGram(centred[:-1, :-1].copy(), above_zero((squares * ~is_lost)[:-1]))
        self._correlations, self._largest = centred[:-1, -1], (largest * ~is_lost)[:-1]

    def largest_lambda(self) -> float:
        """The least λ at which every penalised entry is 0."""
        problem = self._problem
        (x,) = self._solve([replace(problem, lambda_=PROHIBITIVE)])
        norms = problem.penalty.dual_norm(self._correlations - self._gram.matrix @ x)
        is_penalised = problem.weights > 0
        return float((norms[is_penalised] / problem.weights[is_penalised]).max(initial=0.0))

    def path(self, lambdas: Array) -> Array:
        """x for each λ, as rows."""
        problems = [at_lambda(self._job, self._problem, each) for each in lambdas.tolist()]
        last, lost = problems[-1], self._lost_correlations
        could_reach = np.maximum(last.penalty.dual_norm(lost), last.penalty.dual_norm(-lost))
        if not last.lambda_ > 0 or (could_reach > last.bounds).any():
            raise _DeclinedError
        return np.array(self._solve(problems))

    def intercepts(self, xs: Array) -> Array:
        return np.asarray(self._means[-1] - xs @ self._means[:-1])

    def _solve(self, problems: list[Problem]) -> list[Array]:
        start, accuracy = np.zeros_like(self._correlations), final_accuracy(self._problem)
        columns, largest = np.arange(len(start)), self._largest
        run = [
            Subproblem.posed(
                problem, columns, start, self._correlations, largest=largest, accuracy=accuracy
            )
            for problem in problems
        ]
        xs = without_rounds(follow_path(self._gram, run, Experience()))
        if len(xs) < len(run):
            raise _DeclinedError
        return xs
