"""From what a user asked for to a job, with everything checked that can be before any work."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from dsrnode.config.key_names import as_keywords
from dsrnode.data.load import check_partition, read_vector
from dsrnode.data.readers.labels import read_labels
from dsrnode.data.write import check_output
from dsrnode.errors import InputError, suggest
from dsrnode.methods.registry import find_method
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import OPTIONS, Job, field_name
from dsrnode.problems.labels import numbered


def checked_job(options: dict[str, Any], partition: str, out: Path | None = None) -> Job:
    """An option that is an array may be given as the path of its file."""
    arrays = {
        name: read_array_option(name, Path(value))
        for name, option in OPTIONS.items()
        if option.kind is list and isinstance(value := options.get(name), str | os.PathLike)
    }
    job = Job.from_options(options | arrays)
    check_partition(partition)
    find_method(job, partition)
    if out is not None:
        check_output(out)
    return job


def read_array_option(name: str, path: Path) -> Array:
    return numbered(read_labels(path)) if name == "groups" else read_vector(path)


def job_of_keywords(options: dict[str, Any], partition: str, out: Path | None = None) -> Job:
    """`checked_job` for a Python caller, whose complaints name keywords in place of flags."""
    for key in options:
        if field_name(key) not in OPTIONS:
            raise InputError(f"unknown option {key!r}. {suggest(key, OPTIONS)}")
    try:
        return checked_job(options, partition, out)
    except InputError as error:
        raise InputError(as_keywords(str(error))) from None
