"""A, spread over the network. The algorithms use nothing else, so they fit both partitions.

They run at the nodes that hold x and its correlations: at the root when rows are split, while the
others serve it, and at every node, on its own entries, when columns are. Every number that they
branch on comes from `total`, `reduce` or a `Look`, and has the same bits wherever they run.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dsrnode.methods.auto import wire
from dsrnode.methods.auto.part import Part
from dsrnode.methods.auto.quadratic import Quadratic
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import RowSums

T = TypeVar("T")
# (this node's x, iteration, measures, state to resume from)
Observer: TypeAlias = Callable[[Array, int, dict[str, float], float], None]

NO_COLUMNS: Indices = np.zeros(0, np.intp)
ROUNDED_PRECISION = 1e-4  # of a solve whose products have 16 bits
_LONG_VECTOR = 2000  # from here on, sending a vector costs more than rounding it
_TINY_SQUARE = 1e-200  # stands in for the squared norm of a zero column


class Scope(IntEnum):
    """Which correlations a `Look` holds."""

    SET = 0  # those of the working set
    ROUGH = 1  # all, well enough to choose columns by
    BOUNDED = 2  # all: those of the set exactly, the others within `Look.error`
    EXACT = 3


@dataclass(frozen=True, eq=False)
class Look:
    correlations: Array  # Aᴴy
    error: float
    sums: RowSums
    nonzeros: int  # of the whole x


class Operator(Quadratic):
    """Keeps a working set of columns, x on that set, r = b − Ax and a dual vector y."""

    def __init__(self, task: Task, part: Part, observer: Observer) -> None:
        self.network, self.host, self.part, self.observer = task.network, task.host, part, observer
        self.rows, self.columns, self.first_column = task.rows, task.columns, task.first_column
        self.task, self.saves_bytes = task, task.job.optimize == "bytes"
        self.squares = np.zeros(0)
        self.all_squares: Array | None = None
        self.gram_error = 0.0  # about what rounding did to an entry of the Gram matrix
        self.is_hard = False  # set once plain descent has proved too slow
        self.last_look: Look | None = None  # kept between solves that share a residual
        self.passes = 0

    @property
    def members(self) -> Indices:
        return self.part.members

    @property
    def x(self) -> Array:
        return self.part.x

    @abstractmethod
    async def lead(self, algorithm: Callable[[], Awaitable[T]]) -> T:
        """Run an algorithm. Every node calls this, and gets its result."""

    @abstractmethod
    async def reduce(self, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
        """Combine a value over all holders of x."""

    @abstractmethod
    async def choose(
        self, dropped: Indices, new: Indices, keep: float = 1, add: float = 0, rough: bool = False
    ) -> Array:
        """Change the working set and let y ← keep y + add r. Gives the set's correlations.

        `dropped` are positions in the set where x is zero; `new` are columns outside it.
        If `rough`, the correlations need be no more exact than a product.
        """

    @abstractmethod
    async def look(
        self,
        scope: Scope,
        step: Array | None = None,
        lift: Array | None = None,
        keep: float = 1,
        add: float = 0,
        glance: float = 1,
    ) -> Look:
        """Let x ← x + step and y ← keep (y − A step) + add r + A lift, and correlate with y.

        A rough look needs to read only the share `glance` of the rows.
        """

    @abstractmethod
    async def measure_columns(self) -> Array:
        """The squared norms of all columns."""

    def report(
        self, iteration: int, measures: dict[str, float], state: float, step: Array | None
    ) -> None:
        """Have every node show and save x, plus the `step` that the next look will take."""
        self.observer(self.part.whole_x(step), iteration, measures, state)

    async def focus(self, wanted: Indices) -> Array:
        """Make the set x's support and the `wanted` columns. Gives its rough correlations."""
        is_new = np.zeros(self.part.block.shape[1], bool)
        is_new[wanted] = True
        dropped = np.flatnonzero((self.x == 0) & ~is_new[self.members])
        is_new[self.members] = False
        return await self.choose(dropped, np.flatnonzero(is_new), rough=True)

    async def look_at_residual(
        self, scope: Scope, step: Array | None = None, glance: float = 1
    ) -> Look:
        return await self.look(scope, step, keep=0, add=1, glance=glance)

    async def column_squares(self) -> Array:
        if self.all_squares is None:
            self.all_squares = above_zero(await self.measure_columns())
            self.passes += 1
        return self.all_squares

    async def run(self, solver: Callable[[Quadratic], Coroutine[Any, Any, T]]) -> T:
        """Run an inner solver on the working set."""
        return await solver(self)

    @property
    def solves_locally(self) -> bool:
        """Whether inner solvers need no rounds, so that accuracy is cheap."""
        return False

    @property
    def precision(self) -> float:
        """By how much one inner solve can be trusted to shrink a residual."""
        return ROUNDED_PRECISION if self.product_bits else 1e-6

    @property
    def blur(self) -> float:
        """The share of a squared residual below which an inner solve cannot foretell the rest."""
        return 1e-5 if self.precision == ROUNDED_PRECISION else 1e-10

    @property
    def product_bits(self) -> int:
        """The bits per number in `times`. Looks are exact, and correct what rounding does here."""
        is_long = self.saves_bytes or self.product_length > _LONG_VECTOR
        return 16 if is_long and self.may_round and self.network.size > 1 else wire.EXACT

    @property
    @abstractmethod
    def product_length(self) -> int:
        """How many numbers a node sends in `times`."""

    async def largest(self, scores: Array, most: int, floor: float = 0) -> Indices:
        """Where the `most` largest scores above `floor` are.

        Equal scores go to the earlier column, so that no more than `most` are chosen anywhere.
        """
        places = np.flatnonzero(scores > floor)
        if len(places) > most:
            cut = np.partition(scores[places], -max(most, 1))[-max(most, 1)]
            places = places[scores[places] >= cut]

        def merge(left: Any, right: Any) -> list[Array]:
            values, names = (np.concatenate(pair) for pair in zip(left, right, strict=True))
            order = np.lexsort((names, -values))[:most]
            return [values[order], names[order]]

        names = (places + self.first_column).astype(np.int32)
        own = merge([scores[places], names], [scores[:0], names[:0]])
        winners = await self.elect(own, merge)
        won = set(winners.tolist())
        return np.asarray(places[np.array([name in won for name in names.tolist()], bool)], np.intp)

    async def elect(self, ranking: list[Array], merge: Callable[[Any, Any], Any]) -> Array:
        """The names in the merged ranking."""
        return ranking[1]


def above_zero(squares: Array) -> Array:
    return np.maximum(squares, _TINY_SQUARE)
