"""How a text table is laid out: its delimiter, and where its header and its data start."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from dsrnode.data.readers import cells
from dsrnode.data.readers.lines import Lines
from dsrnode.data.source import Source
from dsrnode.errors import InputError

Row: TypeAlias = tuple[int, list[str]]  # the line's number, and its cells

_DELIMITERS = ("\t", ";", ",", "|")
_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
SURELY_A_HEADER = 4  # columns from which on a first row 0, 1, 2, ... is no coincidence
_SAMPLE_ROWS = 60  # judged for the layout: more than any title and header take, and quick to read
_SAMPLE_CELLS = 30  # of each row, so that wide tables are judged as quickly as narrow ones
_COMMENT = re.compile(r"\s*[#%](?![A-Za-z/0]+[!?]|N/A)")  # but not a spreadsheet's error value


@dataclass(frozen=True)
class Layout:
    delimiter: str  # a space stands for any run of blanks
    header: list[str] | None
    start: int  # how many lines precede the data
    width: int


def rows_of(
    lines: Iterable[str], delimiter: str, *, first: int = 1, beyond: Iterable[str] = ()
) -> Iterator[Row]:
    """The rows that are not blank. A quoted cell may run over several lines, and into `beyond`."""
    numbered = enumerate(lines, first)
    for number, line in numbered:
        if '"' not in line:
            row = line.split(None if delimiter == " " else delimiter)
        elif _COMMENT.match(line):  # which may leave a quote open
            row = _quoted_row(line, (), delimiter)
        else:
            following = itertools.chain((later for _, later in numbered), beyond)
            row = _quoted_row(line, following, delimiter)
        if any(map(str.strip, row)):
            yield number, row


def _quoted_row(line: str, following: Iterable[str], delimiter: str) -> list[str]:
    lines = itertools.chain([line], following)
    parts = ((" ".join(part.split()) if delimiter == " " else part) + "\n" for part in lines)
    try:
        return next(csv.reader(parts, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a quote that is never closed; the row is then refused as text
        return [line]


def is_comment(row: list[str], width: int) -> bool:
    """A line that starts with # or %, unless it is a full row whose first cell just does."""
    if not _COMMENT.match(row[0]):
        return False
    return len(row) != width or not any(map(cells.is_number, row[1:_SAMPLE_CELLS]))


def may_be_comment(line: str) -> bool:
    """Whether the line, or the quoted cell that it starts with, starts like a comment."""
    return bool(_COMMENT.match(line.replace('"', "")))


def is_numbered(row: Sequence[str]) -> bool:
    return all(cell.strip() == str(at) for at, cell in enumerate(row))


def find_layout(lines: Lines, source: Source, where: str) -> Layout:
    first_line = next(iter(lines))
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', first_line, re.IGNORECASE)  # Excel's hint
    start = 1 if declared else 0
    delimiter = _given_delimiter(source) or (declared[1] if declared else None)
    delimiter = delimiter or _detect_delimiter(lines, source, where)
    sample = _sample(lines, delimiter, start)
    if not sample:
        raise InputError(f"{where}: the file is empty. Check that this is the right one.")
    width = _usual_width(sample)
    if names := _given_header(source):
        return Layout(delimiter, names, _start_without_header(sample, width, where), width)
    filled = max(_filled(row) for _, row in sample if len(row) == width)
    header, first = _find_header(sample, width, filled, source.target or _first_feature(source))
    start = sample[first][0] - 1 if first < len(sample) else lines.most_lines
    return Layout(delimiter, header and [cells.tidy(cell) for cell in header], start, width)


def _first_feature(source: Source) -> str | None:
    """In new rows, which have no target, it tells a header from a row of words."""
    return str(source.features[0]) if source.table and source.features else None


def _given_header(source: Source) -> list[str]:
    """One text is split at its commas. Of several, each is a name, which may hold a comma."""
    items = [str(item) for item in source.header or ()]
    return [cells.tidy(name) for name in (items[0].split(",") if len(items) == 1 else items)]


def _start_without_header(sample: list[Row], width: int, where: str) -> int:
    rows = [(number, row) for number, row in sample if not is_comment(row, width)] or sample
    number, first = rows[0]
    shown = first[:_SAMPLE_CELLS]
    is_words = any(map(cells.is_text, shown)) and not any(map(cells.is_number, shown))
    is_counting = width >= SURELY_A_HEADER and is_numbered(first[not first[0].strip() :])
    if is_words or is_counting:
        remedy = ", or write its 0 as 0.0 if it is data" if is_counting else ""
        raise InputError(
            f"{where}: line {number} looks like a header or a title, and --header is for a table "
            f"with none. Leave out the option or the line{remedy}."
        )
    return number - 1


