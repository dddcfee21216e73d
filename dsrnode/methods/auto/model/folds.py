"""Which rows each fold of a cross-validation holds out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsrnode.collectives.offsets import counts_by_name, offset_among
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array, Indices

# Of all rows. If more lie in the fold that holds most of their site, each fold is validated on
# sites that it was hardly trained on.
_COINCIDENT_SHARE = 0.5
_COINCIDENCE = (
    "The folds nearly coincide with the sites, so lambda was chosen to predict a site from the "
    "others, and may be far off. To predict new rows at these sites, use --folds spread."
)


class Folds(NamedTuple):
    sizes: Array  # over all nodes
    of_row: Indices  # for this node's rows
    notes: list[str]


async def assign_folds(task: Task) -> Folds:
    """Rows are numbered through the nodes, in the order of their names."""
    job, network, own = task.job, task.network, task.share.matrix.shape[0]
    count = job.cv or 0
    sizes = np.full(count, task.rows // count) + (np.arange(count) < task.rows % count)
    by_rows = task.share.partition == "rows"
    sites = await counts_by_name(network, own) if by_rows else {network.name: own}
    first = offset_among(sites, network.name)
    if job.folds == "spread":
        # numpy keeps a bit generator's own stream the same in all its versions.
        lots = np.random.PCG64([job.seed, first]).random_raw(own)
        return Folds(sizes, (first + np.argsort(lots, kind="stable")) % count, [])
    of_row = np.searchsorted(np.cumsum(sizes), first + np.arange(own), side="right")
    return Folds(sizes, of_row, [_COINCIDENCE] if _coincide(sizes, [*sites.values()]) else [])


def _coincide(fold_sizes: Array, site_sizes: list[int]) -> bool:
    fold_ends, site_ends = np.cumsum(fold_sizes), np.cumsum(site_sizes)
    starts = np.maximum.outer(site_ends - site_sizes, fold_ends - fold_sizes)
    shared = np.minimum.outer(site_ends, fold_ends) - starts
    most_shared, rows = int(shared.max(axis=1).sum()), sum(site_sizes)
    return max(site_sizes) < rows and most_shared > _COINCIDENT_SHARE * rows
