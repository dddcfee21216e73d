"""The operator when columns are split: A x is a sum over the nodes, and each holds its own x."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from typing import Self, SupportsFloat, TypeVar

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.rounding import EXACT
from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.link.messages import Message, narrow
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.subproblem import Subproblem
from dsrnode.methods.auto.operators.columns_gradients import descend_in_step
from dsrnode.methods.auto.operators.columns_gram import SpreadGram, sum_entries
from dsrnode.methods.auto.operators.columns_newton import solve_in_step
from dsrnode.methods.auto.operators.normal_equations import NormalEquations
from dsrnode.methods.auto.operators.operator import (
    Correlations,
    InnerSolver,
    Operator,
    RunLimits,
    above_zero,
)
from dsrnode.methods.auto.operators.precision import (
    EXACT_INNER,
    ROUNDED_INNER,
    InnerPrecision,
    Scope,
)
from dsrnode.methods.auto.operators.span import Span, span_of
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


class RunPredictions(Term, frozen=True):
    """Along a path: A x over the node's columns for each of several λ, and its nonzeros."""

    predictions: Sum[Array]
    nonzeros: Sum[Array]


class SummedRun(Message, frozen=True):
    """Along a path: the sum of all nodes' predictions for each of several λ, with ‖b‖² and ‖r‖²."""

    total: RunPredictions
    sums: list[RowSums]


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
    _span: Span | None = None  # of the set, when this node's part of it was `_spanned`
    _spanned: Indices | None = None

    async def run(self, solver: Callable[[], Awaitable[M]], *kinds: type[M]) -> M:
        return await solver()

    async def run_inner(self, solver: InnerSolver[T]) -> T:
        span = None
        if self.is_ill_conditioned and not self.task.is_complex:
            span = await self._span_if_below(tuning.SPAN_SHARE * self.rows)
        return await solver(SpreadGram(self, span and DenseBlock(span.coordinates)))

    @property
    def inner_precision(self) -> InnerPrecision:
        return EXACT_INNER if self.rounding.product_bits(self.rows) == EXACT else ROUNDED_INNER

    def normal_equations(self) -> NormalEquations | None:
        is_small = (
            self.rows <= tuning.DIRECT_ROWS and self.rows**2 * self.columns <= tuning.NORMAL_WORK
        )
        if not is_small or self.task.is_complex or self.rounding.saves_bytes:
            return None
        return NormalEquations(self.task, self.working_set)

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

    def run_limits(self) -> RunLimits:
        if self._has_small_newton_matrices():
            return RunLimits(tuning.ROW_SPACE_COLUMNS_PER_ROW * self.rows, columns_are_free=True)
        # Gradient steps in step send a little more than one after another, and end on hard data.
        is_barred = self.rounding.saves_bytes or self.is_ill_conditioned
        return RunLimits(0 if is_barred else self.columns, columns_are_free=False)

    def _has_small_newton_matrices(self) -> bool:
        saves_bytes, order = self.rounding.saves_bytes, min(self.rows, self.columns)
        most = tuning.ROW_SPACE_ORDER_FOR_BYTES if saves_bytes else tuning.ROW_SPACE_ORDER
        fits = order == self.rows or order <= self._most_spanned_columns()
        is_straight = not self.task.is_complex and self.task.job.groups is None
        return order <= most and fits and is_straight and not self.task.job.joint

    async def solve_run(
        self, run: Sequence[Subproblem], shrinkages: Sequence[float]
    ) -> list[Array]:
        if not self._has_small_newton_matrices():
            xs = await descend_in_step(self, run)
            if len(xs) < len(run):
                self.note_ill_conditioning()
            return xs
        submatrix, residual = self.working_set.submatrix, self.working_set.negative_gradient
        if span := await self._span_if_below(self.rows):
            columns, residual = span.coordinates, residual @ span.basis
        else:
            columns = await self.task.host.compute(submatrix.work * self.rows, submatrix.dense)
        network = self.task.network
        return await solve_in_step(network, columns, self.set_squares, residual, run, shrinkages)

    async def correlate_run(self, scope: Scope, xs: Array) -> list[Correlations]:
        working_set, network, compute = self.working_set, self.task.network, self.task.host.compute
        own = await compute(
            working_set.submatrix.work * len(xs), working_set.submatrix.apply_each, xs
        )
        total = await network.gather(RunPredictions(own, np.count_nonzero(xs, axis=1)))
        sums = working_set.run_sums(total.predictions) if network.is_root else []
        summed = await network.broadcast(SummedRun(total, sums), SummedRun)
        work, total = working_set.block.work * len(xs), summed.total
        values = await compute(work, working_set.try_run, xs, total.predictions)
        self.passes += len(xs)
        found = zip(values, summed.sums, total.nonzeros.tolist(), strict=True)
        return [Correlations(each, 0.0, sums, nonzeros) for each, sums, nonzeros in found]

    async def reduce_all(self, terms: Sequence[S]) -> list[S]:
        return await self.task.network.reduce_all(terms)

    async def total(self, *terms: SupportsFloat) -> list[float]:
        return await sum_entries(self.task.network, terms)

    async def largest(self, scores: Array, most: int, floor: float = 0) -> Indices:
        own = await super().largest(scores, most, floor)
        places = own + self.task.first_column * self.sides
        chosen = await self.task.network.decide(
            Ranking(scores[own], narrow(places), most),
            lambda ranking: ChosenPlaces(ranking.places),
            ChosenPlaces,
        )
        won = set(chosen.places.tolist())
        return np.asarray(own[np.array([place in won for place in places.tolist()], bool)])

    async def _span_if_below(self, order: float) -> Span | None:
        """The working set's, if it has fewer columns than that and a message can hold them."""
        is_new = self._spanned is None or not np.array_equal(self._spanned, self.set_columns)
        count, changes = await self.total(len(self.set_columns), is_new)
        if not count < order or count > self._most_spanned_columns():
            return None
        if changes:
            self._span = await span_of(self.task, self.working_set.submatrix, int(count))
            self._spanned = self.set_columns
        return self._span

    def _most_spanned_columns(self) -> int:
        fitting = tuning.BATCH_COLUMNS // (self.working_set.lanes * self.rows)
        return min(fitting, tuning.DIRECT_ROWS)

    async def _sum_squares(self) -> Array:
        block = self.working_set.block
        return await self.task.host.compute(block.work, block.squares)
