"""The root's state of one problem: its last good point, its columns, and what to try next."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.glm.gap import Goal, RowFigures, Standing, penalty_terms
from dsrnode.methods.auto.glm.hessians import Hessian
from dsrnode.methods.auto.glm.sample import Probe
from dsrnode.methods.auto.glm.search import Search
from dsrnode.methods.auto.inner.subproblem import Experience, Subproblem
from dsrnode.methods.auto.solvers.continuation import final_accuracy
from dsrnode.methods.auto.solvers.solver import PROHIBITIVE
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.problem import Problem


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    intercept: float
    rows: RowFigures
    columns: Indices  # whose correlations are exact. They have the support
    correlations: Array  # of all columns. The others' are 0 unless it `has_pass`
    has_pass: bool
    error: float = 0.0  # a bound on that of those others


class Fit:
    def __init__(
        self,
        step: int,
        problem: Problem,
        goal: Goal,
        search: Search,
        norms: Array,
        columns: Indices,
    ) -> None:
        self.step, self.problem, self.search, self.goal = step, problem, search, goal
        self.point: Point | None = None
        self.columns = columns  # the working set
        self.needed = columns[:0]  # of those, the support and the ones that break their bounds
        self.x, self.intercept = np.zeros(len(norms)), 0.0  # to try next
        self.wants_pass = self.wants_hessian = True
        self.wants_exact_pass = problem.has_free_columns and not problem.lambda_
        self.has_own_hessian = False
        self.change: tuple[Array, float] = self.x, 0.0  # the whole step to there
        self._norms = norms
        self._lacks_columns = False  # whether more broke their bounds than could join the set
        self._is_narrow = len(columns) == len(norms)
        self._experience = Experience()

    @property
    def is_solved(self) -> bool:
        return bool(self.point and self.point.has_pass and self.search.standing.distance <= 1)

    def start_from(self, point: Point, model: Hessian | None) -> None:
        """That of an earlier step of the path. It has stood, so a worse trial can be cut back."""
        self.point, self.search.standing = point, self._standing(point)._replace(distance=math.inf)
        self.search.damping = max(self.search.damping, tuning.FORETOLD_DAMPING)
        self.columns = model.columns if model else np.union1d(self.columns, np.flatnonzero(point.x))
        self.propose(model)
        self.wants_pass, self.wants_hessian = True, False
        if not self._is_narrow:  # its first pass will choose the others
            self.columns = np.flatnonzero(self.problem.penalty.sizes(self.x) + np.abs(point.x))

    def take(self, trial: Point, probe: Probe | None) -> bool:
        """Whether the trial stands."""
        if self.point is None:
            self.goal = self.goal.after_start(trial.rows.loss)
        standing = self._standing(trial)
        if not self.search.takes(standing, probe) and self.point is not None:
            self._move_along_step()
            self.wants_hessian = True
            return False
        self.point = trial
        if not self._is_narrow:  # without a pass, it still learns of the other problems' columns
            self._choose_columns(trial)
        penalty, on_set = self.problem.penalty.on(self.columns), trial.correlations[self.columns]
        is_broken = penalty.dual_norm(on_set) > self.problem.bounds[self.columns]
        self.needed = self.columns[is_broken | (penalty.sizes(trial.x[self.columns]) != 0)]
        self.wants_hessian = self.search.contraction > tuning.POOR_CONTRACTION
        return True

    def propose(self, model: Hessian | None) -> None:
        """Newton's step on the set's columns that the model has. Without a model, x stays."""
        point, search = self.point, self.search
        assert point is not None
        step, intercept_step = np.zeros(len(point.x)), 0.0
        if model is not None:
            columns, dual_sum = model.columns, point.rows.dual_sum
            accuracy = tuning.MODEL_ACCURACY * min(search.standing.gap, tuning.LOOSE)
            posed = Subproblem.posed(
                self.problem,
                columns,
                point.x[columns],
                point.correlations[columns] - model.means * dual_sum,
                largest=self._norms[columns] * math.sqrt(point.rows.dual_squares),
                accuracy=max(accuracy, final_accuracy(self.problem)),
            )
            is_barred = ~np.isin(columns, self.columns, assume_unique=True)
            posed = replace(posed, thresholds=np.where(is_barred, PROHIBITIVE, posed.thresholds))
            step[columns] = model.solve(posed, self._experience)
            intercept_step = dual_sum / model.total - float(model.means @ step[columns])
        self.change = step, intercept_step
        self._move_along_step()
        # A pass is dear, so it waits until the set's own problem is expected to be solved.
        contraction = min(search.contraction or tuning.USUAL_CONTRACTION, 1.0)
        is_near = search.standing.distance * contraction <= tuning.PASS_DISTANCE
        self.wants_pass = is_near or (model is not None and self._lacks_columns)

    def _move_along_step(self) -> None:
        assert self.point is not None
        (step, intercept_step), length = self.change, self.search.length
        self.x = self.point.x + length * step
        self.intercept = self.point.intercept + length * intercept_step

    def _standing(self, point: Point) -> Standing:
        """Rounded correlations count at their worst."""
        columns, correlations = point.columns, point.correlations
        if point.has_pass and len(columns) < len(correlations):
            pulls = self.problem.penalty.dual_norm(correlations)
            error = self.problem.penalty.largest_dual_norm(point.error)
            is_doubtful = (pulls + error > self.problem.bounds) & (self._norms > 0)
            is_doubtful[columns] = False
            doubtful = np.flatnonzero(is_doubtful)
            correlations = correlations.copy()
            seen, sizes = correlations[doubtful], pulls[doubtful]
            correlations[doubtful] += error * np.divide(
                seen, sizes, out=np.ones(len(seen)), where=sizes > 0
            )
            columns = np.union1d(columns, doubtful)
        on_set = point.x[columns], correlations[columns], self._norms[columns]
        terms = penalty_terms(self.problem, columns, *on_set, point.rows)
        return self.goal.standing(point.rows, terms, point.intercept)

    def _choose_columns(self, point: Point) -> None:
        """The support, the free columns, and those that are near their bounds or past them."""
        problem, support = self.problem, np.flatnonzero(point.x)
        error = problem.penalty.largest_dual_norm(point.error)
        pulls = problem.penalty.dual_norm(point.correlations) + error
        is_free = (problem.bounds == 0) & (self._norms > 0)
        ratios = pulls / np.where(problem.bounds > 0, problem.bounds, np.inf) * (self._norms > 0)
        ratios[support] = 0
        near = np.flatnonzero(ratios > tuning.NEAR_BOUND)
        most = max(tuning.FEWEST_ADDED, int(tuning.LOCAL_GROWTH * len(support)))
        self._lacks_columns = int(np.count_nonzero(ratios[near] > 1)) > most
        if len(near) > most:
            near = near[np.argpartition(-ratios[near], most)[:most]]
        is_free[support] = is_free[near] = True
        self.columns = problem.penalty.whole(np.flatnonzero(is_free))
