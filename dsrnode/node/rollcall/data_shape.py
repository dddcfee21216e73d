"""The size and kind of the pooled data, and whether the nodes' blocks of columns fit together."""

from __future__ import annotations

from typing import Self

from dsrnode.collectives.aggregate import AnyOf, Max, Sum, Term
from dsrnode.data.share import Share
from dsrnode.node.digests import digest_of_texts

# Blocks tile the columns 0 to n exactly when Σ (stopᵖ − startᵖ) telescopes to nᵖ for every power p.
# Three powers catch any three misplaced blocks, and miss more only if they are placed to cancel.
_POWERS = (1, 2, 3)
_PRIME = 2**31 - 1  # the sums are taken modulo this, to stay short


class DataShape(Term, frozen=True):
    """The number of the node's rows and columns, where its block of columns lies, whether its data
    is complex or an operator, and a hash of its data.
    """

    rows: Sum[int]
    columns: Sum[int]
    last_column: Max[int]
    version: Sum[int]  # of a hash of each node's name and data
    tiling: Sum[tuple[int, int, int] | None] = None  # stopᵖ − startᵖ, with columns split
    is_complex: AnyOf = False
    is_real_linear: AnyOf = False
    has_unplaced_block: AnyOf = False  # a block of columns does not say where it starts
    has_operator: AnyOf = False

    @classmethod
    def of_node(cls, name: str, share: Share) -> Self:
        rows, columns = share.matrix.shape
        by_rows, start = share.partition == "rows", share.first_column or 0
        # The same numbers are other data for another target, or at another place in x.
        meaning = share.provenance.targets, share.first_column, share.provenance.numbering
        return cls(
            rows=rows,
            columns=columns,
            last_column=start + columns,
            version=int(digest_of_texts(name, share.version, *meaning), 16),
            tiling=None if by_rows else _tiling_terms(start, start + columns),
            is_complex=bool(share.matrix.is_complex) or share.measurements.dtype.kind == "c",
            is_real_linear=bool(share.matrix.traits.is_real_linear),
            has_unplaced_block=not by_rows and share.first_column is None,
            has_operator=share.matrix.is_matrix_free,
        )

    def tiles(self, columns: int) -> bool:
        """Whether the blocks cover this many columns, with neither an overlap nor a gap."""
        if self.tiling is None:
            return False
        return tuple(term % _PRIME for term in self.tiling) == _tiling_terms(0, columns)


def _tiling_terms(start: int, stop: int) -> tuple[int, int, int]:
    first, second, third = ((stop**power - start**power) % _PRIME for power in _POWERS)
    return first, second, third