def _given_delimiter(source: Source) -> str | None:
    if source.delimiter is None:
        return None
    delimiter = _DELIMITER_WORDS.get(source.delimiter.lower(), source.delimiter)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '".-+\r\n':
        raise InputError(
            f"--delimiter {source.delimiter!r} cannot separate cells. "
            "Give one character such as ';', or tab or space."
        )
    return delimiter


def _sample(lines: Lines, delimiter: str, start: int = 0) -> list[Row]:
    sample, plain = [], 0
    for row in rows_of(itertools.islice(lines, start, None), delimiter, first=start + 1):
        sample.append(row)
        plain += not _COMMENT.match(row[1][0])
        if plain == _SAMPLE_ROWS:
            break
    return sample


def _body(sample: list[Row]) -> list[list[str]]:
    """The later half of the sample, which titles and comments do not reach."""
    rows = [row for _, row in sample if not _COMMENT.match(row[0])] or [row for _, row in sample]
    return rows[len(rows) // 2 :]


def _usual_width(sample: list[Row]) -> int:
    return Counter(map(len, _body(sample))).most_common(1)[0][0] if sample else 0


def _filled(row: list[str]) -> int:
    return sum(map(bool, map(str.strip, row)))


def _detect_delimiter(lines: Lines, source: Source, where: str) -> str:
    """The delimiter that yields the largest share of numbers."""
    scores = {}
    for delimiter in (*_DELIMITERS, " "):
        sample = _sample(lines, delimiter)
        if _usual_width(sample) > 1:
            seen = [cell for row in _body(sample) for cell in row[:_SAMPLE_CELLS] if cell.strip()]
            scores[delimiter] = 1 - sum(map(cells.is_text, seen)) / max(1, len(seen))
    if len(scores) > 1 and scores.get(" ", 1) < 1:
        del scores[" "]  # spaces also occur within text and dates
    best = max(scores, key=scores.__getitem__, default=";" if source.decimal == "," else ",")
    return ";" if best == "," and _is_one_column(lines, source, where) else best


def _is_one_column(lines: Lines, source: Source, where: str) -> bool:
    """Whether lines such as 1,5 hold one number each rather than two."""
    sample = [row for _, row in _sample(lines, ";")]
    heading = list(itertools.takewhile(lambda row: not re.match(r"\s*[-+]?\d", row[0]), sample))
    data = sample[len(heading) :]
    if source.decimal == "." or not data or (heading and "," in heading[-1][0]):
        return False
    if any(len(row) > 1 or cells.parse(row[0], ",") is None for row in data):
        return False
    if names := _given_header(source):
        return len(names) == 1
    if source.decimal or heading or any(re.search(r",0\d|^\s*-0,", row[0]) for row in data):
        return True
    if not all("," in row[0] for row in data):
        return True
    raise InputError(
        f"{where}: {data[0][0].strip()!r} may be one number or two. "
        "Say which with --decimal ',' or --decimal '.'."
    )


def _find_header(
    sample: list[Row], width: int, filled: int, target: str | None
) -> tuple[list[str] | None, int]:
    """The header, if any, and the place in `sample` of the first row of data."""
    targets = {cells.loosely(name) for name in (target, *target.split(","))} if target else set()
    header, after, is_settled = None, 0, False
    for at, (_, written) in enumerate(sample):
        row = _uncommented(written, width)
        commented = is_comment(written, width)
        shown = row[:_SAMPLE_CELLS]
        numbers, texts = sum(map(cells.is_number, shown)), sum(map(cells.is_text, shown))
        is_lone = _filled(row) == 1 < filled and bool(row[0].strip())
        is_full = 2 * _filled(row) >= filled and len(row) >= width - 1 and not is_lone
        if is_full and _is_surely_header(row, targets):
            return row, at + 1
        is_data = numbers > texts or not texts or (is_full and numbers == texts)
        if is_data and not commented and not (is_lone and targets):
            return header, after if header else at
        if is_full and not is_settled and not (commented and (numbers or len(row) != width)):
            # Only a comment, or a title above a single column, can give way to a later header.
            header, after, is_settled = row, at + 1, filled > 1 and not commented
    return header, after


def _uncommented(row: list[str], width: int) -> list[str]:
    """numpy.savetxt writes its header as a comment."""
    first = row[0].strip()
    if first == "#":
        return row[1:] if len(row) == width + 1 else row
    return [first[1:], *row[1:]] if first[:1] == "#" and is_comment(row, width) else row


def _is_surely_header(row: list[str], targets: set[str]) -> bool:
    if len(row) > 1 and not row[0].strip() and is_numbered(row[1:]):
        return True  # pandas, with an index
    has_target = bool(targets) and not targets.isdisjoint(map(cells.loosely, row))
    return has_target and (is_numbered(row) or any(map(cells.is_text, row)))
