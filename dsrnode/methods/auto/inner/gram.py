"""G = A_Sᴴ A_S on the working set S, as the inner solvers see it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, SupportsFloat, TypeAlias, TypeVar

import numpy as np

from dsrnode.methods.auto.inner.group_damping import GroupDamping
from dsrnode.problems.arrays import Array, inner

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Damping:
    """A diagonal that is added to G. A complex entry has one value along `phase`, one across."""

    along: Array
    across: Array | None = None
    phase: Array | None = None

    def times(self, vector: Array) -> Array:
        if self.phase is None or self.across is None:
            return np.asarray(self.along * vector)
        turned = vector * self.phase.conj()
        return np.asarray(self.phase * (self.along * turned.real + 1j * self.across * turned.imag))

    def plus(self, diagonal: Array | float) -> Damping:
        across = None if self.across is None else self.across + diagonal
        return Damping(self.along + diagonal, across, self.phase)

    def inverse(self) -> Damping:
        return Damping(1 / self.along, None if self.across is None else 1 / self.across, self.phase)


AnyDamping: TypeAlias = Damping | GroupDamping


class Product(NamedTuple):
    vector: Array  # G v
    curvature: float  # vᴴ G v
    totals: list[float]  # of the terms that shared the round


class Gram(ABC):
    """Vectors may be spread over the nodes, so every sum over their entries goes through here."""

    squares: Array  # the diagonal of G, kept above zero
    sums_are_free = True  # whether `total` needs no round
    is_local = False  # whether `times` needs none

    async def total(self, *terms: SupportsFloat) -> list[float]:
        """Each term summed over all holders of the vectors."""
        return [float(term) for term in terms]

    @abstractmethod
    async def times(self, vector: Array, terms: Sequence[float] = ()) -> Product:
        """G times a vector, and in the same round the `total` of `terms`."""

    def stop_rounding(self) -> None:  # noqa: B027
        """From now on `times` must be exact."""

    def direct_price(self) -> float:
        """How many products `solve_directly` is worth; infinite where it is not on offer."""
        return np.inf

    async def solve_directly(self, active: Array, damping: AnyDamping, right: Array) -> Array:
        """d, zero outside `active`, with (G + damping) d = right inside."""
        raise NotImplementedError


class LocalGram(Gram):
    """G as a dense or sparse matrix at one node. Nothing here ever waits."""

    is_local = True

    def __init__(self, matrix: Any, squares: Array) -> None:
        assert matrix.shape == (len(squares), len(squares))
        self.matrix, self.squares = matrix, squares

    async def times(self, vector: Array, terms: Sequence[float] = ()) -> Product:
        product = self.matrix @ vector
        return Product(product, inner(vector, product), list(terms))

    def direct_price(self) -> float:
        return 0.0 if isinstance(self.matrix, np.ndarray) else np.inf

    async def solve_directly(self, active: Array, damping: AnyDamping, right: Array) -> Array:
        """With the columns scaled to norm 1, and complex entries as pairs of real ones."""
        index = np.flatnonzero(active)
        norms = np.sqrt(self.squares[index])
        phase = damping.phase if isinstance(damping, Damping) else None
        unit = (1.0 if phase is None else phase[index]) / norms
        system = self.matrix[index][:, index] * unit
        system *= unit.conj()[:, None]
        wanted = right[index] * unit.conj()
        if is_complex := np.iscomplexobj(wanted):
            system = np.block([[system.real, -system.imag], [system.imag, system.real]])
            wanted = np.concatenate([wanted.real, wanted.imag])
        if isinstance(damping, GroupDamping):
            system += damping.as_matrix(index, norms)
        else:
            across = damping.along if damping.across is None else damping.across
            parts = [damping.along, across] if is_complex else [damping.along]
            diagonal = np.concatenate([part[index] / norms**2 for part in parts])
            system[np.diag_indices_from(system)] += diagonal
        found = np.linalg.solve(system, wanted)
        if is_complex:
            found = found[: len(index)] + 1j * found[len(index) :]
        solution = np.zeros_like(right)
        solution[index] = found * unit
        return solution


def without_rounds(solving: Coroutine[Any, Any, T]) -> T:
    """The result of an inner solver on a `LocalGram`, for a caller that is no coroutine."""
    try:
        solving.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    raise AssertionError("an inner solver waited for the network, although G is local")
