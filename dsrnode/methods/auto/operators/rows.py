"""The operator when rows are split: the root sends requests down the tree, and sums come up."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any, SupportsFloat, TypeVar, get_args

import numpy as np
from msgspec.structs import replace

from dsrnode.collectives.aggregate import Term
from dsrnode.collectives.rounding import EXACT, Rounded
from dsrnode.link.messages import Message, narrow, read_message
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.quadratic import LocalGram, Product, Quadratic
from dsrnode.methods.auto.operators import rows_worker
from dsrnode.methods.auto.operators.gram_cache import GramCache, kind_that_pays
from dsrnode.methods.auto.operators.operator import (
    Correlations,
    InnerSolver,
    Operator,
    Progress,
    ProgressListener,
    above_zero,
)
from dsrnode.methods.auto.operators.precision import (
    EXACT_INNER,
    ROUNDED_INNER,
    InnerPrecision,
    Scope,
)
from dsrnode.methods.auto.operators.rows_messages import (
    ChangeSet,
    ColumnSquares,
    Correlate,
    GramColumns,
    GramKind,
    GramProduct,
    MeasureColumns,
    Multiply,
    Report,
    Request,
    RowCorrelations,
    SetSums,
    SolverResult,
)
from dsrnode.methods.auto.operators.working_set import FOLLOW, NO_COLUMNS, DualUpdate, WorkingSet
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array, Indices, inner

T = TypeVar("T")
M = TypeVar("M", bound=Message)
S = TypeVar("S", bound=Term)

_REQUESTS = get_args(Request)


class RowsOperator(Operator):
    sums_are_free = True

    def __init__(self, task: Task, working_set: WorkingSet, listener: ProgressListener) -> None:
        super().__init__(task, working_set, listener)
        self._gram = GramCache()
        self._report: Report | None = None  # waits for the next request

    async def run(self, solver: Callable[[], Awaitable[M]], kind: type[M]) -> M:
        """The solver's result goes down the tree in place of a request, and ends the serving."""
        network = self.task.network
        if network.is_root:
            result = await solver()
            last, self._report = SolverResult(result, self._report), None
            await network.broadcast(last, SolverResult)
            return result
        while True:
            request: Message = await network.broadcast(None, SolverResult, *_REQUESTS)
            assert isinstance(request, Request | SolverResult)
            if report := request.report:
                step = request.step if isinstance(request, Correlate) else None
                super().report(report.progress, step if report.includes_step else None)
            if isinstance(request, SolverResult):
                return read_message(request.result, kind)
            await self._serve(request)

    async def run_inner(self, solver: InnerSolver[T]) -> T:
        if self._gram.matrix is None:
            return await solver(_SummedGram(self))
        gram = LocalGram(self._gram.matrix, self.set_squares)
        steps = np.inf if self.is_ill_conditioned else tuning.USUAL_INNER_STEPS
        work = steps * max(gram.matrix.size, 1)
        return await self.task.host.compute(work, lambda: _run_to_end(solver(gram)))

    @property
    def inner_precision(self) -> InnerPrecision:
        is_rounded = self._gram.error if self.inner_is_local else self.product_bits != EXACT
        return ROUNDED_INNER if is_rounded else EXACT_INNER

    @property
    def inner_is_local(self) -> bool:
        return self._gram.matrix is not None

    @property
    def gram_error(self) -> float:
        return self._gram.error

    @property
    def product_bits(self) -> int:
        return self.rounding.product_bits(len(self.set_columns))

    def report(self, progress: Progress, step: Array | None) -> None:
        super().report(progress, step)
        told = replace(progress, measures={}) if self.rounding.saves_bytes else progress
        self._report = Report(told, includes_step=step is not None)

    async def change_set(
        self, dropped: Indices, added: Indices, dual: DualUpdate = FOLLOW, *, rough: bool = False
    ) -> Array:
        kept = np.delete(np.arange(len(self.set_columns)), dropped)
        size = len(kept) + len(added)
        request = ChangeSet(narrow(dropped), narrow(added), gram=self._gram_kind(size), dual=dual)
        if request.gram == GramKind.DENSE:
            return await self._change_set_and_gram(request, kept)
        if rough and request.gram == GramKind.NONE:
            request = replace(request, bits=self.product_bits)
        sums = await self.ask(request, SetSums)
        self._gram.replace(sums.sparse_gram)
        self.set_squares = np.concatenate([self.set_squares[kept], above_zero(sums.added_squares)])
        return sums.correlations.total

    async def correlate(
        self,
        scope: Scope,
        step: Array | None = None,
        dual: DualUpdate = FOLLOW,
        row_share: float = 1.0,
    ) -> Correlations:
        bits = self.rounding.correlation_bits(scope, self.columns, self.passes)
        request = Correlate(scope, bits, step, dual, row_share=row_share)
        total = await self.ask(request, RowCorrelations)
        values = total.values.total
        if total.on_set is not None:
            values[self.set_columns] = total.on_set
        self.passes += scope != Scope.SET
        return Correlations(values, total.values.error, total.sums, int(np.count_nonzero(self.x)))

    async def reduce(self, term: S) -> S:
        return term

    async def total(self, *terms: SupportsFloat) -> list[float]:
        return [float(term) for term in terms]

    async def ask(self, request: Request, kind: type[S]) -> S:
        """At the root: one round."""
        if self._report:
            request, self._report = replace(request, report=self._report), None
        total = await self._serve(await self.task.network.broadcast(request, type(request)))
        assert isinstance(total, kind)
        return total

    async def _serve(self, request: Request) -> Term:
        work = rows_worker.work_of(self.working_set, request)
        own = await self.task.host.compute(work, rows_worker.answer, self.working_set, request)
        return await self.task.network.gather(own)

    async def _sum_squares(self) -> Array:
        return (await self.ask(MeasureColumns(), ColumnSquares)).squares

    def _gram_kind(self, size: int) -> GramKind:
        # No complex matrix gives the products of an operator that is linear only over the reals.
        has_gram = self.working_set.loss.is_quadratic and not self.task.is_real_linear
        if not has_gram or (self.rounding.saves_bytes and not self.is_ill_conditioned):
            return GramKind.NONE
        block = self.working_set.block
        return kind_that_pays(block, size, self.x.itemsize, self.is_ill_conditioned)

    async def _change_set_and_gram(self, request: ChangeSet, kept: Indices) -> Array:
        gram, size = self._gram, len(kept) + len(request.added)
        must_be_exact = self.is_ill_conditioned or self.rounding.is_alone
        is_rounded = gram.may_round(size) and not must_be_exact
        covered = gram.coverage(len(kept), is_rounded)
        request = replace(request, bits=tuning.FINE_BITS if is_rounded else EXACT, covered=covered)
        columns = await self.ask(request, GramColumns)
        await self.task.host.compute(size**2, gram.extend, kept[:covered], columns)
        self.set_squares = above_zero(gram.matrix.diagonal().real)
        if gram.rejects_rounding(self.set_squares):
            return await self.change_set(NO_COLUMNS, NO_COLUMNS)
        return columns.correlations


class _SummedGram(Quadratic):
    """G where the root has no matrix: each product is a round."""

    def __init__(self, operator: RowsOperator) -> None:
        self._operator, self.squares = operator, operator.set_squares

    async def times(self, vector: Array, terms: Sequence[float] = ()) -> Product:
        bits = self._operator.product_bits
        request = Multiply(Rounded(vector, bits).as_sent(), bits)
        product = (await self._operator.ask(request, GramProduct)).vector.total
        return Product(product, inner(vector, product), list(terms))

    def stop_rounding(self) -> None:
        self._operator.rounding.require_exact_products()


def _run_to_end(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    raise AssertionError("an inner solver waited for the network, although G is local")
