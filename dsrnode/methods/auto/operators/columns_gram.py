"""Columns split: the Gram matrix G, which no node holds. Each product with it is a round."""

from __future__ import annotations

from collections.abc import Sequence
from typing import SupportsFloat

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.network import Network
from dsrnode.collectives.rounding import EXACT, Rounded
from dsrnode.data.matrices.blocks import Block, spans
from dsrnode.link.messages import Message
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import AnyDamping, Damping, Gram, Product
from dsrnode.methods.auto.inner.group_damping import InverseGroupDamping
from dsrnode.methods.auto.operators.hermitian import from_lower_half, lower_half
from dsrnode.methods.auto.operators.operator import Operator
from dsrnode.problems.arrays import Array, inner


class EntrySums(Term, frozen=True):
    """Sums and counts over the node's entries of x, of a search direction and of their
    correlations. Among them is a histogram of the correlations.
    """

    sums: Sum[Array]


class DirectionImage(Term, frozen=True):
    """A v over the node's columns, for a search direction v, and a few sums over v's entries."""

    image: Sum[Rounded]
    sums: Sum[Array]


class SummedImage(Message, frozen=True):
    """The sum of all nodes' images of a search direction, and its squared norm."""

    total: DirectionImage
    squares: float


class OuterProduct(Term, frozen=True):
    """**The matrix A D Aᴴ** of the node's columns that are in use, for a diagonal D, and A v."""

    lower_half: Sum[Array]
    image: Sum[Array]


class RowSpaceStep(Message, frozen=True):
    """The solution of a Newton system in the space of the rows."""

    vector: Array


async def sum_entries(network: Network, terms: Sequence[SupportsFloat]) -> list[float]:
    totals: list[float] = (await network.reduce(EntrySums(np.array(terms, float)))).sums.tolist()
    return totals


class SpreadGram(Gram):
    sums_are_free = False

    def __init__(
        self, operator: Operator, coordinates: Block | None = None, network: Network | None = None
    ) -> None:
        """`coordinates` have the same Gram matrix as the set's columns, and fewer rows.

        `network` is a lane, where several problems share their rounds.
        """
        self.squares = operator.set_squares
        self._working_set, self._rounding = operator.working_set, operator.rounding
        self._network, self._host = network or operator.task.network, operator.task.host
        self._coordinates = coordinates
        self._submatrix = coordinates or operator.working_set.submatrix
        self._rows = self._submatrix.shape[0]
        self._order = self._rows * operator.x.itemsize // 8  # a complex row is two real ones

    async def total(self, *terms: SupportsFloat) -> list[float]:
        return await sum_entries(self._network, terms)

    async def times(self, vector: Array, terms: Sequence[float] = ()) -> Product:
        return await self._times(vector, terms, self._rounding.product_bits(self._rows))

    async def times_exactly(self, vector: Array) -> Product:
        return await self._times(vector, (), EXACT)

    async def _times(self, vector: Array, terms: Sequence[float], bits: int) -> Product:
        def at_root(total: DirectionImage) -> SummedImage:
            squares = inner(total.image.total, total.image.total)
            return SummedImage(DirectionImage(total.image.as_sent(), total.sums), squares)

        submatrix = self._coordinates or self._working_set.submatrix_for(bits)
        own = await self._host.compute(submatrix.work, submatrix.apply, vector)
        term = DirectionImage(Rounded(own, bits), np.array(terms, float))
        summed = await self._network.decide(term, at_root, SummedImage)
        image = summed.total.image.values(like=own)
        product = await self._host.compute(submatrix.work, submatrix.adjoint, image)
        return Product(product, summed.squares, summed.total.sums.tolist())

    def stop_rounding(self) -> None:
        self._rounding.require_exact_products()

    def direct_price(self) -> float:
        order = self._order
        if order > tuning.DIRECT_ROWS:
            return np.inf
        if self._rounding.saves_bytes:
            return order / 2
        return order**2 / (order + tuning.NUMBERS_PER_ROUND)

    async def solve_directly(self, active: Array, damping: AnyDamping, right: Array) -> Array:
        """By Woodbury's identity, with E the inverse of the damping:

        d = E right − E Aᴴ u,  where (I + A E Aᴴ) u = A E right.
        """
        submatrix, inverse = self._submatrix, damping.inverse()
        network, compute = self._network, self._host.compute
        guess = active * inverse.times(right)
        own = await compute(
            submatrix.work * self._rows, self._outer_product, active, inverse, guess
        )
        total = await network.gather(own)
        step = await compute(self._rows**3, _solve_shifted, total) if network.is_root else None
        step = await network.broadcast(step, RowSpaceStep)
        back = await compute(submatrix.work, submatrix.adjoint, step.vector)
        return np.asarray(guess - active * inverse.times(back))

    def _outer_product(
        self, active: Array, inverse: Damping | InverseGroupDamping, guess: Array
    ) -> OuterProduct:
        submatrix, index = self._submatrix, np.flatnonzero(active)
        outer = np.zeros((self._order, self._order))
        if isinstance(inverse, InverseGroupDamping):
            factor = _group_images(submatrix, inverse, active).reshape(-1, self._order)
            outer += factor.T @ factor
            phase = np.ones(len(active)) if np.iscomplexobj(guess) else None
            inverse = Damping(inverse.diagonal, inverse.diagonal, phase)
        for span in spans(len(index), self._order, tuning.OUTER_PRODUCT_ENTRIES):
            some = index[span]
            columns = submatrix.columns(some)
            if inverse.phase is None or inverse.across is None:
                factor = columns.dense().T * np.sqrt(inverse.along[some])[:, None]
            else:
                lengths = np.sqrt([inverse.along[some], inverse.across[some]])
                steps = lengths * inverse.phase[some] * [[1], [1j]]
                factor = np.ascontiguousarray(_images(columns, steps)).view(np.float64)
            outer += factor.T @ factor
        return OuterProduct(lower_half(outer, with_diagonal=True), submatrix.apply(guess))


def _group_images(columns: Block, inverse: InverseGroupDamping, active: Array) -> Array:
    """As rows of real numbers, the image of each active group's part of the inverse's vector."""
    labels = inverse.grouping.of_entry
    groups = (np.flatnonzero(labels == label) for label in np.unique(labels[active]))
    images = [columns.columns(group).apply(inverse.vector[group]) for group in groups]
    return np.array(images).view(np.float64)


def _images(columns: Block, steps: Array) -> Array:
    """As rows, the image of each step alone. `steps` has a column for each of `columns`."""
    if not columns.traits.is_real_linear:
        return np.concatenate(columns.dense().T * steps[:, :, None])
    places = np.arange(columns.shape[1])
    return np.array([columns.apply(row * (places == place)) for row in steps for place in places])


def _solve_shifted(total: OuterProduct) -> RowSpaceStep:
    right = total.image.view(np.float64)
    system = from_lower_half(total.lower_half, len(right), with_diagonal=True)
    system[np.diag_indices_from(system)] += 1.0
    return RowSpaceStep(np.linalg.solve(system, right).view(total.image.dtype))
