"""Sites with svmlight files agree on the first index and the width, as if they were one file."""

from __future__ import annotations

import dataclasses
from typing import Annotated, NamedTuple, Self, TypeAlias

from dsrnode.collectives.aggregate import Max, Term
from dsrnode.data.matrices.blocks import SparseBlock
from dsrnode.data.readers.svmlight import renumbered
from dsrnode.data.share import Share
from dsrnode.errors import InputError


class AgreedNumbering(NamedTuple):
    first_index: int  # of the files that do not show their own
    columns: int
    notes: list[str]


def _first_by_name(left: str | None, right: str | None) -> str | None:
    return min(filter(None, (left, right)), default=None)


OneSite: TypeAlias = Annotated[str | None, _first_by_name]


class SvmlightIndices(Term, frozen=True):
    """If the node's rows come from an svmlight file: its name, whether that file counts from 0 or
    from 1 or does not show it, and the last index that it uses.
    """

    counts_from_0: OneSite = None
    counts_from_1: OneSite = None
    undecided: OneSite = None
    last_undecided_index: Max[int] = 0
    least_columns: Max[int] = 0  # that the files need whose first index is known

    @classmethod
    def of_node(cls, name: str, share: Share) -> Self | None:
        numbering, width = share.provenance.numbering, share.matrix.shape[1]
        if numbering is None or share.partition != "rows":
            return None
        if not numbering.is_first_known:
            is_in_doubt = width and not numbering.is_width_known  # zeros fit any numbering
            return cls(undecided=name, last_undecided_index=width) if is_in_doubt else cls()
        return cls(
            counts_from_0=name if numbering.first_index == 0 else None,
            counts_from_1=name if numbering.first_index == 1 else None,
            least_columns=width,
        )

    def agree(self, stated_columns: int | None) -> AgreedNumbering:
        """`stated_columns` is that of the sites whose width is not in doubt."""
        first_index, notes = self._first_index(stated_columns) if self.undecided else (1, [])
        undecided_columns = self.last_undecided_index + 1 - first_index if self.undecided else 0
        needed = max(self.least_columns, undecided_columns)
        if stated_columns is not None and needed > stated_columns:
            raise InputError(
                f"Nodes disagree about the number of columns: some have {stated_columns}, but an "
                f"svmlight file needs {needed}. Set [data] first_index and feature_count at each."
            )
        columns = needed if stated_columns is None else stated_columns
        return AgreedNumbering(first_index, columns, notes)

    def _first_index(self, stated_columns: int | None) -> tuple[int, list[str]]:
        doubt = f"The svmlight file of {self.undecided} uses no index 0"
        remedy = "Set [data] first_index at each site."
        if self.counts_from_0 and self.counts_from_1:
            raise InputError(
                f"{doubt}, while {self.counts_from_0} counts from 0 and {self.counts_from_1} "
                f"from 1. {remedy}"
            )
        if model := self.counts_from_0 or self.counts_from_1:
            first = 0 if self.counts_from_0 else 1
            return first, [f"{doubt}. It was taken to count from {first}, like {model}'s. {remedy}"]
        if stated_columns is not None and self.last_undecided_index < stated_columns:
            raise InputError(
                f"{doubt}, nor {stated_columns}, so it may count from 0 or from 1. {remedy}"
            )
        return 1, [f"No svmlight file uses index 0, so all were taken to count from 1. {remedy}"]


def has_open_width(share: Share) -> bool:
    """Whether this node's rows take their number of columns from the network."""
    numbering = share.provenance.numbering
    return share.partition == "rows" and numbering is not None and not numbering.is_width_known


def renumber(share: Share, first_index: int, columns: int) -> Share:
    """The share with the numbering and the width that the network agreed on."""
    numbering, block = share.provenance.numbering, share.matrix
    if numbering is None or not has_open_width(share):
        return share
    shift = 0 if numbering.is_first_known else numbering.first_index - first_index
    if not shift and block.shape[1] == columns:
        return share
    assert isinstance(block, SparseBlock)
    return dataclasses.replace(share, matrix=SparseBlock(renumbered(block.entries, shift, columns)))


def guesses_about_block(name: str, share: Share) -> list[str]:
    """With columns split no other site has these columns, so a guess can only be owned up to."""
    numbering = share.provenance.numbering
    if share.partition != "columns" or numbering is None:
        return []
    if numbering.is_first_known and numbering.is_width_known:
        return []
    return [
        f"The svmlight file of {name} was taken to start at index {numbering.first_index} and to "
        f"have a width of {share.matrix.shape[1]:,}, which decides its columns' places in x. "
        "Set its [data] first_index and feature_count."
    ]
