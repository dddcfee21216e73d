"""What Newton's method adds to G under a group norm: a block for each group."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.penalties.grouping import Grouping


@dataclass(frozen=True, eq=False)
class GroupDamping:
    """diag(base) + bend (I − u uᵀ) in each group, for its unit vector u in `phase`.

    That is the curvature of a norm, which is straight along x and bends across it.
    """

    base: Array
    bend: Array  # the same throughout a group, wherever u is not 0
    phase: Array
    grouping: Grouping

    def times(self, vector: Array) -> Array:
        across = vector - _along(self.grouping, self.phase, vector)
        return np.asarray(self.base * vector + self.bend * across)

    def plus(self, diagonal: Array | float) -> GroupDamping:
        return replace(self, base=self.base + diagonal)

    def inverse(self) -> InverseGroupDamping:
        """By Sherman and Morrison's formula, in a form in which nothing cancels."""
        grouping, diagonal = self.grouping, 1 / (self.base + self.bend)
        rest = grouping.spread(grouping.sums(np.abs(self.phase) ** 2 * self.base * diagonal))
        lengths = np.sqrt(self.bend / np.where(rest > 0, rest, 1.0))
        return InverseGroupDamping(diagonal, lengths * diagonal * self.phase, grouping)

    def as_matrix(self, index: Indices, norms: Array) -> Array:
        """On these entries, each divided by its norm. Real parts come before imaginary ones."""
        labels, diagonal = self.grouping.of_entry[index], (self.base + self.bend)[index] / norms**2
        vector = (np.sqrt(self.bend) * self.phase)[index] / norms
        if np.iscomplexobj(vector):
            labels, diagonal = np.tile(labels, 2), np.tile(diagonal, 2)
            vector = np.concatenate([vector.real, vector.imag])
        return np.asarray(
            np.diag(diagonal) - np.outer(vector, vector) * (labels[:, None] == labels)
        )


@dataclass(frozen=True, eq=False)
class InverseGroupDamping:
    """diag(diagonal) + v vᵀ in each group, for its part v of `vector`."""

    diagonal: Array
    vector: Array
    grouping: Grouping

    def times(self, vector: Array) -> Array:
        return np.asarray(self.diagonal * vector + _along(self.grouping, self.vector, vector))


def _along(grouping: Grouping, directions: Array, vector: Array) -> Array:
    """u Re⟨u, vector⟩ in each group, for its part u of `directions`."""
    return np.asarray(
        directions * grouping.spread(grouping.sums((directions.conj() * vector).real))
    )
