"""Refuses a job that only the pooled data, or the links, show to be impossible."""

from __future__ import annotations

from dsrnode.errors import InputError
from dsrnode.methods.registry import METHODS, Method
from dsrnode.methods.task import Task
from dsrnode.problems.job import flag


def check_requirements(task: Task, method: Method, *, some_are_missing: bool) -> None:
    job = task.job
    if not method.general_data and (task.is_complex or task.share.measurements.ndim > 1):
        kind = "complex data" if task.is_complex else "several right-hand sides"
        raise InputError(f"{method.name} cannot take {kind}. Use --method auto.")
    if task.schedule and not method.follows_schedules:
        able = " or ".join(other.name for other in METHODS if other.follows_schedules)
        raise InputError(
            f"{method.name} needs links that always work both ways, and this topology has one-way "
            f"or scheduled ones. Use {able}, or a topology without them."
        )
    may_be_longer = some_are_missing and task.share.partition == "columns"
    for name in ("weights", "warm_start", "groups"):
        vector = getattr(job, name)
        length = task.columns if vector is None else len(vector)
        if length < task.columns or (length > task.columns and not may_be_longer):
            may_have_heading = name == "groups" and length == task.columns + 1
            raise InputError(
                f"{flag(name)} has {length} entries, but A has {task.columns} columns. "
                f"Give one for each column{', with no heading' if may_have_heading else ''}."
            )
