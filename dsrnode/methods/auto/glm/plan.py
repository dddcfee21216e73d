"""The problems of a job: for each series, one λ or a path of them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsrnode.methods.auto.glm.ledger import Solution
from dsrnode.methods.auto.glm.set_up import Setting
from dsrnode.methods.auto.model.path import at_lambda, lambdas_from
from dsrnode.methods.auto.solvers.solver import DEFAULT_ITERATIONS, PROHIBITIVE
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem, weighted_penalty

NULL_STEP = -1  # before a path: the fit of the free columns alone, which gives its first λ


class Plan:
    def __init__(self, task: Task, setting: Setting) -> None:
        self.setting = setting
        self.most_steps = task.job.max_iterations or DEFAULT_ITERATIONS
        self._job = job = task.job
        penalty, weights = weighted_penalty(job, setting.design.weights, task.first_column)
        has_zero_weights = job.weights is not None and not job.weights.all()
        self._problem = Problem(
            "lasso", weights, job.tolerance, penalty=penalty, has_zero_weights=has_zero_weights
        )
        is_path = bool(job.path or job.cv)
        self.first_step = NULL_STEP if is_path else 0
        self.lambdas = None if is_path else np.array([job.lambda_for(self.weight)])

    @property
    def weight(self) -> float:
        """Of all rows, which is their number unless they have weights."""
        return float(self.setting.weights[0])

    def problem(self, series: int, step: int) -> Problem:
        if step == NULL_STEP:
            return replace(self._problem, lambda_=PROHIBITIVE)
        assert self.lambdas is not None
        # λ shrinks with a fold's rows, so that alpha stays the same.
        share = self.setting.weights[series] / self.weight if series else 1.0
        return at_lambda(self._job, self._problem, float(share * self.lambdas[step]))

    def start(self, saved: Solution | None) -> tuple[Array, float]:
        width, guess = len(self.setting.norms), self.setting.intercept
        if saved is None:
            return np.zeros(width), guess
        # No Hessian could move the entry of a column of zeros.
        x = self._problem.penalty.nearest_allowed(saved.x(width) * (self.setting.norms > 0))
        return x, guess if math.isnan(saved.intercept) else saved.intercept

    def largest_lambda(self, correlations: Array) -> float:
        """From those at the fit of the free columns, of which this node may hold only some."""
        weights = self._problem.weights
        pulls = self._problem.penalty.dual_norm(correlations)
        return float((pulls[weights > 0] / weights[weights > 0]).max(initial=0.0))

    def set_path(self, largest_lambda: float) -> None:
        self.lambdas = lambdas_from(self._job, self.weight, largest_lambda)

    def shown_lambda(self, problem: Problem) -> float | None:
        return problem.lambda_ + problem.ridge if self.first_step == NULL_STEP else None
