"""CSV, TSV and their kin, as people and spreadsheets save them."""

from __future__ import annotations

import array
import contextlib
import dataclasses
import functools
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from dsrnode.data.leeway import STRICT, Leeway
from dsrnode.data.readers import cells, tables, text_columns
from dsrnode.data.readers.lines import Lines
from dsrnode.data.readers.row_blocks import RowBlock, row_blocks
from dsrnode.data.readers.table_layout import Row, find_layout, is_numbered
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array, Indices

_WHOLE = re.compile(r"-?\d+")
_ANSWERS = {"yes": 1.0, "no": 0.0}  # in a target. Elsewhere they are levels
_SUMMARY = re.compile(r"\b(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)
# These two decide which last rows are refused as totals, so correctness rests on them.
_FEWEST_SUMMED_ROWS = 2  # the total of one row is only a repeated sample
_SUMMARY_TOLERANCE = 1e-3  # relative, since a spreadsheet saves its totals rounded
_ROWS_FOR_TEXT = 100  # a column whose first word comes later costs two more passes
_ROWS_FOR_WIDTH = 20  # enough to tell a column with gaps from a delimiter that ends each line


def read_delimited(
    lines: Lines, source: Source, where: str, label: str | None, leeway: Leeway
) -> tables.Table:
    """The table in `lines`. A first column that is named `label` holds labels, not numbers."""
    if source.decimal not in (None, ".", ","):
        raise InputError(f"--decimal is '.' or ',', not {source.decimal!r}.")
    return _Reader(lines, source, where, leeway).read(label)


def read_cells(lines: Lines, source: Source, where: str) -> dict[str, list[str]]:
    return _Reader(lines, source, where, STRICT).read_cells()


@dataclasses.dataclass(frozen=True, eq=False)
class _Parsed:
    values: Array  # NaN where one is missing
    line_numbers: Indices
    last_line: str  # the one on which the last row starts
    are_unnamed_plain: bool  # each is empty or an index of whole numbers, so needs no check
    decimal: str


class _Reader:
    def __init__(self, lines: Lines, source: Source, where: str, leeway: Leeway) -> None:
        self._lines, self._source, self._where, self._leeway = lines, source, where, leeway
        self._layout = find_layout(lines, source, where)
        self._names = self._name_columns()

    def read_cells(self) -> dict[str, list[str]]:
        chosen = tables.choose_columns(self._names, self._source, self._where).features
        return {self._names[at]: [row[at].strip() for _, row in self._rows()] for at in chosen}

    def read(self, label: str | None) -> tables.Table:
        choice = tables.choose_columns(self._names, self._source, self._where)
        labels = []
        if label is not None and choice.features[:1] == [0] and self._names[0] == label:
            labels = [row[0] for _, row in self._rows()]
            choice = dataclasses.replace(choice, features=choice.features[1:])
        names = [self._names[at] for at in choice.used]
        parsed, text = self._parse_numbers(choice)
        self._refuse_summary(parsed)
        values, levels = text_columns.insert(
            parsed.values, self._rows, choice.used, text, parsed.decimal
        )
        count, place = len(choice.features), f"{self._where}: line"
        dropped = tables.rows_to_drop(
            values, names, parsed.line_numbers, self._source, place, keeps_gaps=self._leeway.gaps
        )
        by_name = {self._names[at]: some for at, some in levels.items()}
        provenance = tables.provenance_of(dropped, names[count:], by_name)
        features, targets = tables.split_in_place(values, count, dropped)
        if self._layout.header is None:
            first = next(self._rows(), (0, ["none"]))[1]
            return tables.Table(features, targets, None, numbered=is_numbered(first))
        named = None if is_numbered(names[:count]) and not choice.targets else names[:count]
        return tables.Table(features, targets, named, labels=labels, provenance=provenance)

    def _parse_numbers(self, choice: tables.Choice) -> tuple[_Parsed, list[int]]:
        """The columns without text, and the positions of those that may hold text and do."""
        allowed = [at for at in choice.features if self._leeway.takes_text_in(self._names[at])]
        text = text_columns.holding_words(itertools.islice(self._rows(), _ROWS_FOR_TEXT), allowed)
        try:
            parsed = self._parse_and_check(choice.without(text))
        except InputError:  # perhaps for a word further down
            if (later := text_columns.holding_words(self._rows(), allowed)) == text:
                raise
            parsed, text = self._parse_and_check(choice.without(later)), later
        # Among numbers "none" is a missing value, but a column that has nothing else is text.
        numeric = choice.without(text).used
        suspects = np.flatnonzero(np.isnan(parsed.values[:1]))
        empty = {numeric[at] for at in suspects if np.isnan(parsed.values[:, at]).all()}
        if more := text_columns.saying_none(self._rows(), empty.intersection(allowed)):
            kept = parsed.values[:, ~np.isin(numeric, more)]
            parsed, text = dataclasses.replace(parsed, values=kept), text + more
        if (
            text and parsed.decimal == "." and not self._source.decimal
        ):  # perhaps for want of any mark
            with contextlib.suppress(InputError):
                mark = self._find_decimal(choice.used, self._marked_blocks())
                parsed = dataclasses.replace(parsed, decimal=mark)
        return parsed, text

    def _parse_and_check(self, choice: tables.Choice) -> _Parsed:
        """A sound table takes one full pass. Of several faults, the same one is always named."""
        decimal = self._source.decimal
        try:
            mark = decimal or self._find_decimal(choice.used, self._marked_blocks())
            parsed = self._parse(choice, mark)
        except InputError:
            self._check_unnamed(choice.unnamed)
            if not decimal:
                self._find_decimal(choice.used, self._blocks())
            raise
        if not parsed.are_unnamed_plain:
            self._check_unnamed(choice.unnamed)
        return parsed

    def _name_columns(self) -> list[str]:
        layout = self._layout
        rows = (row for block in self._blocks() for _, row in block.rows)
        sample = list(itertools.islice(rows, _ROWS_FOR_WIDTH))
        columns = itertools.zip_longest(*sample, fillvalue="")
        filled = [at for at, column in enumerate(columns) if any(map(str.strip, column))]
        width = max(filled, default=-1) + 1
        if layout.header is None:
            if self._source.target or self._source.features or self._source.drop:
                raise InputError(
                    f"{self._where}: no header with column names stands above the numbers on "
                    f"line {layout.start + 1}. Add one, or name the columns with --header."
                )
            margin = min(filled, default=0)
            return [""] * margin + [str(at + 1) for at in range(margin, min(width, layout.width))]
        header = list(layout.header)
        if self._source.header and not width <= len(header) <= layout.width:
            raise InputError(
                f"{self._where}: has {width} columns, but --header names {len(header)}. "
                "Name each one, also those to leave out."
            )
        if len(header) + 1 == layout.width == width and _are_row_names([row[0] for row in sample]):
            header.insert(0, "")  # R writes no header cell above its row names
        while header and not header[-1] and len(header) > width:
            header.pop()
        return [name or f"Unnamed: {at}" for at, name in enumerate(header)]

    def _blocks(self) -> Iterator[RowBlock]:
        return row_blocks(self._lines, self._layout)

    def _rows(self) -> Iterator[Row]:
        for block in self._blocks():
            yield from self._rows_in(block)

    def _rows_in(self, block: RowBlock) -> Iterator[Row]:
        width = len(self._names)
        for number, row in block.rows:
            if len(row) < width or any(map(str.strip, row[width:])):
                raise InputError(
                    f"{self._where}: line {number} has {len(row)} cell(s), but the table has "
                    f"{width} columns (split at {self._layout.delimiter!r}). Complete or remove "
                    "the line, quote cells that hold that character, or set --delimiter."
                )
            yield number, row[:width]

    def _check_unnamed(self, positions: list[int]) -> None:
        """A column with no name may be left out only if it is empty, or an index at the left."""
        for count, at in enumerate(positions):
            column = [(number, row[at].strip()) for number, row in self._rows() if row[at].strip()]
            if not column:
                continue
            is_whole = [bool(_WHOLE.fullmatch(cell)) for _, cell in column]
            is_index = at == count and self._layout.header is not None
            if is_index and (all(is_whole) or all(cells.is_text(cell) for _, cell in column)):
                continue
            number, cell = column[is_whole.index(False) if is_index else 0]
            raise InputError(
                f"{self._where}: column {at + 1} has no name, and with {cell!r:.40} on line "
                f"{number} it is neither empty nor an index. Remove that line, name the column, "
                f"or leave it out with --drop 'Unnamed: {at}'."
            )

    def _are_plain(self, unnamed: list[int], block: RowBlock) -> bool:
        for count, at in enumerate(unnamed):
            filled = list(filter(None, block.column(at)))
            is_index = at == count and self._layout.header is not None
            if filled and not (is_index and all(map(_WHOLE.fullmatch, filled))):
                return False
        return True

    def _refuse_summary(self, parsed: _Parsed) -> None:
        """A row of totals whose label is in a dropped column would pass for a sample."""
        values, line_numbers = parsed.values, parsed.line_numbers
        if (
            len(values) <= _FEWEST_SUMMED_ROWS
            or not values.size
            or not _SUMMARY.search(parsed.last_line)
        ):
            return
        with np.errstate(all="ignore"):
            sums = np.nansum(values[:-1], axis=0)
            matches = np.isclose(
                [sums, sums / (len(values) - 1)], values[-1], rtol=_SUMMARY_TOLERANCE, atol=0
            )
        if (2 * matches.sum(axis=1) >= np.isfinite(values[-1]).sum()).any():
            raise InputError(
                f"{self._where}: line {line_numbers[-1]} sums up the lines above it. Remove it."
            )

    def _cells(self, block: RowBlock, used: list[int]) -> Iterator[tuple[int, Sequence[str]]]:
        if len(used) < 2:
            return ((number, [row[at] for at in used]) for number, row in self._rows_in(block))
        pick = operator.itemgetter(*used)
        return ((number, pick(row)) for number, row in self._rows_in(block))

    def _marked_blocks(self) -> Iterator[RowBlock]:
        """The blocks that may show a decimal mark. After a quote, a row may go on in the next."""
        return (block for block in self._blocks() if any(mark in block.text for mark in b'.,"'))

    def _find_decimal(self, used: list[int], blocks: Iterable[RowBlock]) -> str:
        """The mark that the first telling cell shows. Later cells that disagree are refused."""
        if self._layout.delimiter == "," and not self._lines.has_quotes:
            return "."
        doubtful = None
        for number, row in (found for block in blocks for found in self._cells(block, used)):
            joined = "".join(row)
            if "." not in joined and "," not in joined:
                continue
            for at, cell in zip(used, row, strict=True):
                marks = cells.possible_marks(cell) if "." in cell or "," in cell else []
                if len(marks) == 1:
                    return marks[0]
                # Semicolons come from places where 1.234 may well be a whole number.
                suspect = "," in cell or self._layout.delimiter == ";"
                if marks and suspect and not doubtful and cells.is_number(cell):
                    doubtful = f"line {number}, column {self._names[at]!r}: {cell.strip()!r}"
        if doubtful:
            raise InputError(
                f"{self._where}: {doubtful} may have a decimal mark or a thousands separator. "
                "Give the decimal mark with --decimal ',' or --decimal '.'."
            )
        return "."

    def _parse(self, choice: tables.Choice, decimal: str) -> _Parsed:
        used, lines = choice.used, self._lines
        # A row has a byte for each cell, which bounds the room that a file of blank lines takes.
        most_rows = min(lines.most_lines, (lines.size_bytes + 1) // max(1, len(self._names)))
        values: Array = np.empty((most_rows, len(used)))
        line_numbers = np.empty(most_rows, np.intp)
        count, last, are_unnamed_plain = 0, None, True
        for block in self._blocks():
            at_once = block.numbers(len(self._names), used, decimal)
            part, numbers = at_once or self._parse_by_row(block, used, decimal)
            if not len(part):
                continue
            if count + len(part) > most_rows:
                raise OSError("it changed while it was being read")
            if part.dtype.kind == "c" and values.dtype.kind != "c":
                real, values = values[:count], np.empty(values.shape, np.complex128)
                values[:count] = real
            values[count : count + len(part)] = part
            line_numbers[count : count + len(part)] = numbers
            count, last = count + len(part), block
            are_unnamed_plain = are_unnamed_plain and self._are_plain(choice.unnamed, block)
        last_line = last.line(line_numbers[count - 1]) if last else ""
        return _Parsed(values[:count], line_numbers[:count], last_line, are_unnamed_plain, decimal)

    def _parse_by_row(
        self, block: RowBlock, used: list[int], decimal: str
    ) -> tuple[Array, Indices]:
        real = array.array("d")
        imaginary: dict[int, Array] = {}
        line_numbers: list[int] = []
        for number, row in self._cells(block, used):
            plain = _plain_numbers(row, decimal)
            if plain is None:
                parsed = np.array(self._parse_by_cell(number, row, used, decimal))
                if parsed.dtype.kind == "c":
                    imaginary[len(line_numbers)] = parsed.imag
                plain = parsed.real.tolist()
            real.fromlist(plain)
            line_numbers.append(number)
        values = np.frombuffer(real).reshape(len(line_numbers), len(used))
        if imaginary:
            values = values.astype(np.complex128)
            values.imag[list(imaginary)] = list(imaginary.values())
        return values, np.array(line_numbers, np.intp)

    def _parse_by_cell(
        self, number: int, row: Sequence[str], used: list[int], decimal: str
    ) -> list[float | complex | None]:
        parsed = [cells.parse(cell, decimal) for cell in row]
        if None in parsed:
            for place in range(len(used) - len(self._targets), len(used)):
                parsed[place] = _ANSWERS.get(cells.loosely(row[place]), parsed[place])
        if None not in parsed:
            return parsed
        text = [self._names[at] for at, value in zip(used, parsed, strict=True) if value is None]
        cell = row[parsed.index(None)].strip()
        if cells.possible_marks(cell):
            cause = f"does not fit the table's decimal mark {decimal!r}. Use one mark throughout."
        elif self._layout.header is None or used[parsed.index(None)] in self._targets:
            cause = "is not a number. Correct it or remove the line."
        else:
            cause = f"is not a number. {tables.text_columns_remedy(text, self._source)}"
        raise InputError(f"{self._where}: line {number}, column {text[0]!r}: {cell!r:.40} {cause}")

    @functools.cached_property
    def _targets(self) -> list[int]:
        return tables.choose_columns(self._names, self._source, self._where).targets


def _plain_numbers(row: Sequence[str], decimal: str) -> list[float] | None:
    """The row's numbers if Python can read them all, which is ten times faster than `parse`."""
    joined = "\0".join(row)
    if "_" in joined or (decimal == "," and "." in joined):
        return None
    with contextlib.suppress(ValueError):
        return list(map(float, joined.replace(",", ".").split("\0") if decimal == "," else row))
    return None


def _are_row_names(column: list[str]) -> bool:
    return is_numbered(column) or is_numbered(["0", *column]) or all(map(cells.is_text, column))
