"""CSV, TSV and their kin, as people and spreadsheets save them."""

from __future__ import annotations

import array
import contextlib
import dataclasses
import itertools
import operator
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dsrnode.data.readers import cells, tables
from dsrnode.data.readers.table_layout import Layout, find_layout, is_comment, is_numbered, rows_of
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array

_SUMMARY = re.compile(r"\b(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)
# These two decide which last rows are refused as totals, so correctness rests on them.
_FEWEST_SUMMED_ROWS = 2  # the total of one row is only a repeated sample
_SUMMARY_TOLERANCE = 1e-3  # relative, since a spreadsheet saves its totals rounded
_ROWS_FOR_WIDTH = 20  # enough to tell a column with gaps from a delimiter that ends each line


def read_delimited(text: str, source: Source, where: str, label: str | None = None) -> tables.Table:
    """The table in `text`. A first column that is named `label` holds labels, not numbers."""
    if source.decimal not in (None, ".", ","):
        raise InputError(f"--decimal is '.' or ',', not {source.decimal!r}.")
    lines = text.split("\n")
    return _Reader(lines, find_layout(lines, source, where), source, where).read(label)


class _Reader:
    def __init__(self, lines: list[str], layout: Layout, source: Source, where: str) -> None:
        self._lines, self._layout, self._source, self._where = lines, layout, source, where
        self._names = self._name_columns()

    def read(self, label: str | None) -> tables.Table:
        choice = tables.choose_columns(self._names, self._source, self._where)
        labels = []
        if label is not None and choice.features[:1] == [0] and self._names[0] == label:
            labels = [row[0] for _, row in self._rows()]
            choice = dataclasses.replace(choice, features=choice.features[1:])
        self._check_unnamed(choice.unnamed)
        names = [self._names[at] for at in choice.used]
        decimal = self._source.decimal or self._find_decimal(choice.used)
        values = self._parse_at_once(choice.used, decimal)
        numbers: list[int] | None = None
        if values is None:
            values, numbers = self._parse_by_row(choice.used, decimal)
            self._refuse_summary(values, numbers)
        count = len(choice.features)
        provenance = tables.provenance_of(values, names[count:], self._source)
        if numbers is not None:
            values = tables.finish(values, names, numbers, self._source, f"{self._where}: line")
        features, targets = values[:, :count], values[:, count:]
        if self._layout.header is None:
            first = next(self._rows(), (0, ["none"]))[1]
            return tables.Table(features, targets, None, numbered=is_numbered(first))
        named = None if is_numbered(names[:count]) and not choice.targets else names[:count]
        return tables.Table(features, targets, named, labels=labels, provenance=provenance)

    def _name_columns(self) -> list[str]:
        layout = self._layout
        sample = [row for _, row in itertools.islice(self._raw_rows(), _ROWS_FOR_WIDTH)]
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

    def _raw_rows(self) -> Iterator[tuple[int, list[str]]]:
        for number, row in rows_of(self._lines, self._layout.delimiter, self._layout.start):
            if not is_comment(row, self._layout.width):
                yield number, row

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self._names)
        for number, row in self._raw_rows():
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
            is_whole = [bool(re.fullmatch(r"-?\d+", cell)) for _, cell in column]
            is_index = at == count and self._layout.header is not None
            if is_index and (all(is_whole) or all(cells.is_text(cell) for _, cell in column)):
                continue
            number, cell = column[is_whole.index(False) if is_index else 0]
            raise InputError(
                f"{self._where}: column {at + 1} has no name, and with {cell!r:.40} on line "
                f"{number} it is neither empty nor an index. Remove that line, name the column, "
                f"or leave it out with --drop 'Unnamed: {at}'."
            )

    def _refuse_summary(self, values: Array, line_numbers: list[int]) -> None:
        """A row of totals whose label is in a dropped column would pass for a sample."""
        if len(values) <= _FEWEST_SUMMED_ROWS:
            return
        if not _SUMMARY.search(self._lines[line_numbers[-1] - 1]):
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

    def _cells(self, used: list[int]) -> Iterator[tuple[int, Sequence[str]]]:
        if len(used) < 2:
            return ((number, [row[at] for at in used]) for number, row in self._rows())
        pick = operator.itemgetter(*used)
        return ((number, pick(row)) for number, row in self._rows())

    def _find_decimal(self, used: list[int]) -> str:
        """The mark that the first telling cell shows. Later cells that disagree are refused."""
        if self._layout.delimiter == "," and not any('"' in line for line in self._lines):
            return "."
        doubtful = None
        for number, row in self._cells(used):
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

    def _parse_at_once(self, used: list[int], decimal: str) -> Array | None:
        """The numbers of a regular table, read by numpy. None if any line needs a closer look."""
        delimiter, width = self._layout.delimiter, len(self._names)
        lines = self._lines[self._layout.start :]
        last = next((line for line in reversed(lines) if line.strip()), None)
        if last is None or not used or _SUMMARY.search(last):
            return None
        if decimal == ",":
            if delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        skipped: Any = dict.fromkeys(set(range(width)).difference(used), len)
        try:
            values = np.loadtxt(
                lines,
                delimiter=None if delimiter == " " else delimiter,
                comments=None,
                quotechar='"',
                converters=skipped,
                ndmin=2,
            )
        except ValueError:
            return None
        if values.shape[1] != width:
            return None
        values = values.take(used, axis=1)
        return values if np.isfinite(values).all() else None

    def _parse_by_row(self, used: list[int], decimal: str) -> tuple[Array, list[int]]:
        real = array.array("d")
        imaginary: dict[int, Array] = {}
        line_numbers: list[int] = []
        for number, row in self._cells(used):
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
        return values, line_numbers

    def _parse_by_cell(
        self, number: int, row: Sequence[str], used: list[int], decimal: str
    ) -> list[float | complex | None]:
        parsed = [cells.parse(cell, decimal) for cell in row]
        if None not in parsed:
            return parsed
        text = [self._names[at] for at, value in zip(used, parsed, strict=True) if value is None]
        cell = row[parsed.index(None)].strip()
        if cells.possible_marks(cell):
            cause = f"does not fit the table's decimal mark {decimal!r}. Use one mark throughout."
        elif self._layout.header is None or used[parsed.index(None)] in self._targets():
            cause = "is not a number. Correct it or remove the line."
        else:
            cause = f"is not a number. {tables.text_columns_remedy(text)}"
        raise InputError(f"{self._where}: line {number}, column {text[0]!r}: {cell!r:.40} {cause}")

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
