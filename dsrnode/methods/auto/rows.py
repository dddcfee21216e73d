"""The operator when rows are split: the root sends requests down the tree, and sums come up."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine, Sequence
from math import hypot
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dsrnode.collectives.network import TREE
from dsrnode.data.matrices.blocks import SparseBlock
from dsrnode.methods.auto import wire
from dsrnode.methods.auto.operator import (
    NO_COLUMNS,
    ROUNDED_PRECISION,
    Look,
    Observer,
    Operator,
    Scope,
    above_zero,
)
from dsrnode.methods.auto.part import Part
from dsrnode.methods.auto.quadratic import Gram, Product, Quadratic
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import RowSums, inner

T = TypeVar("T")

_END, _CHOOSE, _LOOK, _TIMES, _MEASURE = range(5)  # requests
_NO_GRAM, _SPARSE_GRAM = -1, -2  # in place of how many members the root has a Gram matrix for
GRAM_COLUMNS = 2048  # the largest set whose dense Gram matrix the root keeps
_SMALL_SET = 400  # its Gram matrix pays even where products with the set are cheap
_ROUNDED_SET = 200  # from here on, a rounded Gram matrix saves more than its corrections cost
_GRAM_ERROR = 1e-3  # of the shortest column's square: the most that rounding may move eigenvalues
_COARSE_PASSES = 8  # an easy problem is done by then, and a hard one needs more bits
_FEW_COLUMNS = 500  # their correlations are not worth rounding


class Reply(NamedTuple):
    vector: Array  # summed after rounding to the request's bits
    exact: list[Any]
    error: float = 0.0  # of any entry, from that rounding: a bound in a look, else an estimate


class RowsOperator(Operator):
    def __init__(self, task: Task, part: Part, observer: Observer) -> None:
        super().__init__(task, part, observer)
        self._gram: Any = None  # an array, or a scipy sparse matrix
        self._has_unequal_columns = False  # so that one unit of rounding cannot suit all
        self._has_real_linear_block = part.block.traits.is_real_linear  # at any node, once known
        self._news: list[Any] | None = None  # a report, which travels with the next request

    async def lead(self, algorithm: Callable[[], Awaitable[T]]) -> T:
        if self.network.is_root:
            result = await algorithm()
            await self._announce([_END, result])
            return result
        while True:
            news, kind, *arguments = await self.network.untyped.broadcast()
            if news:
                *report, is_ahead = news
                self.observer(self.part.whole_x(arguments[2] if is_ahead else None), *report)
            if kind == _END:
                ending: T = arguments[0]
                return ending
            await self._serve(kind, *arguments)

    def report(
        self, iteration: int, measures: dict[str, float], state: float, step: Array | None
    ) -> None:
        super().report(iteration, measures, state, step)
        self._news = [iteration, {} if self.saves_bytes else measures, state, step is not None]

    async def reduce(self, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
        return value

    async def choose(
        self, dropped: Indices, new: Indices, keep: float = 1, add: float = 0, rough: bool = False
    ) -> Array:
        kept = np.delete(np.arange(len(self.members)), dropped)
        size = len(kept) + len(new)
        known = self._gram_request(len(kept), size)
        bits = self.product_bits if rough and known == _NO_GRAM else wire.EXACT
        if known >= 0 and self._may_round_gram(size):
            bits = 16
        elif known > 0 and self.gram_error:
            known = 0
        reply = await self._ask(
            [_CHOOSE, bits, wire.narrow(dropped), wire.narrow(new), keep, add, known]
        )
        if known < 0:
            self._gram = reply.exact[1] and wire.sparse_hermitian(reply.exact[1])
            self.squares = np.concatenate([self.squares[kept], above_zero(reply.exact[0])])
            self.gram_error = 0.0
            return reply.vector
        squares, correlations = reply.exact
        if correlations is None:
            self._has_real_linear_block, self._gram = True, None
            self.squares = np.concatenate([self.squares[kept[:known]], above_zero(squares)])
            return await self.choose(NO_COLUMNS, NO_COLUMNS)
        if known < size or len(dropped) or not size:
            parts = kept[:known], reply.vector, squares
            self._gram = await self.host.compute(size**2, self._extend, *parts)
            self.squares = above_zero(self._gram.diagonal().real)
            self.gram_error = max(reply.error, self.gram_error if known else 0.0)
        if self.gram_error * size**0.5 > _GRAM_ERROR * self.squares.min(initial=np.inf):
            self._has_unequal_columns = True
            return await self.choose(NO_COLUMNS, NO_COLUMNS)
        return np.asarray(correlations)

    def _may_round_gram(self, size: int) -> bool:
        is_unfit = self.is_hard or self._has_unequal_columns or self.network.size == 1
        return (size > _ROUNDED_SET or self.gram_error > 0) and not is_unfit

    def _gram_request(self, kept: int, size: int) -> int:
        block = self.part.block
        if self.part.loss or self._has_real_linear_block or (self.saves_bytes and not self.is_hard):
            return _NO_GRAM
        is_sparse = isinstance(block, SparseBlock)
        pays = block.is_dense or (size <= _SMALL_SET and not block.is_matrix_free and not is_sparse)
        if (pays or self.is_hard) and size * self.x.itemsize <= 8 * GRAM_COLUMNS:
            return kept if isinstance(self._gram, np.ndarray) else 0
        return _SPARSE_GRAM if is_sparse else _NO_GRAM

    def _extend(self, kept: Indices, entries: Array, squares: Array) -> Array:
        known, added = len(kept), len(squares)
        side = entries[: known * added].reshape(known, added)
        gram = np.empty((known + added,) * 2, self.x.dtype)
        if known:
            whole = known == len(self._gram)
            gram[:known, :known] = self._gram if whole else self._gram[kept][:, kept]
        gram[:known, known:], gram[known:, :known] = side, side.conj().T
        gram[known:, known:] = wire.hermitian(entries[known * added :], added, -1)
        np.fill_diagonal(gram[known:, known:], squares)
        return gram

    async def look(
        self,
        scope: Scope,
        step: Array | None = None,
        lift: Array | None = None,
        keep: float = 1,
        add: float = 0,
        glance: float = 1,
    ) -> Look:
        bits = wire.EXACT
        if scope in (Scope.ROUGH, Scope.BOUNDED) and self.network.size > 1:
            if self.saves_bytes:
                bits = 4 if scope == Scope.ROUGH and self.passes < _COARSE_PASSES else 8
            elif self.columns > _FEW_COLUMNS:
                bits = 16
        reply = await self._ask([_LOOK, bits, int(scope), step, lift, keep, add, glance])
        sums, *inside = reply.exact
        if inside:
            reply.vector[self.members] = inside[0]
        self.passes += scope != Scope.SET
        return Look(
            reply.vector, reply.error, RowSums(*sums.tolist()), int(np.count_nonzero(self.x))
        )

    async def times(self, vector: Array, terms: Sequence[float] = ()) -> Product:
        bits = self.product_bits
        product = (await self._ask([_TIMES, bits, wire.pack(vector, bits)])).vector
        return Product(product, inner(vector, product), list(terms))

    async def measure_columns(self) -> Array:
        return (await self._ask([_MEASURE, wire.EXACT])).vector

    @property
    def product_length(self) -> int:
        return len(self.members)

    @property
    def solves_locally(self) -> bool:
        return self._gram is not None

    @property
    def precision(self) -> float:
        if self._gram is None:
            return super().precision
        return ROUNDED_PRECISION if self.gram_error else 1e-6

    async def run(self, solver: Callable[[Quadratic], Coroutine[Any, Any, T]]) -> T:
        if self._gram is None:
            return await solver(self)
        gram = Gram(self._gram, self.squares)
        work = np.inf if self.is_hard else 100 * self._gram.size
        return await self.host.compute(work, lambda: _run_to_end(solver(gram)))

    async def _announce(self, request: list[Any]) -> None:
        news, self._news = self._news, None
        await self.network.untyped.broadcast([news, *request])

    async def _ask(self, request: list[Any]) -> Reply:
        await self._announce(request)
        return await self._serve(*request)

    async def _serve(self, kind: int, bits: int, *arguments: Any) -> Reply:
        """Do this node's share of a request, and add its subtree's."""
        part, network = self.part, self.network
        work = 2 * part.chosen.work if kind == _TIMES else part.block.work
        if kind == _CHOOSE:  # a Gram matrix is formed at many times the speed of a pass
            added = len(arguments[1]) if arguments[-1] else len(part.members) + len(arguments[1])
            work += (part.chosen.work + part.block.shape[0] * added) * added // 30
        vector, exact, error = await self.host.compute(work, _SHARES[kind], part, bits, *arguments)
        for child in network.tree.children:
            packed, below, *terms = await network.untyped.receive(child, TREE)
            term, rounding = wire.unpack(packed, vector)
            vector += term
            # A proof needs the worst case. None rests on a Gram matrix, whose errors partly cancel.
            error = error + below + rounding if kind == _LOOK else hypot(error, below, rounding)
            exact = [wire.add(mine, theirs) for mine, theirs in zip(exact, terms, strict=True)]
        if network.tree.parent is not None:
            told = error if kind != _TIMES and error else 0
            await network.untyped.send(
                network.tree.parent, [wire.pack(vector, bits), told, *exact], TREE
            )
        return Reply(vector, exact, error)


def _choose(
    part: Part, bits: int, dropped: Array, new: Array, keep: float, add: float, known: int
) -> Reply:
    part.choose(dropped.astype(np.intp), new.astype(np.intp))
    part.absorb(None, None, keep, add)
    chosen, correlations = part.chosen, part.chosen.adjoint(part.dual)
    if known >= 0 and part.block.traits.is_real_linear:
        # No complex matrix gives its products. The missing correlations tell the root so.
        added = len(part.members) - known
        nothing = np.zeros(known * added + added * (added - 1) // 2, part.x.dtype)
        return Reply(nothing, [part.newest_squares(added), None])
    if known >= 0:
        panel = part.chosen_to(bits).gram(known)
        side, corner = panel[:known], panel[known:]
        # The diagonal stays apart, as it would set a far coarser unit for rounding the rest.
        squares = corner.diagonal().real.astype(float)
        entries = np.concatenate([side.ravel(), wire.triangle(corner, -1)], dtype=part.x.dtype)
        return Reply(entries, [squares, correlations])
    sparse = None
    if known == _SPARSE_GRAM and isinstance(chosen, SparseBlock):
        sparse = chosen.sparse_gram(wire.SPARSE_ENTRIES)
    return Reply(correlations, [part.newest_squares(len(new)), sparse])


def _look(
    part: Part,
    bits: int,
    scope: int,
    step: Array | None,
    lift: Array | None,
    keep: float,
    add: float,
    glance: float,
) -> Reply:
    part.absorb(*part.products(step, lift, keep), keep, add)
    if scope == Scope.SET:
        return Reply(part.chosen.adjoint(part.dual), [part.row_sums()])
    correlations = part.correlations(scope == Scope.ROUGH, glance)
    inside = [correlations[part.members]] if bits and scope == Scope.BOUNDED else []
    return Reply(correlations, [part.row_sums(), *inside])


def _times(part: Part, bits: int, packed: Any) -> Reply:
    chosen = part.chosen_to(bits)
    return Reply(chosen.adjoint(chosen.apply(wire.unpack(packed, part.x)[0])), [])


def _measure(part: Part, _: int) -> Reply:
    return Reply(part.block.squares(), [])


_SHARES: dict[int, Callable[..., Reply]] = {
    _CHOOSE: _choose,
    _LOOK: _look,
    _TIMES: _times,
    _MEASURE: _measure,
}


def _run_to_end(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    raise RuntimeError("a local solver waited for the network")
