"""The rows of a text table, a block of lines at a time."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator

from dsrnode.data.readers import bulk
from dsrnode.data.readers.lines import Cursor, Lines, split_block
from dsrnode.data.readers.table_layout import Layout, Row, is_comment, rows_of
from dsrnode.problems.arrays import Array, Indices


class RowBlock:
    """The rows that start in one block of lines. They are split only when they are asked for."""

    def __init__(self, first: int, text: bytes, cursor: Cursor, layout: Layout) -> None:
        self.first, self.text = first, text  # `first` is the number of the first line
        self._cursor, self._layout = cursor, layout

    def numbers(self, width: int, used: list[int], decimal: str) -> tuple[Array, Indices] | None:
        """The values in the used columns, and each row's line. None if rows must be read singly."""
        read = bulk.read_block(self.text, self._layout.delimiter, decimal, width, used)
        if read is None:
            return None
        values, lines = read
        return values, self.first + lines

    @functools.cached_property
    def rows(self) -> list[Row]:
        """Without blank rows and comments. A quoted cell may take lines from the next block."""
        layout = self._layout
        rows = rows_of(
            split_block(self.text),
            layout.delimiter,
            first=self.first,
            beyond=self._cursor.take_lines(),
        )
        return [(number, row) for number, row in rows if not is_comment(row, layout.width)]

    def column(self, at: int) -> list[str]:
        """Its cells, perhaps among those of blank rows and comments."""
        delimiter = self._layout.delimiter
        if at == 0 and delimiter != " " and b'"' not in self.text:  # the index that pandas writes
            return [line.partition(delimiter)[0] for line in split_block(self.text)]
        return [row[at] for _, row in self.rows]

    def line(self, number: int) -> str:
        return split_block(self.text)[number - self.first]


def row_blocks(lines: Lines, layout: Layout) -> Iterator[RowBlock]:
    """A block with a quote must be read before the next is taken: it may end within a cell."""
    cursor = Cursor(lines)
    for _ in itertools.islice(cursor.take_lines(), layout.start):
        pass
    while taken := cursor.take_block():
        yield RowBlock(*taken, cursor, layout)
