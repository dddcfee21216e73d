"""Runs a method, and lets the final check have the last word on its answer."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsrnode.collectives.aggregate import Latest
from dsrnode.methods.registry import Method
from dsrnode.methods.task import Answer, Task
from dsrnode.node.facilities import Progress
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import OPTIONS
from dsrnode.problems.result import ANSWERED
from dsrnode.verification.check import Site, check
from dsrnode.verification.claims import Claim

# The second try's share of the tolerance: enough to settle a disagreement over rounding.
# Correctness does not rest on it, since that answer is checked too.
_SECOND_TRY = 1 / 4


class LastIterate(Latest, frozen=True):
    """When a job is cut off: the node's last iteration and its λ, and with rows split its x."""

    holds_no_data = True

    lambda_: float | None = None
    x: Array | None = None


async def checked_answer(task: Task, method: Method) -> Answer:
    """If the check objects, the job is solved once more, without any saved work."""
    first, objection = await check_answer(task, await method.load()(task))
    if not objection:
        return first
    job = replace(task.job, tolerance=task.job.tolerance * _SECOND_TRY)
    second = await method.load()(replace(task, job=job, resuming=False))
    note = f"The final check refused a first answer, so the job was solved again: {objection}."
    second, objection = await check_answer(task, second)
    second.iterations += first.iterations
    if objection:
        reason = f"The final check refused the answer: on the data as loaded, {objection}."
        return replace(second, status="stopped", reason=reason)
    return replace(second, notes=[*second.notes, note])


async def checked_last_iterate(task: Task, progress: Progress | None, reason: str) -> Answer:
    """The answer of a job that was interrupted: wherever it had got to, and how good that is."""
    shape = (task.share.matrix.shape[1], *task.share.measurements.shape[1:])
    x = progress.x if progress and progress.x.shape == shape else None
    by_rows = task.share.partition == "rows"
    own = LastIterate(-1)
    if progress:
        own = LastIterate(progress.iteration, progress.lambda_, x if by_rows else None)
    latest = await task.network.reduce(own)
    iteration, lambda_, x = latest.iteration, latest.lambda_, latest.x if by_rows else x
    answer = Answer(np.zeros(shape) if x is None else x, "stopped", max(iteration, 0), reason)
    if iteration < 0 and not all(OPTIONS[name].universal for name in task.job.given()):
        return answer  # no method has yet seen whether the options fit the data
    if lambda_ is not None:
        answer.lambdas, answer.details = [lambda_], {"last_lambda": lambda_}
    return (await check_answer(task, answer))[0]


async def check_answer(task: Task, answer: Answer) -> tuple[Answer, str]:
    """The answer with the check's figures in place of the method's, and any objection."""
    job, claims = task.job, _claims(task, answer)
    site = Site(job, task.share, task.network, task.host.compute, task.first_column)
    findings, certificates = await check(site, claims)
    is_single = answer.x.ndim == 1
    is_path = not is_single and task.share.measurements.ndim == 1
    # A path is summed up by its last λ, and several right-hand sides by their total, which
    # under --joint each finding already has.
    counted = findings[-1:] if is_path or job.joint else findings
    gaps = [finding.gap for finding in findings if finding.gap is not None]
    checked = replace(
        answer,
        objective=sum(finding.objective for finding in counted),
        residual=None if job.loss else math.hypot(*(each.residual or 0.0 for each in counted)),
        gap=max(gaps) if len(gaps) == len(findings) else None,
        nonzeros=sum(finding.nonzeros for finding in counted),
        details=dict(answer.details),
    )
    if answer.dual is not None or answer.status == "optimal":
        checked.dual = certificates[0] if is_single else np.stack(certificates).T
    if job.site_effects:  # the details have them
        checked.intercept = None
    elif job.intercept:
        intercepts = [
            each.intercept if task.is_complex else each.intercept.real for each in findings
        ]
        checked.intercept = intercepts[0] if is_single else intercepts
    has_parts = not is_single and not job.joint
    if has_parts:
        for name in ("objective", "residual", "gap"):
            checked.details[f"{name}s"] = [getattr(finding, name) for finding in findings]
    for number, finding in enumerate(findings, 1):
        if finding.objection:
            which = f"at step {number} " if is_path else f"for right-hand side {number} "
            return checked, (which if has_parts else "") + finding.objection
    return checked, ""


def _claims(task: Task, answer: Answer) -> list[Claim]:
    """One for each column of x."""
    job, xs = task.job, np.atleast_2d(answer.x.T)
    nothing = [None] * len(xs)
    duals = nothing if answer.dual is None else np.atleast_2d(answer.dual.T)
    intercepts = nothing if answer.intercept is None else np.ravel(answer.intercept).tolist()
    statuses = answer.statuses or [answer.status] * len(xs)
    if answer.status in ANSWERED:  # then it is claimed of every column
        statuses = [answer.status] * len(xs)
    lambdas: list[float | None] = [*answer.lambdas] or [*nothing]
    if job.joint:  # all sides have the one λ
        lambdas = lambdas[:1] * len(xs)
    has_sides = task.share.measurements.ndim > 1
    if len(xs) > 1 and not has_sides and (job.lambda_, job.alpha) != (None, None):
        lambdas[-1] = None  # a path ends at the job's own
    return [
        Claim(
            status=statuses[number],
            x=x,
            side=number if has_sides else 0,
            lambda_=lambdas[number],
            intercept=intercepts[number],
            dual=duals[number],
            flow=answer.flows[number] if answer.flows else None,
        )
        for number, x in enumerate(xs)
    ]
