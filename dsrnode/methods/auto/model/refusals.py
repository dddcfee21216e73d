"""Refuses job options that do not suit the data or each other. Every node refuses alike."""

from __future__ import annotations

import numpy as np

from dsrnode.collectives.aggregate import First, Sum, Term
from dsrnode.errors import InputError
from dsrnode.methods.task import Task
from dsrnode.problems.job import flag
from dsrnode.problems.losses.base import Loss, UnfitDataError
from dsrnode.problems.problem import loss_of, penalty_of

_CLASHES = (
    ("basis", "nonnegative", "it would constrain the coefficients, not the signal"),
    ("basis", "standardize", "scaling the signal's entries would change the basis"),
    ("groups", "penalty", "each says what the penalty is"),
)


class Complaint(Term, frozen=True):
    """Why the node cannot take part in a model, if so. It holds none of the node's data."""

    holds_no_data = True

    text: First[str] = ""


class LossReadings(Term, frozen=True):
    """Which ways of writing b the node's measurements fit, such as the labels 0 and 1."""

    misfits: Sum[list[int]]  # for each way, how many nodes' measurements do not fit it


def check_options(task: Task) -> None:
    job, given = task.job, task.job.given()
    for first, second, cause in _CLASHES:
        if first in given and second in given:
            raise InputError(f"{flag(second)} does not go with {flag(first)}: {cause}. Drop one.")
    penalty = penalty_of(job)
    if task.is_complex and (job.loss or not penalty.takes_complex):
        culprit = next(name for name in ("nonnegative", "loss", "penalty") if name in given)
        raise InputError(f"{flag(culprit)} needs real data, and this data is complex. Drop it.")
    if not penalty.is_norm and job.problem != "lasso":
        raise InputError(f"--penalty {job.penalty} is no norm. Use it with --problem lasso.")
    sides = task.share.measurements.shape[1:]
    if job.joint and not sides:
        raise InputError("--joint needs several right-hand sides, and b has one. Drop --joint.")
    for name in ("path", "cv"):
        if sides and name in given and not job.joint:
            raise InputError(
                f"{flag(name)} takes one right-hand side, and b has {sides[0]}. Run a job for each."
            )
    if job.cv and job.cv > task.rows:
        raise InputError(f"--cv {job.cv} needs as many rows, and there are {task.rows}. Use fewer.")
    if job.warm_start is not None:
        if np.iscomplexobj(job.warm_start) and not task.is_complex:
            raise InputError("--warm-start is complex, and the data is real. Give a real x.")
        if job.warm_start.shape[1:] not in ((), (1,), sides):
            raise InputError(
                f"--warm-start has the shape {job.warm_start.shape}. "
                "Give one x, or one for each right-hand side."
            )


async def check_groups(task: Task) -> None:
    """With columns split, each group must lie at one node."""
    job = task.job
    if job.groups is None or task.share.partition == "rows":
        return
    is_own = np.zeros(len(job.groups), bool)
    is_own[task.first_column :][: task.share.matrix.shape[1]] = True
    is_grouped = np.ones(len(is_own), bool) if job.weights is None else job.weights > 0
    elsewhere = np.flatnonzero(is_grouped & ~is_own)
    shared = np.flatnonzero(is_grouped & is_own & np.isin(job.groups, job.groups[elsewhere]))
    complaint = ""
    if len(shared):
        other = elsewhere[job.groups[elsewhere] == job.groups[shared[0]]][0]
        complaint = (
            f"--groups puts its column {shared[0] + 1} in one group with column {other + 1}, which "
            "another node holds. Keep each group's columns at one node, or split the data by rows."
        )
    await refuse_together(task, complaint)


async def refuse_together(task: Task, complaint: str) -> None:
    """Raise everywhere if any node has a complaint. It travels, so it must hold no data."""
    total = await task.network.reduce(Complaint(complaint and f"{task.network.name}: {complaint}"))
    if total.text:
        raise InputError(total.text)


async def agreed_loss(task: Task) -> Loss:
    """The job's loss, once it is known to suit every node's measurements."""
    loss = loss_of(task.job, task.share.loss)
    if task.job.loss is None:
        return loss
    complaint, misfits = "", [0] * len(loss.ways)
    try:
        fitting = await task.host.compute(0, loss.readings, task.share.measurements)
        misfits = [int(way not in fitting) for way in loss.ways]
    except UnfitDataError as error:
        if error.detail:
            task.host.log(error.detail)
        complaint = f"{task.network.name}: {error}"
    refusal, total = await task.network.reduce_all([Complaint(complaint), LossReadings(misfits)])
    assert isinstance(refusal, Complaint) and isinstance(total, LossReadings)
    if refusal.text or all(total.misfits):
        raise InputError(refusal.text or loss.mixed_readings)
    return loss
