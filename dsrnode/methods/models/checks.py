"""Refusals of models that have no meaning. Every node reaches the same one."""

from __future__ import annotations

import numpy as np

from dsrnode.data.share import Loss
from dsrnode.errors import InputError
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import flag
from dsrnode.problems.losses.logistic import Logistic

_CLASHES = (
    ("basis", "nonnegative", "it would constrain the coefficients, not the signal"),
    ("basis", "standardize", "scaling the signal's entries would change the basis"),
)


def check_options(task: Task) -> None:
    job, given = task.job, task.job.given()
    for first, second, cause in _CLASHES:
        if first in given and second in given:
            raise InputError(f"{flag(second)} does not go with {flag(first)}: {cause}. Drop one.")
    for name in ("nonnegative", "loss"):
        if task.is_complex and name in given:
            raise InputError(f"{flag(name)} needs real data, and this data is complex. Drop it.")
    sides = task.share.measurements.shape[1:]
    for name in ("path", "cv"):
        if sides and name in given:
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


async def refuse_together(task: Task, complaint: str) -> None:
    """Raise everywhere if any node has a complaint. It travels, so it must hold no data."""
    own = f"{task.network.name}: {complaint}" if complaint else ""
    if first := await task.network.untyped.reduce(own, lambda left, right: left or right):
        raise InputError(first)


async def checked_loss(task: Task) -> Loss | None:
    if task.job.loss is None:
        return None
    labels, custom = task.share.measurements, task.share.loss
    if task.job.loss == "logistic":
        odd = labels[~np.isin(labels, (-1, 0, 1))]
        remedy = "--loss logistic takes the labels 0 and 1, or -1 and 1."
        if len(odd):
            task.host.log(f"b holds {odd[0]:g}. {remedy}")
        complaint = f"b holds another label, which is in that node's log. {remedy}"
        await refuse_together(task, complaint if len(odd) else "")
        if (await task.network.untyped.max(np.isin((-1, 0), labels))).all():
            raise InputError(f"b holds both -1 and 0. {remedy}")
        return Logistic().evaluate
    await refuse_together(task, _complaint(task, labels if labels.ndim == 1 else labels[:, 0]))

    def loss(predictions: Array, measurements: Array) -> tuple[float, Array]:
        assert custom is not None
        if not len(measurements):
            return 0.0, np.zeros(0)
        value, gradient = custom(predictions.copy(), measurements)
        return float(value), np.array(gradient, float)

    return loss


def _complaint(task: Task, measurements: Array) -> str:
    loss = task.share.loss
    if loss is None:
        return "--loss custom needs a function. Name one as `loss` under [data], or pass it."
    if not len(measurements):
        return ""
    try:
        value, gradient = loss(np.zeros(len(measurements)), measurements)
        is_finite = np.isfinite(float(value)) and np.isfinite(np.asarray(gradient, float)).all()
    except Exception as error:  # the user's code
        task.host.log(f"the loss failed at x = 0 with {error!r:.200}")
        cause = "failed at x = 0, with an error that is in that node's log"
    else:
        if is_finite and np.shape(gradient) == measurements.shape:
            return ""
        cause = "gave a gradient of the wrong shape" if is_finite else "is not finite at x = 0"
    return f"the loss {cause}. It must return a number, and an array shaped like the predictions."
