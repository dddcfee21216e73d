"""What the nodes of a job without masks tell of their data, and the pooled data that it shows."""

from __future__ import annotations

from typing import Self

from msgspec.structs import replace

from dsrnode.collectives.aggregate import Nested, Term
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.node.rollcall.data_shape import DataShape
from dsrnode.node.rollcall.duplicates import ShareChecksums
from dsrnode.node.rollcall.numbering import SvmlightIndices
from dsrnode.node.rollcall.verdict import PooledData


class Holdings(Term, frozen=True):
    """In a job without masks, once the node has agreed to it: `DataShape`, `ShareChecksums` and
    `SvmlightIndices`, and nothing of its own.
    """

    shape: Nested[DataShape]
    shares: Nested[ShareChecksums]
    svmlight: Nested[SvmlightIndices | None] = None

    @classmethod
    def of_node(cls, name: str, share: Share) -> Self:
        return cls(
            shape=DataShape.of_node(name, share),
            shares=ShareChecksums.of_node(name, share),
            svmlight=SvmlightIndices.of_node(name, share),
        )

    def pooled(self, known: PooledData, partition: str, present: int) -> PooledData:
        """Of the total of so many nodes. `known` is what the roll call has shown without it."""
        shape, known = self.shape, replace(known, is_counted=True)
        if not (shape.rows and shape.columns):
            lacking = "columns" if shape.rows else "rows"
            return replace(known, fault=f"No node holds any {lacking}. Check [data].")
        try:
            numbering = (self.svmlight or SvmlightIndices()).agree(known.columns or None)
        except InputError as error:
            return replace(known, fault=str(error))
        if partition == "rows":
            rows, columns = shape.rows, numbering.columns
        else:
            rows = shape.rows // present  # each node counted all of them
            columns = shape.columns if shape.has_unplaced_block else shape.last_column
        return replace(
            known,
            rows=rows,
            columns=columns,
            version=shape.version,
            is_tiled=shape.tiles(columns),
            has_unplaced_block=shape.has_unplaced_block,
            is_complex=shape.is_complex,
            is_real_linear=shape.is_real_linear,
            has_operator=shape.has_operator,
            first_index=numbering.first_index,
            notes=(*self.shares.notes(partition), *numbering.notes),
        )
