"""Which entries of a vector belong together."""

from __future__ import annotations

import numpy as np

from dsrnode.problems.arrays import Array, Indices


class Grouping:
    """Sums and means are over the last axis, and have an entry for each group."""

    def __init__(self, labels: Array) -> None:
        _, self.of_entry, self.counts = np.unique(labels, return_inverse=True, return_counts=True)
        self._starts = np.cumsum(self.counts) - self.counts
        is_in_order = bool((np.diff(self.of_entry) >= 0).all())
        self._order = None if is_in_order else np.argsort(self.of_entry, kind="stable")

    def on(self, entries: Indices) -> Grouping:
        return Grouping(self.of_entry[entries])

    def whole(self, entries: Indices) -> Indices:
        """These entries and all the others of their groups, in order."""
        is_chosen = np.zeros(len(self.counts), bool)
        is_chosen[self.of_entry[entries]] = True
        return np.flatnonzero(is_chosen[self.of_entry])

    def sums(self, values: Array) -> Array:
        ordered = values if self._order is None else values.take(self._order, axis=-1)
        return np.asarray(np.add.reduceat(ordered, self._starts, axis=-1))

    def means(self, values: Array) -> Array:
        return np.asarray(self.sums(values) / self.counts)

    def spread(self, values: Array) -> Array:
        """From a value for each group to one for each entry."""
        return values.take(self.of_entry, axis=-1)
