"""The operator when columns are split: A x is a sum over the nodes, and each holds its own x."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Self, SupportsFloat, TypeVar

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.rounding import EXACT
from dsrnode.link.messages import Message, narrow
from dsrnode.methods.auto.operators.columns_gram import SpreadGram, sum_entries
from dsrnode.methods.auto.operators.operator import Correlations, InnerSolver, Operator, above_zero
from dsrnode.methods.auto.operators.precision import (
    EXACT_INNER,
    ROUNDED_INNER,
    InnerPrecision,
    Scope,
)
from dsrnode.methods.auto.operators.working_set import FOLLOW, DualUpdate, Images
from dsrnode.methods.duality import RowSums
from dsrnode.problems.arrays import Array, Indices

T = TypeVar("T")
M = TypeVar("M", bound=Message)
S = TypeVar("S", bound=Term)


class Predictions(Term, frozen=True):
    """A x over the node's columns, the same for a change of x, and its number of nonzeros."""

    images: Sum[Images]
    nonzeros: Sum[int]


class SummedPredictions(Message, frozen=True):
    """The sum of all nodes' predictions, with ‖b‖², ‖y‖², ⟨r, y⟩ and the loss."""

    total: Predictions
    sums: RowSums


class Ranking(Term, frozen=True):
    """The node's highest scores, such as correlations, with their places."""

    scores: Array
    places: Indices
    most: int

    def merged(self, other: Self) -> Self:
        scores = np.concatenate([self.scores, other.scores])
        places = np.concatenate([self.places, other.places])
        best = np.lexsort((places, -scores))[: self.most]
        return type(self)(scores[best], places[best], self.most)


class ChosenPlaces(Message, frozen=True):
    """The places of the network's highest scores."""

    places: Indices


class ColumnsOperator(Operator):
    sums_are_free = False

    async def run(self, solver: Callable[[], Awaitable[M]], kind: type[M]) -> M:
        return await solver()

    async def run_inner(self, solver: InnerSolver[T]) -> T:
        return await solver(SpreadGram(self))

    @property
    def inner_precision(self) -> InnerPrecision:
        return EXACT_INNER if self.rounding.product_bits(self.rows) == EXACT else ROUNDED_INNER

    async def change_set(
        self, dropped: Indices, added: Indices, dual: DualUpdate = FOLLOW, *, rough: bool = False
    ) -> Array:
        working_set, bits = self.working_set, self.rounding.product_bits(self.rows)

        def change() -> tuple[Array, Array]:
            working_set.change(dropped, added)
            working_set.update_dual(dual)
            submatrix = working_set.submatrix_for(bits if rough else EXACT)
            return submatrix.adjoint(working_set.dual), working_set.newest_squares(len(added))

        correlations, squares = await self.task.host.compute(working_set.block.work, change)
        kept_squares = np.delete(self.set_squares, dropped)
        self.set_squares = np.concatenate([kept_squares, above_zero(squares)])
        return correlations

    async def correlate(
        self,
        scope: Scope,
        step: Array | None = None,
        dual: DualUpdate = FOLLOW,
        row_share: float = 1.0,
    ) -> Correlations:
        working_set, network, compute = self.working_set, self.task.network, self.task.host.compute
        submatrix = working_set.submatrix

        def at_root(total: Predictions) -> SummedPredictions:
            working_set.update_dual(dual, total.images)
            return SummedPredictions(total, working_set.row_sums())

        images = await compute(2 * submatrix.work, working_set.take_step, step, dual)
        own = Predictions(images, int(np.count_nonzero(self.x)))
        summed = await network.decide(own, at_root, SummedPredictions)
        if not network.is_root:
            working_set.update_dual(dual, summed.total.images)
        if scope == Scope.SET:
            values = await compute(submatrix.work, submatrix.adjoint, working_set.dual)
        else:
            self.passes += 1
            work, is_rough = working_set.block.work, scope == Scope.ROUGH
            values = await compute(work, working_set.all_correlations, is_rough, row_share)
        return Correlations(values, 0.0, summed.sums, summed.total.nonzeros)

    async def reduce(self, term: S) -> S:
        return await self.task.network.reduce(term)

    async def total(self, *terms: SupportsFloat) -> list[float]:
        return await sum_entries(self.task.network, terms)

    async def largest(self, scores: Array, most: int, floor: float = 0) -> Indices:
        own = await super().largest(scores, most, floor)
        places = own + self.task.first_column
        chosen = await self.task.network.decide(
            Ranking(scores[own], narrow(places), most),
            lambda ranking: ChosenPlaces(ranking.places),
            ChosenPlaces,
        )
        won = set(chosen.places.tolist())
        return np.asarray(own[np.array([place in won for place in places.tolist()], bool)])

    async def _sum_squares(self) -> Array:
        block = self.working_set.block
        return await self.task.host.compute(block.work, block.squares)
