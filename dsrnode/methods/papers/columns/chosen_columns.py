"""The columns that `smbbp` moves to the root: how the nodes agree on them, and how they travel."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from dsrnode import limits
from dsrnode.collectives.aggregate import Joined, Sum, Term
from dsrnode.link.codec import Encodable, MalformedError
from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_indices, expect_reals
from dsrnode.methods.papers.columns.reduced_pursuit import (
    ReducedSolution,
    reduced_work,
    solve_reduced,
)
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array, Indices

_NUMBER_BYTES = 8  # of an entry, and of a column's place
_HEADROOM_BYTES = limits.MIB  # of a message, for all that is not columns


class Shortlist(Encodable):
    """The `most` columns with the highest scores, best first. Ties go to the earlier column."""

    def __init__(self, scores: Array, indices: Indices, most: int) -> None:
        order = np.lexsort((indices, -scores))[:most]
        self.scores, self.indices, self._most = scores[order], indices[order], most

    def __add__(self, arrived: Shortlist) -> Shortlist:
        scores = np.concatenate([self.scores, arrived.scores])
        return Shortlist(scores, np.concatenate([self.indices, arrived.indices]), self._most)

    @property
    def size(self) -> int:
        return self.scores.size + self.indices.size

    def to_wire(self) -> list[Array]:
        return [self.scores, self.indices]

    @classmethod
    def from_wire(cls, value: Any) -> Self:
        match value:
            case [np.ndarray() as scores, np.ndarray() as indices]:
                indices = expect_indices(indices, limits.COLUMNS)
                return cls(expect_reals(scores, len(indices)), indices, most=len(indices))
        raise ValueError("not a shortlist of columns")


class CandidateColumns(Term, frozen=True):
    """In `smbbp`: the positions of the node's columns that correlate most with the dual vector, and
    the sizes of those correlations.
    """

    best: Sum[Shortlist]


class WantedColumns(Message, frozen=True):
    """In `smbbp`: the positions of the columns that are to move to the root."""

    indices: Indices


class MovedColumns(Term, frozen=True):
    """In `smbbp`: **every entry of the node's chosen columns**. The root keeps them, and the nodes
    on the way see them.
    """

    places: Joined[Indices]  # among those wanted
    columns: Joined[Array]  # one in each row


class ChosenColumns:
    """The set Ω, which every node knows, and the matrix M of its columns, which the root holds."""

    def __init__(self, task: Task) -> None:
        self.indices: Indices = np.zeros(0, np.intp)  # in the whole x, in the order of M
        self._task = task
        self._columns: Array = np.zeros((task.rows, 0))

    async def extend(self, scores: Array, floor: float, most: int) -> str:
        """Add up to `most` columns that score above `floor`, best first, or say why none was."""
        column_bytes = _NUMBER_BYTES * (self._task.rows + 1)
        room = (limits.MESSAGE_BYTES - _HEADROOM_BYTES) // column_bytes - len(self.indices)
        if room <= 0:
            return "The chosen columns are more than one node may be sent."
        wanted = await self._choose(scores, floor, min(most, room))
        if not wanted.size:
            return "Rounding errors keep it from the tolerance."
        await self._move(wanted)
        self.indices = np.concatenate([self.indices, wanted])
        return ""

    async def solve(self, estimate: Array) -> tuple[Array, ReducedSolution]:
        """Procedure 1 at the root, from the dual `estimate`. Also gives this node's block of x."""
        task, columns, solution = self._task, self._columns, None
        if task.network.is_root:
            assert columns.shape[1] == len(self.indices)
            b, tolerance = task.share.measurements, task.job.tolerance
            solution = await task.host.compute(
                reduced_work(columns), solve_reduced, columns, b, estimate, tolerance
            )
        solution = await task.network.broadcast(solution, ReducedSolution)
        expect_reals(solution.dual, task.rows)
        x, (places, own) = np.zeros(task.share.matrix.shape[1]), self._own(self.indices)
        x[own] = expect_reals(solution.u, len(self.indices))[places]  # Step 4
        return x, solution

    async def _choose(self, scores: Array, floor: float, most: int) -> Indices:
        task = self._task
        _, chosen = self._own(self.indices)
        own = np.setdiff1d(np.flatnonzero(scores > floor), chosen)
        candidates = CandidateColumns(Shortlist(scores[own], own + task.first_column, most))
        wanted = await task.network.decide(
            candidates, lambda total: WantedColumns(total.best.indices), WantedColumns
        )
        return expect_indices(wanted.indices, task.columns)

    async def _move(self, wanted: Indices) -> None:
        task, block = self._task, self._task.share.matrix
        places, own = self._own(wanted)
        columns = await task.host.compute(block.work, lambda: block.columns(own).dense().T)
        total = await task.network.gather(MovedColumns(places, columns))
        if task.network.is_root:
            order = np.argsort(total.places)
            if not np.array_equal(total.places[order], np.arange(len(wanted))):
                raise MalformedError("other columns came than those that were wanted")
            arrived = expect_reals(total.columns, len(wanted), task.rows)
            self._columns = np.hstack([self._columns, arrived[order].T])

    def _own(self, indices: Indices) -> tuple[Indices, Indices]:
        """Where this node's columns stand in `indices`, and in its block."""
        local = indices - self._task.first_column
        places = np.flatnonzero((local >= 0) & (local < self._task.share.matrix.shape[1]))
        return places, local[places]
