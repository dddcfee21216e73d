"""What solvers know of a penalty."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.penalties.grouping import Grouping

_DIFFERENCE_STEP = 1e-7  # relative; it only steers Newton's steps, which a line search guards


class Slopes(NamedTuple):
    """The derivative of `prox`, from 0 to 1. A complex entry has one along `phase`, one across.

    With a `grouping`, `phase` is each group's direction, and `along` an entry's slope while the
    length of its group is held.
    """

    along: Array
    across: Array | None = None
    phase: Array | None = None
    grouping: Grouping | None = None


class Penalty(ABC):
    """φ in λ Σ w_j φ(x_j): convex, 0 at 0, and with a kink there, which is what makes x sparse.

    Every method works entry by entry. `thresholds` are the multiples of φ, such as λ w_j times a
    step's length; one may be 0. Only the first three methods must be written, and `conjugate` too
    if φ is no norm.
    """

    # Whether φ is positively homogeneous: φ(t x) = t φ(x) for t > 0. That is all that "norm" means
    # here, so φ need not be symmetric. Any other φ serves only the lasso.
    is_norm = True
    takes_complex = False
    # Whether some x are ruled out, by a `value` that is infinite.
    is_constraint = False
    # Whether φ of an entry depends on no other. If not, the penalty is made for some columns, and
    # its methods take vectors of just those.
    is_separable = True

    @abstractmethod
    def value(self, x: Array) -> Array:
        """φ(x)."""

    @abstractmethod
    def prox(self, point: Array, thresholds: Array) -> Array:
        """The x that minimises ½|x − point|² + threshold φ(x)."""

    @abstractmethod
    def dual_norm(self, correlations: Array) -> Array:
        """The least threshold at which `prox` takes each correlation to 0."""

    def conjugate(self, correlations: Array) -> Array:
        """The largest value of c x − φ(x). It must be finite. A norm needs none."""
        raise NotImplementedError

    def on(self, columns: Indices) -> Penalty:
        """The same penalty, for vectors of these of its columns. They must be `whole`."""
        return self

    def whole(self, columns: Indices) -> Indices:
        """These columns, and all that must enter or leave a working set with them."""
        return columns

    def sizes(self, values: Array) -> Array:
        """Each entry's modulus, or the root mean square of its group."""
        return np.abs(values)

    @property
    def group_sizes(self) -> Array | int:
        """For each entry, how many are in its group."""
        return 1

    def largest_dual_norm(self, size: float) -> float:
        """Of any correlations whose entries are at most so large."""
        return float(self.dual_norm(np.array([size, -size])).max())

    def nearest_allowed(self, x: Array) -> Array:
        """The point nearest to x at which φ is finite, which is x unless φ is a constraint."""
        return self.prox(x, np.zeros(len(x))) if self.is_constraint else x

    def prox_step(self, x: Array, trial: Array, thresholds: Array) -> Array:
        """prox(x + trial) − x. To reach gaps below 1e-10, write it so that x does not cancel."""
        return np.asarray(self.prox(x + trial, thresholds) - x)

    def prox_slopes(self, point: Array, thresholds: Array) -> Slopes:
        """By differences, unless a class knows better. Complex entries need one that does."""
        step = _DIFFERENCE_STEP * np.abs(point) + np.finfo(float).tiny
        rise = self.prox(point + step, thresholds) - self.prox(point - step, thresholds)
        return Slopes(np.clip(np.round(rise / (2 * step), 6), 0, 1))

    def gradient(self, x: Array) -> Array:
        """The slope of φ at entries that are not 0.

        Only a norm is asked for it, and a norm's slope is φ(x) / x, so no class has to write this.
        """
        return np.asarray(self.value(x) / x.conj())

    def scaled_conjugate(self, correlations: Array, thresholds: Array, ridge: float) -> Array:
        """The largest value of Re(c̄ x) − threshold φ(x) − ½ ridge |x|², where that is finite."""
        if not ridge:
            return np.asarray(thresholds * self.conjugate(correlations / thresholds))
        best = self.prox(correlations / ridge, thresholds / ridge)
        gain = (correlations.conj() * best).real - thresholds * self.value(best)
        return np.asarray(gain - ridge / 2 * np.abs(best) ** 2)
