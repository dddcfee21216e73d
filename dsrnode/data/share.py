"""The part of the problem that one node holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from dsrnode.data.matrices.blocks import Block
from dsrnode.data.provenance import Provenance
from dsrnode.data.versions import version_of
from dsrnode.problems.arrays import Array
from dsrnode.problems.losses.base import LossFunction


@dataclass(frozen=True, eq=False)
class Share:
    """Some rows of A with their part of b, or some columns of A with all of b."""

    partition: str
    matrix: Block
    measurements: Array  # float64 or complex128; (rows,) or (rows, right-hand sides)
    column_names: list[str] | None = None
    first_column: int | None = None  # columns: where the block starts in x; None: in name order
    loss: LossFunction | None = None
    code_digest: str = ""  # of the files that define its operator and its loss
    provenance: Provenance = field(default_factory=Provenance)
    # A job's preparation takes these out of the columns that it names.
    row_weights: Array | None = None
    offsets: Array | None = None

    @cached_property
    def version(self) -> str:
        """A hash of the data. The first call reads all of A, so make it off the event loop."""
        levels = self.provenance.levels
        meaning = self.code_digest + (ascii(sorted(levels.items())) if levels else "")
        return version_of(self.matrix, self.measurements, self.column_names, meaning)
