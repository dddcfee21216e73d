"""Columns split: the working set in the coordinates of its own span.

With fewer columns than rows, an orthonormal basis Q of their span makes QᴴA_S a square matrix with
the same Gram matrix as A_S. Products and Newton's matrices are then of that smaller order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xxhash

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.data.matrices.blocks import Block
from dsrnode.link.messages import Message
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array


class ColumnMixtures(Term, frozen=True):
    """For a path or a hard problem: secret random mixtures of the node's columns in the working
    set, which show **the span of those columns**.
    """

    mixtures: Sum[Array]


class SpanBasis(Message, frozen=True):
    """An orthonormal basis for the span of all nodes' columns in the working set."""

    basis: Array


class Span(NamedTuple):
    basis: Array  # Q
    coordinates: Array  # QᵀA_S, for this node's columns


async def span_of(task: Task, submatrix: Block, count: int) -> Span:
    """For real columns, of which all nodes together have `count`."""
    network, compute = task.network, task.host.compute
    work = submatrix.shape[0] * count**2
    columns = await compute(submatrix.work * count, submatrix.dense)
    total = await network.gather(await compute(work, _mixtures, columns, count))
    own = None
    if network.is_root:
        own = SpanBasis((await compute(work, np.linalg.qr, total.mixtures)).Q)
    basis = (await network.broadcast(own, SpanBasis)).basis
    return Span(basis, await compute(work, np.matmul, basis.T, columns))


def _mixtures(columns: Array, count: int) -> ColumnMixtures:
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns / np.where(lengths > 0, lengths, 1.0)
    # Whoever knew the mixing could undo it. A hash of the columns is secret, and yet repeatable.
    random = np.random.default_rng(xxhash.xxh3_128_intdigest(columns.tobytes()))
    return ColumnMixtures(columns @ random.standard_normal((columns.shape[1], count)))
