"""Which rows each fold of a cross-validation holds out."""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.offsets import counts_by_name, offset_among, offset_by_name
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array, Indices

# Of all rows. If more lie in the fold that holds most of their site, each fold is validated on
# sites that it was hardly trained on.
_COINCIDENT_SHARE = 0.5
_COINCIDENCE = (
    "The folds nearly coincide with the sites, so lambda was chosen to predict a site from the "
    "others, and may be far off. To predict new rows at these sites, use --folds spread."
)


class FoldSizes(Term, frozen=True):
    """With spread folds: how many of the node's rows each fold holds."""

    sizes: Sum[list[int]]


class Folds(NamedTuple):
    sizes: Array  # over all nodes
    of_row: Indices  # for this node's rows
    notes: list[str]


async def assign_folds(task: Task) -> Folds:
    return await (_spread if task.job.folds == "spread" else _consecutive)(task)


async def _spread(task: Task) -> Folds:
    """A site deals its rows knowing no other's count, so that masks leave the folds as they are."""
    count, by_rows = task.job.cv or 0, task.share.partition == "rows"
    own = zlib.crc32(task.network.name.encode()) if by_rows else 0
    of_row = _dealt(task, first=own)
    sizes = FoldSizes(np.bincount(of_row, minlength=count).tolist())
    total = await task.network.reduce(sizes) if by_rows else sizes
    if all(total.sizes):
        return Folds(np.array(total.sizes), of_row, [])
    # Every site has fewer rows than folds, which a masked job has refused. Each goes on dealing
    # where the one before it stopped.
    first = await offset_by_name(task.network, len(of_row))
    return Folds(_even_sizes(task), _dealt(task, first), [])


def _dealt(task: Task, first: int) -> Indices:
    """This node's rows in a random order, to one fold after another."""
    # numpy keeps a bit generator's own stream the same in all its versions.
    lots = np.random.PCG64([task.job.seed, first]).random_raw(task.share.matrix.shape[0])
    return (first + np.argsort(lots, kind="stable")) % (task.job.cv or 0)


async def _consecutive(task: Task) -> Folds:
    """Rows are numbered through the nodes, in the order of their names."""
    network, own, sizes = task.network, task.share.matrix.shape[0], _even_sizes(task)
    by_rows = task.share.partition == "rows"
    sites = await counts_by_name(network, own) if by_rows else {network.name: own}
    first = offset_among(sites, network.name)
    of_row = np.searchsorted(np.cumsum(sizes), first + np.arange(own), side="right")
    return Folds(sizes, of_row, [_COINCIDENCE] if _coincide(sizes, [*sites.values()]) else [])


def _even_sizes(task: Task) -> Array:
    count = task.job.cv or 0
    return np.asarray(task.rows // count + (np.arange(count) < task.rows % count))


def _coincide(fold_sizes: Array, site_sizes: list[int]) -> bool:
    fold_ends, site_ends = np.cumsum(fold_sizes), np.cumsum(site_sizes)
    starts = np.maximum.outer(site_ends - site_sizes, fold_ends - fold_sizes)
    shared = np.minimum.outer(site_ends, fold_ends) - starts
    most_shared, rows = int(shared.max(axis=1).sum()), sum(site_sizes)
    return max(site_sizes) < rows and most_shared > _COINCIDENT_SHARE * rows
