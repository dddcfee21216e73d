"""The values of λ along a path."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsrnode.link.messages import Message
from dsrnode.methods.auto.model.series import Series
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job
from dsrnode.problems.problem import Problem

_DEFAULT_STEPS, _DEFAULT_SPAN = 100, 1e-3  # as in scikit-learn


class PathLambdas(Message, frozen=True):
    """The values of λ along a path."""

    lambdas: Array


def steps_of(job: Job) -> int:
    return job.path or _DEFAULT_STEPS


def at_lambda(job: Job, problem: Problem, lambda_: float) -> Problem:
    """The job's λ is shared between the penalty and the ridge."""
    return replace(problem, lambda_=lambda_ * job.l1_ratio, ridge=lambda_ * (1 - job.l1_ratio))


def lambdas_from(job: Job, rows: float, largest: float) -> Array:
    """From the least λ that gives x = 0 down to the job's own, evenly in the logarithm.

    `largest` is the former, for the penalty alone.
    """
    top = largest / job.l1_ratio
    is_given = job.lambda_ is not None or job.alpha is not None
    end = job.lambda_for(rows) if is_given else _DEFAULT_SPAN * top
    top = max(top, end)
    lambdas = top * np.geomspace(1, end / top if end else _DEFAULT_SPAN, steps_of(job))
    lambdas[-1] = end
    return lambdas


async def path_lambdas(series: Series, problem: Problem) -> Array:
    task = series.task
    lambdas = lambdas_from(task.job, task.rows, await series.largest_lambda(problem))
    # The last bits of a logarithm depend on the processor.
    return (await task.network.broadcast(PathLambdas(lambdas), PathLambdas)).lambdas
