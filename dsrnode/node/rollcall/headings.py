"""Whether the nodes give their columns and their targets the same names."""

from __future__ import annotations

from typing import Annotated, Self, TypeAlias

from dsrnode.collectives.aggregate import Term
from dsrnode.data.readers.cells import loosely
from dsrnode.data.share import Share
from dsrnode.node.digests import digest_of_texts


def _up_to_two(left: tuple[str, ...], right: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted({*left, *right})[:2])


# Two are enough to show that the nodes differ.
DistinctChecksums: TypeAlias = Annotated[tuple[str, ...], _up_to_two]


class Headings(Term, frozen=True):
    """Checksums of the names of the node's columns and of its targets."""

    holds_no_data = True

    columns: DistinctChecksums = ()  # with rows split
    targets: DistinctChecksums = ()

    @classmethod
    def of_node(cls, share: Share) -> Self:
        names, targets = share.column_names, share.provenance.targets
        return cls(
            columns=(digest_of_texts(*names),) if names and share.partition == "rows" else (),
            targets=(digest_of_texts(*map(loosely, targets)),) if targets else (),
        )
