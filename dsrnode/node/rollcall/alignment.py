"""Lines up the nodes' columns. It takes a round only where the roll call has shown a need."""

from __future__ import annotations

from typing import NamedTuple, NoReturn, Self

from dsrnode.collectives.aggregate import Joined, Term
from dsrnode.collectives.network import Network
from dsrnode.collectives.offsets import offset_by_name
from dsrnode.data.share import Share
from dsrnode.data.split import reorder_columns
from dsrnode.errors import InputError
from dsrnode.link.messages import Record
from dsrnode.node.rollcall import numbering
from dsrnode.node.rollcall.targets import compare_targets
from dsrnode.node.rollcall.verdict import PooledData
from dsrnode.topology.names import natural_key


class ColumnNames(Term, frozen=True):
    """If the nodes' columns are in different orders: the node's name and those of its columns.

    The first node by name that has any sets the order.
    """

    holds_no_data = True

    site: str
    names: list[str] | None

    def merged(self, other: Self) -> Self:
        return min(self, other, key=lambda term: (term.names is None, natural_key(term.site)))


class ColumnRange(Record, frozen=True, order=True):
    start: int
    stop: int
    site: str


class ColumnRanges(Term, frozen=True):
    """If blocks of columns overlap or leave a gap: the node's name and where its block lies."""

    ranges: Joined[list[ColumnRange]]


class AlignedShare(NamedTuple):
    share: Share  # with the network's columns, in the network's order
    first_column: int
    notes: list[str]


async def align(
    network: Network, share: Share, pooled: PooledData, some_are_missing: bool
) -> AlignedShare:
    """This node's share as the job sees it."""
    notes = [*pooled.notes] if network.is_root else []
    notes += filter(None, [share.provenance.note])
    notes += numbering.guesses_about_block(network.name, share)
    if pooled.target_names_differ:
        notes.append(await compare_targets(network, share))
    share = numbering.renumber(share, pooled.first_index, pooled.columns)
    if pooled.column_names_differ:
        share = await _match_column_names(network, share)
    return AlignedShare(share, await _place_block(network, share, pooled, some_are_missing), notes)


async def _match_column_names(network: Network, share: Share) -> Share:
    model = await network.reduce(ColumnNames(network.name, share.column_names))
    if model.names is None or share.column_names == model.names:
        return share
    if share.column_names is None:
        raise InputError(
            f"{network.name} has no column names, and the other nodes' orders differ. "
            "Give it a table with a header, or put all columns in one order."
        )
    try:
        return reorder_columns(share, model.names)
    except InputError as error:
        raise InputError(f"{network.name}, compared with {model.site}: {error}") from None


async def _place_block(
    network: Network, share: Share, pooled: PooledData, some_are_missing: bool
) -> int:
    """Where this node's block starts in x."""
    if share.partition == "rows":
        return 0
    start, width = share.first_column, share.matrix.shape[1]
    if pooled.has_unplaced_block or start is None:
        return await offset_by_name(network, width)
    if not some_are_missing and not pooled.is_tiled:
        await _refuse_misplaced_block(network, ColumnRange(start, start + width, network.name))
    return start


async def _refuse_misplaced_block(network: Network, own: ColumnRange) -> NoReturn:
    expected = 0
    for block in sorted((await network.reduce(ColumnRanges([own]))).ranges):
        if block.start != expected and block.stop > block.start:
            raise InputError(
                f"{block.site} has [data] first_column = {block.start}, but the columns before it "
                f"end at {expected}. Blocks may neither overlap nor leave gaps."
            )
        expected = max(expected, block.stop)
    raise InputError("A node without columns has a [data] first_column past the end. Set it to 0.")
