"""Finds nodes that hold the very same share, in a bounded number of bytes."""

from __future__ import annotations

from typing import Annotated, Self, TypeAlias

from dsrnode.collectives.aggregate import Term
from dsrnode.data.share import Share
from dsrnode.errors import listing
from dsrnode.node.digests import digest
from dsrnode.topology.names import natural_key

# Only a note rests on these. Of more shares than this, the least checksums are kept. Copies have
# the same, so they stay or go together, and a sample still shows a file that many nodes read.
_SHARES_KEPT = 128
_NAMES_SHOWN = 6  # one more is kept, to know that there are others
_NOTES_KEPT = 3

_Holders: TypeAlias = dict[bytes, tuple[str, ...]]


def _join_holders(left: _Holders, right: _Holders) -> _Holders:
    joined = left | right
    for checksum in left.keys() & right.keys():
        names = sorted(left[checksum] + right[checksum], key=natural_key)
        joined[checksum] = tuple(names[: _NAMES_SHOWN + 1])
    copies_first = sorted(joined, key=lambda checksum: (len(joined[checksum]) == 1, checksum))
    return {checksum: joined[checksum] for checksum in copies_first[:_SHARES_KEPT]}


class ShareChecksums(Term, frozen=True):
    """The node's name with a checksum of its data, which shows if two nodes read the same file."""

    holders: Annotated[_Holders, _join_holders]

    @classmethod
    def of_node(cls, name: str, share: Share) -> Self:
        if not all(share.matrix.shape):
            return cls({})  # empty shares are all alike, and do no harm
        return cls({bytes.fromhex(digest(share.version.encode())): (name,)})

    def notes(self, partition: str) -> list[str]:
        groups = sorted(names for names in self.holders.values() if len(names) > 1)
        return [
            f"{listing(names[:_NAMES_SHOWN])}{' and others' * (len(names) > _NAMES_SHOWN)} hold "
            f"identical data, so the same {partition} count more than once. "
            "Check that each node reads its own file."
            for names in groups[:_NOTES_KEPT]
        ]
