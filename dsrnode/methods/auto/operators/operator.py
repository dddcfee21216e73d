"""A, spread over the network. Solvers use nothing else, so each fits both partitions.

A solver runs at the *holders* of x and its correlations: at the root when rows are split, while
the others serve it, and at every node, on its own entries, when columns are. Every number that it
branches on comes from `total`, `reduce` or `Correlations`, and has the same bits wherever it runs.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, SupportsFloat, TypeAlias, TypeVar

import numpy as np

from dsrnode.collectives.aggregate import Term
from dsrnode.link.messages import Message, Record
from dsrnode.methods.auto.inner.gram import Gram
from dsrnode.methods.auto.inner.subproblem import Subproblem
from dsrnode.methods.auto.operators.normal_equations import NormalEquations
from dsrnode.methods.auto.operators.precision import InnerPrecision, RoundingPolicy, Scope
from dsrnode.methods.auto.operators.working_set import FOLLOW, TO_RESIDUAL, DualUpdate, WorkingSet
from dsrnode.methods.duality import RowSums
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array, Indices

T = TypeVar("T")
M = TypeVar("M", bound=Message)
S = TypeVar("S", bound=Term)

_ZERO_COLUMN_SQUARES = 1e-200  # stands in for a squared norm of 0, which solvers divide by


class Progress(Record, frozen=True):
    """Where a solve has got to."""

    iteration: int
    inner_lambda: float  # of the lasso that a constrained problem has come down to, or 0
    measures: dict[str, float]
    is_starting_point: bool = True  # if not, a checkpoint keeps the last x that was


class Proof(Record, frozen=True):
    """The figures of one x of a run, whose gap is within the tolerance."""

    objective: float
    residual: float
    gap: float
    dual_scale: float
    nonzeros: int


class RunLimits(NamedTuple):
    columns: int  # of the largest working set on which runs can be solved; 0 if there is none
    columns_are_free: bool  # whether a column in the set costs no bytes


class Listener(Protocol):
    """Is told at every node, to show the news and save it."""

    def on_progress(self, x: Array, progress: Progress) -> None: ...

    def on_proof(self, proof: Proof) -> None:
        """The working set's x and y have solved the next problem of a path."""


InnerSolver: TypeAlias = Callable[[Gram], Coroutine[Any, Any, T]]


@dataclass(frozen=True, eq=False)
class Correlations:
    values: Array  # Aᴴy, of the columns in the scope
    error: float  # a bound on that of any value outside the working set
    sums: RowSums
    nonzeros: int  # of the whole x


