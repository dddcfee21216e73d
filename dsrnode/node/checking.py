"""Runs a method, and has its answer checked before anyone is told."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from dsrnode.methods.table import Method
from dsrnode.methods.task import Answer, Task
from dsrnode.node.host import Progress
from dsrnode.problems.job import OPTIONS


async def checked_answer(task: Task, method: Method) -> Answer:
    return await _evaluate(task, await method.load()(task))


async def checked_last_iterate(task: Task, progress: Progress | None, reason: str) -> Answer:
    return await _evaluate(task, await _last_iterate(task, progress, reason))


async def _last_iterate(task: Task, progress: Progress | None, reason: str) -> Answer:
    """The answer of a job that was interrupted: wherever it had got to."""
    shape = (task.share.matrix.shape[1], *task.share.measurements.shape[1:])
    usable = progress is not None and progress.x.shape == shape
    own: list[Any] = [progress.iteration, progress.x] if progress and usable else [0, None]
    by_rows = task.share.partition == "rows"
    offer: list[Any] = own if by_rows else [own[0], None]
    iteration, x = await task.network.reduce(offer, lambda a, b: b if b[0] > a[0] else a)
    x = x if by_rows else own[1]
    return Answer(np.zeros(shape) if x is None else x, "stopped", iteration, reason)


async def _evaluate(task: Task, answer: Answer) -> Answer:
    """Fill in the residual and the objective, where the method left them out."""
    job, share, x = task.job, task.share, answer.x
    is_plain = all(OPTIONS[name].universal for name in job.given()) or job.method != "auto"
    if answer.residual is not None or not is_plain or x.ndim > 1:
        return answer
    with np.errstate(all="ignore"):  # a method that diverged may hand over infinities
        image = await task.host.compute(share.matrix.work, share.matrix.apply, x)
        l1_norm = float(np.abs(x).sum())
        if share.partition == "rows":
            squares = await task.network.sum(float(np.linalg.norm(image - share.measurements)) ** 2)
            residual = math.sqrt(squares)
        else:
            total: list[Any] = await task.network.sum([image, l1_norm])
            residual, l1_norm = float(np.linalg.norm(total[0] - share.measurements)), total[1]
    misfit = residual * residual / 2
    objectives = {"lasso": misfit + job.penalty(task.rows) * l1_norm, "ksparse": misfit}
    objective = objectives.get(job.problem, l1_norm)
    return dataclasses.replace(answer, residual=residual, objective=objective)
