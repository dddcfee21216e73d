"""The operator when columns are split: A x is a group sum, and each node holds its own x."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, SupportsFloat, TypeVar

import numpy as np

from dsrnode.collectives.network import TREE
from dsrnode.collectives.untyped import add as add_up
from dsrnode.data.matrices.blocks import Block, spans
from dsrnode.methods.auto import wire
from dsrnode.methods.auto.operator import Look, Operator, Scope, above_zero
from dsrnode.methods.auto.quadratic import Damping, Product
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import RowSums, inner

T = TypeVar("T")

DIRECT_ROWS = 1536  # the largest order of a matrix A D Aᴴ that is summed
_ROUND_VALUES = 8000  # a round takes about as long as sending this many numbers


class ColumnsOperator(Operator):
    sums_are_free = False

    async def lead(self, algorithm: Callable[[], Awaitable[T]]) -> T:
        return await algorithm()

    async def reduce(self, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
        return await self.network.untyped.reduce(value, combine)

    async def total(self, *terms: SupportsFloat) -> list[float]:
        totals: list[float] = (await self.network.untyped.sum(np.array(terms, float))).tolist()
        return totals

    async def elect(self, ranking: list[Array], merge: Callable[[Any, Any], Any]) -> Array:
        return await self.network.untyped.decide(ranking, merge, lambda merged: merged[1])

    async def choose(
        self, dropped: Indices, new: Indices, keep: float = 1, add: float = 0, rough: bool = False
    ) -> Array:
        part = self.part

        def change() -> tuple[Array, Array]:
            part.choose(dropped, new)
            part.absorb(None, None, keep, add)
            chosen = part.chosen_to(self.product_bits if rough else wire.EXACT)
            return chosen.adjoint(part.dual), part.newest_squares(len(new))

        correlations, squares = await self.host.compute(part.block.work, change)
        self.squares = np.concatenate([np.delete(self.squares, dropped), above_zero(squares)])
        return correlations

    async def look(
        self,
        scope: Scope,
        step: Array | None = None,
        lift: Array | None = None,
        keep: float = 1,
        add: float = 0,
        glance: float = 1,
    ) -> Look:
        part, network = self.part, self.network
        products = await self.host.compute(2 * part.chosen.work, part.products, step, lift, keep)
        own: list[Any] = [*products, int(np.count_nonzero(part.x))]
        summed = await network.untyped.convergecast(own, _add_present)
        if network.is_root:
            part.absorb(summed[0], summed[1], keep, add)
        shared = [*summed, part.row_sums()] if network.is_root else None
        predictions, lifted, nonzeros, sums = await network.untyped.broadcast(shared)
        if not network.is_root:
            part.absorb(predictions, lifted, keep, add)
        if scope == Scope.SET:
            correlations = await self.host.compute(part.chosen.work, part.chosen.adjoint, part.dual)
        else:
            self.passes += 1
            how = scope == Scope.ROUGH, glance
            correlations = await self.host.compute(part.block.work, part.correlations, *how)
        return Look(correlations, 0.0, RowSums(*sums.tolist()), nonzeros)

    async def times(self, vector: Array, terms: Sequence[float] = ()) -> Product:
        network, bits, totals = self.network, self.product_bits, np.array(terms, float)
        chosen = self.part.chosen_to(bits)
        own = await self.host.compute(chosen.work, chosen.apply, vector)
        for child in network.tree.children:
            packed, below = await network.untyped.receive(child, TREE)
            own, totals = own + wire.unpack(packed, own)[0], totals + below
        message = [wire.pack(own, bits), totals]
        if network.tree.parent is not None:
            await network.untyped.send(network.tree.parent, message, TREE)
        packed, totals, curvature = await network.untyped.broadcast([*message, inner(own, own)])
        image, _ = wire.unpack(packed, own)
        product = await self.host.compute(chosen.work, chosen.adjoint, image)
        return Product(product, curvature, totals.tolist())

    @property
    def product_length(self) -> int:
        return self.rows

    async def measure_columns(self) -> Array:
        return await self.host.compute(self.part.block.work, self.part.block.squares)

    def direct_price(self) -> float:
        order = self.rows * self.x.itemsize // 8
        if order > DIRECT_ROWS:
            return np.inf
        if self.saves_bytes:
            return order / 2
        return order**2 / (order + _ROUND_VALUES)

    async def solve_directly(self, active: Array, damping: Damping, right: Array) -> Array:
        """By Woodbury's identity, with E the inverse of the damping: d = E right − E Aᴴ u, where
        (I + A E Aᴴ) u = A E right.
        """
        chosen, inverse = self.part.chosen, damping.inverse()
        guess = active * inverse.times(right)
        work = chosen.work * self.rows
        own = await self.host.compute(work, self._outer_product, active, inverse, guess)
        half, image = await self.network.untyped.convergecast(own, add_up)
        found = None
        if self.network.is_root:
            found = await self.host.compute(self.rows**3, _solve_shifted, half, image)
        found = await self.network.untyped.broadcast(found)
        back = await self.host.compute(chosen.work, chosen.adjoint, found)
        return np.asarray(guess - active * inverse.times(back))

    def _outer_product(self, active: Array, inverse: Damping, guess: Array) -> list[Array]:
        """This node's terms of A E Aᴴ, with complex rows as pairs of real ones, and of A guess."""
        chosen, index = self.part.chosen, np.flatnonzero(active)
        order = self.rows * guess.itemsize // 8
        outer = np.zeros((order, order))
        for span in spans(len(index), order, 1 << 20):
            some = index[span]
            columns = chosen.columns(some)
            if inverse.phase is None or inverse.across is None:
                factor = columns.dense().T * np.sqrt(inverse.along[some])[:, None]
            else:
                lengths = np.sqrt([inverse.along[some], inverse.across[some]])
                steps = lengths * inverse.phase[some] * [[1], [1j]]
                factor = np.ascontiguousarray(_images(columns, steps)).view(np.float64)
            outer += factor.T @ factor
        return [wire.triangle(outer), chosen.apply(guess)]


def _images(columns: Block, steps: Array) -> Array:
    """As rows, the image of each step alone. `steps` has a column for each of `columns`."""
    if not columns.traits.is_real_linear:
        return np.concatenate(columns.dense().T * steps[:, :, None])
    places = np.arange(columns.shape[1])
    return np.array([columns.apply(row * (places == place)) for row in steps for place in places])


def _solve_shifted(half: Array, image: Array) -> Array:
    right = image.view(np.float64)
    system = wire.hermitian(half, len(right))
    system[np.diag_indices_from(system)] += 1.0
    return np.asarray(np.linalg.solve(system, right).view(image.dtype))


def _add_present(left: list[Any], right: list[Any]) -> list[Any]:
    return [wire.add(a, b) for a, b in zip(left, right, strict=True)]