class Operator(ABC):
    """Keeps a working set of columns, x on that set, and a dual vector y."""

    sums_are_free: bool  # whether `total` and `reduce` need no round

    def __init__(self, task: Task, working_set: WorkingSet, listener: Listener) -> None:
        self.task, self.working_set = task, working_set
        # Under `--joint`, a row or column of A counts once for each right-hand side.
        self.sides = working_set.sides
        self.rows, self.columns = task.rows * self.sides, task.columns * self.sides
        self.passes = 0
        self.is_ill_conditioned = False
        self.set_squares: Array = np.zeros(0)  # the squared norms of the set's columns, above 0
        self.all_squares: Array | None = None  # the same for all columns, once measured
        self.rounding = RoundingPolicy(task.job.optimize == "bytes", task.network.size == 1)
        self._listener = listener

    @property
    def set_columns(self) -> Indices:
        return self.working_set.columns

    @property
    def x(self) -> Array:
        """On the working set."""
        return self.working_set.x

    @property
    def support(self) -> Indices:
        return np.asarray(self.set_columns[self.x != 0])

    # Running solvers

    @abstractmethod
    async def run(self, solver: Callable[[], Awaitable[M]], *kinds: type[M]) -> M:
        """Every node calls this, and gets the result. The solver runs at the holders."""

    @abstractmethod
    async def run_inner(self, solver: InnerSolver[T]) -> T:
        """Run an inner solver on the working set."""

    @property
    @abstractmethod
    def inner_precision(self) -> InnerPrecision: ...

    @property
    def inner_is_local(self) -> bool:
        """Whether inner solvers need no rounds, so that accuracy is cheap."""
        return False

    @property
    def gram_error(self) -> float:
        """About what rounding did to an entry of the Gram matrix that inner solvers use."""
        return 0.0

    def note_ill_conditioning(self) -> None:
        """Plain descent has proved too slow. From now on an exact Gram matrix is worth its cost."""
        self.is_ill_conditioned = True

    def report(self, progress: Progress, step: Array | None) -> None:
        """Have every node show and save x, plus the `step` that `correlate` is about to take."""
        self._listener.on_progress(self.working_set.whole_x(step), progress)

    def normal_equations(self) -> NormalEquations | None:
        """Where they are on offer, and cost less than the rounds that they spare."""
        return None

    # The working set and its correlations

    @abstractmethod
    async def change_set(
        self, dropped: Indices, added: Indices, dual: DualUpdate = FOLLOW, *, rough: bool = False
    ) -> Array:
        """Change the working set and update y, without a lift. Gives the set's correlations.

        `dropped` are positions in the set where x is zero; `added` are columns outside it.
        If `rough`, the correlations need be no more exact than an inner solver's products.
        """

    @abstractmethod
    async def correlate(
        self,
        scope: Scope,
        step: Array | None = None,
        dual: DualUpdate = FOLLOW,
        row_share: float = 1.0,
    ) -> Correlations:
        """Let x ← x + step, update y, and give Aᴴy. That is a pass, unless the scope is the set.

        Rough correlations need to read only `row_share` of the rows.
        """

    async def correlate_residual(
        self, scope: Scope, step: Array | None = None, row_share: float = 1.0
    ) -> Correlations:
        return await self.correlate(scope, step, TO_RESIDUAL, row_share)

    async def restrict_set(self, wanted: Indices) -> Array:
        """Make the set x's support and the `wanted` columns. Gives its rough correlations."""
        is_wanted = np.zeros(self.working_set.block.shape[1], bool)
        is_wanted[wanted] = True
        dropped = np.flatnonzero((self.x == 0) & ~is_wanted[self.set_columns])
        is_wanted[self.set_columns] = False
        return await self.change_set(dropped, np.flatnonzero(is_wanted), rough=True)

    async def measure_columns(self) -> Array:
        """The squared norms of all columns. The first call is a pass."""
        if self.all_squares is None:
            self.all_squares = above_zero(await self._sum_squares())
            self.passes += 1
        return self.all_squares

    @abstractmethod
    async def _sum_squares(self) -> Array: ...

    # Runs: lassos along a path that share their rounds

    @abstractmethod
    def run_limits(self) -> RunLimits: ...

    @abstractmethod
    async def solve_run(
        self, run: Sequence[Subproblem], shrinkages: Sequence[float]
    ) -> list[Array]:
        """The solutions of the first of these lassos on the working set, perhaps of none.

        All are posed at the present x. Its residual, times a lasso's shrinkage, keeps that one's
        bounds.
        """

    @abstractmethod
    async def correlate_run(self, scope: Scope, xs: Array) -> list[Correlations]:
        """For each row of `xs`, the correlations of its residual: one pass, in one round."""

    def accept(self, proofs: Sequence[Proof]) -> None:
        """The first x of the last run are solutions. Every node moves through them, to the last.

        The solver must then change the set, or end.
        """
        for number, proof in enumerate(proofs):
            self.working_set.adopt(number)
            self._listener.on_proof(proof)

    # Sums and choices over the holders of x

    async def reduce(self, term: S) -> S:
        return (await self.reduce_all([term]))[0]

    @abstractmethod
    async def reduce_all(self, terms: Sequence[S]) -> list[S]: ...

    @abstractmethod
    async def total(self, *terms: SupportsFloat) -> list[float]: ...

    async def largest(self, scores: Array, most: int, floor: float = 0) -> Indices:
        """Where this holder has any of the `most` largest scores above `floor`, in order.

        Equal scores go to the earlier column, so that no more than `most` are chosen anywhere.
        """
        places = np.flatnonzero(scores > floor)
        if len(places) > most > 0:
            places = places[scores[places] >= np.partition(scores[places], -most)[-most]]
        return np.sort(places[np.argsort(-scores[places], kind="stable")[:most]])


def above_zero(squares: Array) -> Array:
    return np.maximum(squares, _ZERO_COLUMN_SQUARES)
