"""From a cross-validation's held-out errors to its λ, and to what the result says of it.

Every node must choose alike, so these sums are exact, and do not depend on the processor.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dsrnode.methods.auto.model.design import Design
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job

# Of a path in a result's details, which every node gets.
_MOST_PATH_ENTRIES, _MOST_PATH_COLUMNS = 50_000, 50_000


class Curve(NamedTuple):
    """For each λ, from the largest down."""

    means: list[float]  # over the folds
    deviations: list[float]  # the standard errors of those means

    @classmethod
    def of(cls, errors: Array) -> Curve:
        """`errors` has a row for each fold."""
        folds, by_lambda = len(errors), errors.T.tolist()
        means = [math.fsum(some) / folds for some in by_lambda]
        spreads = [
            math.hypot(*(error - mean for error in some))
            for some, mean in zip(by_lambda, means, strict=True)
        ]
        return cls(means, [spread / math.sqrt(folds * (folds - 1)) for spread in spreads])

    @property
    def best_step(self) -> int:
        return int(np.argmin(self.means))

    @property
    def one_se_step(self) -> int:
        """That of the largest λ whose error is within one standard error of the least."""
        best = self.best_step
        limit = self.means[best] + self.deviations[best]
        return next((step for step, mean in enumerate(self.means) if mean <= limit), best)

    def chosen_step(self, job: Job) -> int:
        return self.one_se_step if job.one_se else self.best_step


def describe_lambdas(lambdas: Array, weight: float) -> dict[str, Any]:
    """`weight` is that of all rows: their number, unless they have weights."""
    return {"lambdas": lambdas.tolist(), "alphas": (lambdas / weight).tolist()}


def describe_selection(
    job: Job, lambdas: Array, errors: Array, weight: float, measure: str
) -> dict[str, Any]:
    curve = Curve.of(errors)
    chosen = float(lambdas[curve.chosen_step(job)])
    return describe_lambdas(lambdas, weight) | {
        "measure": measure,
        "mean_errors": curve.means,
        "error_deviations": curve.deviations,
        "fold_errors": errors.tolist(),
        "lambda": chosen,
        "alpha": chosen / weight,
        "lambda_1se": float(lambdas[curve.one_se_step]),
    }


def describe_path(task: Task, design: Design, xs: Iterable[Array]) -> dict[str, Any]:
    """The coefficients at each λ of a cross-validation, if the root has them and they are few."""
    job = task.job
    has_them = task.share.partition == "rows" and task.network.is_root and not job.joint
    if (
        not has_them
        or task.is_complex
        or task.columns > _MOST_PATH_COLUMNS
        or job.optimize == "bytes"
    ):
        return {}
    signals = np.array([*map(design.signal, xs)]).reshape(-1, task.columns)
    used = np.flatnonzero(signals.any(axis=0))
    if not 0 < len(signals) * len(used) <= _MOST_PATH_ENTRIES:
        return {}
    return {"path": {"columns": used.tolist(), "values": signals[:, used].tolist()}}
