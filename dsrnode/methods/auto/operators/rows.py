"""The operator when rows are split: the root sends requests down the tree, and sums come up."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from typing import SupportsFloat, TypeVar, get_args

import numpy as np
from msgspec.structs import replace

from dsrnode.collectives.aggregate import Term
from dsrnode.collectives.rounding import EXACT, Rounded
from dsrnode.data.matrices.each_side import shared_block
from dsrnode.link.messages import Message, narrow, read_message
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import Gram, LocalGram, Product, without_rounds
from dsrnode.methods.auto.inner.joint_gram import JointGram
from dsrnode.methods.auto.inner.path import follow_path
from dsrnode.methods.auto.inner.subproblem import Experience, Subproblem
from dsrnode.methods.auto.operators import rows_worker
from dsrnode.methods.auto.operators.gram_cache import GramCache, GramChoice
from dsrnode.methods.auto.operators.operator import (
    Correlations,
    InnerSolver,
    Listener,
    Operator,
    Progress,
    Proof,
    RunLimits,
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
    CorrelateRun,
    GramColumns,
    GramKind,
    GramProduct,
    MeasureColumns,
    Multiply,
    Report,
    Request,
    RowCorrelations,
    RunCorrelations,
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

    def __init__(self, task: Task, working_set: WorkingSet, listener: Listener) -> None:
        super().__init__(task, working_set, listener)
        self._gram = GramCache()
        self._report: Report | None = None  # waits for the next request
        self._accepted: tuple[Proof, ...] = ()  # wait for the next change of the set, or the end
        self._run_experience = Experience()

    async def run(self, solver: Callable[[], Awaitable[M]], *kinds: type[M]) -> M:
        """The solver's result goes down the tree in place of a request, and ends the serving."""
        network = self.task.network
        if network.is_root:
            result = await solver()
            last = SolverResult(result, self._report, self._accepted)
            self._report, self._accepted = None, ()
            await network.broadcast(last, SolverResult)
            return result
        while True:
            request: Message = await network.broadcast(None, SolverResult, *_REQUESTS)
            assert isinstance(request, Request | SolverResult)
            if report := request.report:
                step = None
                if report.includes_step and isinstance(request, Correlate):
                    step = request.whole_step(len(self.set_columns))
                super().report(report.progress, step)
            if isinstance(request, ChangeSet | SolverResult):
                super().accept(request.accepted)
            if isinstance(request, SolverResult):
                return read_message(request.result, *kinds)
            await self._serve(request)

    async def run_inner(self, solver: InnerSolver[T]) -> T:
        if self._gram.matrix is None:
            return await solver(_SummedGram(self))
        gram = self._local_gram()
        steps = np.inf if self.is_ill_conditioned else tuning.USUAL_INNER_STEPS
        work = steps * max(gram.matrix.size, 1)
        return await self.task.host.compute(work, lambda: without_rounds(solver(gram)))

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
        request, self._accepted = replace(request, accepted=self._accepted), ()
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
        request = Correlate(scope, bits, step, dual, row_share=row_share).packed()
        total = await self.ask(request, RowCorrelations)
        values = total.values.total
        if total.on_set is not None:
            values[self.set_columns] = total.on_set
        self.passes += scope != Scope.SET
        return Correlations(values, total.values.error, total.sums, int(np.count_nonzero(self.x)))

    def run_limits(self) -> RunLimits:
        columns = self._gram_choice.most_columns * self.sides
        return RunLimits(0 if self.task.is_real_linear else columns, columns_are_free=False)

    async def solve_run(
        self, run: Sequence[Subproblem], shrinkages: Sequence[float]
    ) -> list[Array]:
        if self._gram.matrix is None:  # a sparse one has proved too large
            return []
        gram, experience = self._local_gram(), self._run_experience
        work = len(run) * tuning.USUAL_INNER_STEPS * gram.matrix.size
        xs = await self.task.host.compute(
            work, lambda: without_rounds(follow_path(gram, run, experience))
        )
        if experience.failures and not isinstance(self._gram.matrix, np.ndarray):
            self.note_ill_conditioning()
        return xs

    async def correlate_run(self, scope: Scope, xs: Array) -> list[Correlations]:
        bits = self.rounding.correlation_bits(scope, self.columns, self.passes)
        places = np.flatnonzero(xs.any(axis=0))
        request = CorrelateRun(scope, bits, narrow(places), xs[:, places])
        total = await self.ask(request, RunCorrelations)
        self.passes += len(xs)
        found = []
        for number, (values, sums) in enumerate(zip(total.values, total.sums, strict=True)):
            if total.on_set is not None:
                values.total[self.set_columns] = total.on_set[number]
            nonzeros = int(np.count_nonzero(xs[number]))
            found.append(Correlations(values.total, values.error, sums, nonzeros))
        return found

    def accept(self, proofs: Sequence[Proof]) -> None:
        super().accept(proofs)
        self._accepted = tuple(proofs)

    async def reduce_all(self, terms: Sequence[S]) -> list[S]:
        return list(terms)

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
        if self.task.job.masked and isinstance(request, Correlate):
            request = replace(request, row_share=1.0)  # a sum over few rows would hide them less
        work = rows_worker.work_of(self.working_set, request)
        own = await self.task.host.compute(work, rows_worker.answer, self.working_set, request)
        return await self.task.network.gather(own)

    async def _sum_squares(self) -> Array:
        return (await self.ask(MeasureColumns(), ColumnSquares)).squares

    def _local_gram(self) -> LocalGram:
        matrix, is_whole = self._gram.matrix, not self.task.job.nonnegative
        if self.sides == 1:
            return LocalGram(matrix, self.set_squares)
        return JointGram(matrix, self.set_squares, self.sides, keeps_rows_whole=is_whole)

    def _gram_kind(self, size: int) -> GramKind:
        # No complex matrix gives the products of an operator that is linear only over the reals.
        has_gram = self.working_set.loss.is_quadratic and not self.task.is_real_linear
        pays_in_bytes = self.is_ill_conditioned or self.rounding.serves_runs
        if not has_gram or (self.rounding.saves_bytes and not pays_in_bytes):
            return GramKind.NONE
        return self._gram_choice.kind(size // self.sides)

    @property
    def _gram_choice(self) -> GramChoice:
        block, is_masked = shared_block(self.working_set.block), self.task.job.masked
        return GramChoice(block, self.x.itemsize, self.is_ill_conditioned, is_masked)

    async def _change_set_and_gram(self, request: ChangeSet, kept: Indices) -> Array:
        """Under `--joint` the matrix is that of A's own columns, which all sides share."""
        gram, sides = self._gram, self.sides
        kept, size = kept[::sides] // sides, (len(kept) + len(request.added)) // sides
        bits = self.rounding.gram_bits(self.is_ill_conditioned) if gram.may_round(size) else EXACT
        covered = gram.coverage(len(kept), bits)
        request = replace(request, bits=bits, covered=covered)
        columns = await self.ask(request, GramColumns)
        await self.task.host.compute(size**2, gram.extend, kept[:covered], columns, bits)
        squares = above_zero(gram.matrix.diagonal().real)
        self.set_squares = np.repeat(squares, sides)
        if gram.rejects_rounding(squares):
            return await self.change_set(NO_COLUMNS, NO_COLUMNS)
        return columns.correlations


class _SummedGram(Gram):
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
