"""G = A_Sᴴ A_S on the working set S, as the inner solvers see it, and conjugate gradients."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, SupportsFloat

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import inner


@dataclass(frozen=True, eq=False)
class Damping:
    """The diagonal that is added to G. A complex entry has one value along `phase`, one across."""

    along: Array
    across: Array | None = None
    phase: Array | None = None

    def times(self, vector: Array) -> Array:
        if self.phase is None or self.across is None:
            return np.asarray(self.along * vector)
        turned = vector * self.phase.conj()
        return np.asarray(self.phase * (self.along * turned.real + 1j * self.across * turned.imag))

    def inverse(self, plus: Array | float = 0.0) -> Damping:
        across = None if self.across is None else 1 / (self.across + plus)
        return Damping(1 / (self.along + plus), across, self.phase)


class Product(NamedTuple):
    vector: Array  # G v
    curvature: float  # vᴴ G v
    totals: list[float]


class Quadratic(ABC):
    """Vectors may be spread over the nodes, so every sum over their entries goes through here."""

    squares: Array  # the diagonal of G, kept above zero
    sums_are_free = True  # whether `total` needs no round
    is_local = False  # whether `times` needs none
    may_round = True  # whether `times` may be a little off

    async def total(self, *terms: SupportsFloat) -> list[float]:
        """Each term summed over all holders of the vectors."""
        return [float(term) for term in terms]

    @abstractmethod
    async def times(self, vector: Array, terms: Sequence[float] = ()) -> Product:
        """G times a vector, and in the same round the `total` of `terms`."""

    def direct_price(self) -> float:
        """How many products `solve_directly` is worth; infinite where it is not on offer."""
        return np.inf

    async def solve_directly(self, active: Array, damping: Damping, right: Array) -> Array:
        """d, zero outside `active`, with (G + damping) d = right inside."""
        raise NotImplementedError


class Gram(Quadratic):
    """G as a dense or sparse matrix at one node. Nothing here ever waits."""

    is_local = True

    def __init__(self, matrix: Any, squares: Array) -> None:
        self.matrix, self.squares = matrix, squares

    async def times(self, vector: Array, terms: Sequence[float] = ()) -> Product:
        product = self.matrix @ vector
        return Product(product, inner(vector, product), list(terms))

    def direct_price(self) -> float:
        return 0.0 if isinstance(self.matrix, np.ndarray) else np.inf

    async def solve_directly(self, active: Array, damping: Damping, right: Array) -> Array:
        index = np.flatnonzero(active)
        norms = np.sqrt(self.squares[index])
        unit = (1.0 if damping.phase is None else damping.phase[index]) / norms
        system = self.matrix[index][:, index] * unit
        system *= unit.conj()[:, None]
        wanted, diagonal = right[index] * unit.conj(), damping.along[index] / norms**2
        if damping.across is not None:
            system = np.block([[system.real, -system.imag], [system.imag, system.real]])
            wanted = np.concatenate([wanted.real, wanted.imag])
            diagonal = np.concatenate([diagonal, damping.across[index] / norms**2])
        system[np.diag_indices_from(system)] += diagonal
        found = np.linalg.solve(system, wanted)
        if damping.across is not None:
            found = found[: len(index)] + 1j * found[len(index) :]
        solution = np.zeros_like(right)
        solution[index] = found * unit
        return solution


class Descent(NamedTuple):
    step: Array
    image: Array  # G step, on the whole set
    gain: float  # Re⟨right, step⟩: in least squares, the fall of ‖r‖²
    done: bool
    onward: Array | float = 0.0  # a guess at the next step, for a caller that checks the result


def onward_share(crowding: float) -> float:
    """How much of a squared error `Descent.onward` leaves, given the set's columns per row.

    For random columns it is `crowding` itself; the rest is a margin.
    """
    return min(max(2 * crowding, 0.05), 1.0)


async def conjugate_gradients(
    quadratic: Quadratic,
    active: Array,
    right: Array,
    is_done: Callable[[float, float], bool],
    most_steps: float,
    damping: Damping | None = None,
) -> Descent:
    """Solves (G + damping) d = right on `active`, in one round a step (Chronopoulos and Gear).

    `is_done` gets Σ |residual|² / diagonal, and the gain so far.
    """
    damping = damping or Damping(np.zeros(len(right)))
    preconditioner = damping.inverse(plus=quadratic.squares)
    residual = right * active
    step, image, direction, direction_image = (np.zeros_like(right) for _ in range(4))
    gain, last_size, last_curvature, length, ratio, steps = 0.0, np.inf, 0.0, 0.0, 0.0, 0
    while steps < most_steps:
        guess = preconditioner.times(residual)
        size = known = inner(residual, guess)
        if not quadratic.sums_are_free:  # it would cost a round, so the last step foretells it
            known = last_size * min(ratio or 1, 1)
        if not known or (known < np.inf and is_done(known, gain)):
            onward = length * (guess + min(known / last_size, 1) * direction)
            return Descent(step, image, gain, True, onward)
        steps += 1
        product = await quadratic.times(guess, (size, inner(guess, damping.times(guess))))
        size, damped = product.totals
        ratio = size / last_size
        curvature = product.curvature + damped - ratio**2 * last_curvature
        if not curvature > 1e-15 * size:
            return Descent(step, image, gain, not size or is_done(size, gain))
        direction = guess + ratio * direction
        direction_image = product.vector + ratio * direction_image
        length = size / curvature
        step += length * direction
        image += length * direction_image
        residual = residual - length * active * (direction_image + damping.times(direction))
        gain, last_size, last_curvature = gain + length * size, size, curvature
    return Descent(step, image, gain, False)
