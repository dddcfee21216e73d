"""What a share's numbers do not show: what b is, which rows were left out, what was guessed."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dsrnode.problems.arrays import Indices


@dataclass(frozen=True)
class Numbering:
    """How an svmlight file was read. It lists only nonzeros, and states neither of these."""

    first_index: int
    is_first_known: bool  # otherwise it is 1, for want of an index 0
    is_width_known: bool  # otherwise the columns end with the last one that is used


@dataclass(frozen=True, eq=False)
class Provenance:
    targets: tuple[str, ...] = ()  # the names of b's columns
    rows_dropped: int = 0
    # For each dropped row, how many kept rows precede it. Empty if only the count is known.
    dropped_at: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    numbering: Numbering | None = None
    note: str | None = None  # for every result
    # A table that was read with leeway (leeway.py) is no matrix until a job has prepared it.
    has_gaps: bool = False  # whether A or b may hold NaN, for a missing value
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # see levels.py

    @property
    def is_raw(self) -> bool:
        return self.has_gaps or bool(self.levels)

    def of_columns(self, names: list[str] | None) -> Provenance:
        if not self.levels:
            return self
        kept = {name: self.levels[name] for name in names or () if name in self.levels}
        return dataclasses.replace(self, levels=kept)

    def of_rows(self, rows: range, total: int) -> Provenance:
        """For a run of the `total` kept rows. A dropped row goes with the next one that is kept."""
        if len(rows) == total:
            return self
        following = np.minimum(self.dropped_at, total - 1)
        within = self.dropped_at[(rows.start <= following) & (following < rows.stop)]
        return dataclasses.replace(self, rows_dropped=len(within), dropped_at=within - rows.start)

    def of_whole_file(self) -> Provenance:
        """With no other site to ask, a guess at the numbering stands, and the result says so."""
        if self.numbering is None or self.numbering.is_first_known:
            return dataclasses.replace(self, numbering=None)
        note = (
            "The svmlight file uses no index 0, so index 1 was taken for its first column. "
            "Say how it counts with --first-index 0 or 1."
        )
        return dataclasses.replace(self, numbering=None, note=note)
