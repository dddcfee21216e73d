"""Finds nodes that hold the very same share, within the roll call and in bounded bytes."""

from __future__ import annotations

from typing import TypeAlias

from dsrnode.data.share import Share
from dsrnode.errors import listing
from dsrnode.node.tickets import digest
from dsrnode.topology.names import natural_key

# A checksum of a share -> some of the nodes that hold it.
Holders: TypeAlias = dict[bytes, list[str]]

# Of more shares than this, the least checksums are kept. Twins have the same, so they stay or go
# together, and a large network's sample still shows a file that was copied to many nodes.
_SHARES_KEPT = 128
_NAMES_KEPT = 6
_NOTES_KEPT = 3


def holders_at(name: str, share: Share) -> Holders:
    if not all(share.matrix.shape):
        return {}
    return {bytes.fromhex(digest(share.version.encode())): [name]}


def merge_holders(left: Holders, right: Holders) -> Holders:
    merged = left | right
    for checksum in left.keys() & right.keys():
        names = sorted(left[checksum] + right[checksum], key=natural_key)
        merged[checksum] = names[: _NAMES_KEPT + 1]
    twins_first = sorted(merged, key=lambda checksum: (len(merged[checksum]) == 1, checksum))
    return {checksum: merged[checksum] for checksum in twins_first[:_SHARES_KEPT]}


def notes_on_twins(holders: Holders, partition: str) -> list[str]:
    twins = sorted(names for names in holders.values() if len(names) > 1)
    return [
        f"{listing(names[:_NAMES_KEPT])}{' and others' * (len(names) > _NAMES_KEPT)} hold "
        f"identical data, so the same {partition} count more than once. "
        "Check that each node reads its own file."
        for names in twins[:_NOTES_KEPT]
    ]
