"""The group norms of `--groups` and `--joint`, as docs/models.md defines them.

Either is a weighted l1 norm of the groups' lengths, and its dual norm is the largest length of a
group's correlations over its weight. So the check weighs each group as if it were one column.
"""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.job import Job


def groups_of(job: Job, first_column: int, weights: Array) -> Indices | None:
    """The number of each column's group, if the job has any. A column of weight 0 is alone."""
    if job.groups is None:
        return np.arange(len(weights)) if job.joint else None
    labels = job.groups[first_column:][: len(weights)]
    alone = -1 - np.arange(len(weights))
    return np.unique(np.where(weights > 0, labels, alone), return_inverse=True)[1]


def lengths(groups: Indices, values: Array | float) -> Array:
    """Of each group. `values` has an entry for each column, or a row of them for each side."""
    squares = np.atleast_2d(np.abs(values) ** 2).sum(axis=0)
    return np.sqrt(np.bincount(groups, np.broadcast_to(squares, len(groups))))
