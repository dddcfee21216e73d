"""Reading a table in blocks and in bulk gives what reading it whole, row by row, gives."""

import decimal
import gzip
import io
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode import files
from dsrnode.data.load import load_share
from dsrnode.data.readers import bulk, delimited, lines
from dsrnode.data.readers.datafile import open_data
from dsrnode.data.source import Source
from dsrnode.errors import InputError

NUMBERS = ["1", "0", "-12", "0.5", "-0.25", "32.10", "1e-3", "2E+05", "1.234", "-0.0", "1e-400"]
UNUSUAL = ["-0", "-0 ", "0e-0", "+1", ".5", "-.5", "5.", "007", " 7", "8  ", "\t9", "TRUE", "1d3"]
UNUSUAL += ["NA", "", " ", "nan", "#N/A", "-", "\xa0", "−2", "٣", "1 000", "9007199254740993"]
FAULTS = ["1,5", "1,234.5", ",5", "1.2.3", "1_0", "inf", "1e999", "-nan", "1+2i", "x1", "1 2", "1e"]
FAULTS += ["[1]", "1],[2", "1]", "null", "true", "#3", "%", '"', '1"', '"1', '"1"2', ' "1"', '""1']
FAULTS += ["+-1", "-.e1", "1\x0b2", "\x1c", "1;2", "1|2", "1\n2"]
LABELS = [
    "p1",
    "Doe, J.",
    'say "1"',
    "a;b",
    "two\n1,2,3\nlines",
    "#7",
    "é",
    "",
    "1.2.2024",
    "Total",
]
ODD_LINES = ["", " ", ",,,", ";;", "\t\t", "# note", '# "open', "#a,b,c", '"#a",,', "1", '"",""']


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "t.csv"


def messy_table(random):
    """Mostly sound, so that many tables are read to their end."""
    delimiter, mark = random.choice([",.", ",.", ",,", ";,", ";.", "\t.", "\t,", " .", "|."])
    names = [*"abc"[: random.randint(1, 3)], "y"]
    extra = random.choice([None, None, "id", ""])
    if extra is not None:
        names.insert(random.choice([0, 0, len(names)]), extra)
    quoted, unusual, faulty = (random.choice([0, 0, most]) for most in (1, 0.3, 0.05))
    numbers = random.choice([NUMBERS, NUMBERS, NUMBERS[:3]])

    def cell(name, row):
        if random.random() < faulty:
            return random.choice(FAULTS)
        if name == extra:
            text = random.choice(LABELS) if extra else str(row)
        else:
            text = random.choice(UNUSUAL if random.random() < unusual else numbers)
            text = text.replace(".", mark)
        if random.random() < quoted or any(special in text for special in delimiter + '"\n'):
            return '"' + text.replace('"', '""') + '"'
        return text

    after = random.choice(["", "", "", delimiter, " "])
    rows = [delimiter.join(names)]
    for row in range(random.randint(0, 12)):
        rows.append(delimiter.join(cell(name, row) for name in names) + after)
        if random.random() < unusual / 2:
            rows.append(random.choice(ODD_LINES))
    end = random.choice(["\n", "\n", "\r\n", "\r", "\r\r\n"])
    options = {"target": random.choice(["y", "a"]), "drop_missing": random.random() < 0.7}
    if random.random() < 0.2:
        options["features"] = ["a" if options["target"] == "y" else "y"]
    elif extra:
        options["drop"] = [extra]
    if random.random() < 0.3:
        options |= {"delimiter": delimiter, "decimal": mark}
    return end.join(rows) + random.choice(["", end]), options


def outcome(path, options):
    try:
        with open_data(path) as file:
            table = file.table(Source(table=path, **options))
    except InputError as error:
        return str(error)
    arrays = table.features, table.targets, table.provenance.dropped_at
    return table.names, [(array.dtype, array.shape, array.tobytes()) for array in arrays]


def outcome_by_row(path, options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bulk, "read_block", lambda *_: None)
        return outcome(path, options)


@settings(derandomize=True, deadline=None, max_examples=500)
@given(random=st.randoms(use_true_random=True), block_bytes=st.sampled_from([1, 7, 30, 80, 1000]))
def test_blocks_give_the_same_bits_and_messages(path, random, block_bytes):
    text, options = messy_table(random)
    path.write_bytes(text.encode())
    expected = outcome_by_row(path, options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "BLOCK_BYTES", block_bytes)
        assert outcome(path, options) == expected


@pytest.mark.parametrize(
    "text",
    ['a,y\n1,2\n3,"4\n\n5,6\n7,8\n', 'id;a;y\np;1;2\n"two\nlines";1,5;2\nq;3;4\n'],
    ids=["an open quote before an empty line", "a decimal mark after a cell of two lines"],
)
@pytest.mark.parametrize("block_bytes", [1, 1000])
def test_quotes_that_span_lines(path, monkeypatch, text, block_bytes):
    path.write_text(text)
    options = {"target": "y", "features": ["a"]}
    expected = outcome_by_row(path, options)
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    assert outcome(path, options) == expected


@pytest.mark.parametrize(
    "text",
    [
        'id name a y\np q 1 2\np "say ""hi""" 3 4\np "two\nlines" 5 6\n',
        'id,name,a,y\np,q,1,2\n#7,"Doe, J.",3,4\n# "open\np,q,5,6\n',
    ],
    ids=["between spaces", "after what looks like a comment"],
)
def test_quoted_text_hides_no_row(path, text):
    path.write_text(text)
    share = load_share(Source(table=path, target="y", features=["a"]), "rows")
    assert share.measurements.ravel().tolist() == [2, 4, 6]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(text=st.text("a\r\né\ufeff", max_size=12), block_bytes=st.integers(1, 5))
def test_lines_are_those_of_the_decoded_text(path, text, block_bytes):
    expected = files.decode_text(text.encode(), path).split("\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "BLOCK_BYTES", block_bytes)
        found = lines.Lines.of_file(io.BytesIO(text.encode()), "t.csv")
        assert list(found) == expected
    assert found.most_lines >= len(expected)


def hard_numbers(count):
    """Doubles of all sizes, and the decimals at and around the midpoints between them."""
    random = np.random.default_rng(0)
    doubles = random.integers(0, 0x7FE << 52, count).view(np.float64)
    scaled = random.standard_normal(count) * 10.0 ** random.integers(-5, 25, count)
    with decimal.localcontext(prec=2000):
        for value in [*doubles.tolist(), *scaled.tolist(), 5e-324, 0.0, 2.0**63, 2.0**64]:
            middle = (decimal.Decimal(value) + decimal.Decimal(math.nextafter(value, math.inf))) / 2
            yield from (repr(value), f"{value:.6f}", f"{value:.18e}", str(int(middle) + 1))
            yield from (f"{middle:.{digits}e}" for digits in (16, 18, 19, 30, 60))
            yield from (f"{middle:e}", f"{middle.next_plus():e}", f"{middle.next_minus():e}")


def test_json_numbers_are_rounded_as_python_rounds_them():
    cells = [*hard_numbers(1000), "-0.0", "-0e0", "-1e-400", "0e999"]
    values = bulk._read_as_json("\n".join([*cells, ""]).encode(), ",", 1)
    wrong = [c for c, v in zip(cells, values.ravel(), strict=True) if float(c).hex() != v.hex()]
    assert wrong == []


FRAME = pd.DataFrame(np.random.default_rng(0).standard_normal((2000, 10)), columns=[*"abcdefghiy"])
GAPS = FRAME.mask(np.random.default_rng(1).random(FRAME.shape) < 0.01)
LARGE = {
    "clean": (FRAME, {}),
    "whole numbers and tabs": ((100 * FRAME).astype(int), {"sep": "\t"}),
    "decimal commas": (FRAME, {"sep": ";", "decimal": ","}),
    "quoted": (FRAME, {"quoting": 1}),
    "spaces": (FRAME, {"sep": " "}),
    "spaces and quotes": (FRAME.assign(id="J. Doe"), {"sep": " "}),
    "crlf": (FRAME, {"lineterminator": "\r\n"}),
    "index": (FRAME, {"index": True}),
    "text": (FRAME.assign(id="Doe, J."), {}),
    "empty lines": (FRAME, {"lineterminator": "\r\r\n"}),
    "NaN": (GAPS, {"na_rep": "NaN"}),
    "gzip": (FRAME, {"compression": "gzip"}),
}


@pytest.fixture
def singly(monkeypatch):
    """The rows that were read one by one."""
    rows, plain_numbers = [], delimited._plain_numbers
    monkeypatch.setattr(
        delimited, "_plain_numbers", lambda *row: rows.append(row) or plain_numbers(*row)
    )
    return rows


@pytest.mark.parametrize("kind", LARGE)
def test_usual_tables_are_not_read_row_by_row(path, monkeypatch, singly, kind):
    frame, options = LARGE[kind]
    frame.to_csv(path, **{"index": False} | options)
    monkeypatch.setattr("dsrnode.data.readers.packing._UNMEASURED_BYTES", 1000)
    drop = ["id"] if "id" in frame else None
    share = load_share(Source(table=path, target="y", drop=drop, drop_missing=True), "rows")
    expected = frame[FRAME.columns].dropna()
    read = np.column_stack([share.matrix.dense(), share.measurements])
    np.testing.assert_array_equal(read, expected)
    assert share.provenance.rows_dropped == len(frame) - len(expected)
    assert singly == []


@pytest.mark.parametrize("row", [0, 1000, 1999])
def test_a_missing_value_slows_only_its_own_block(path, monkeypatch, singly, row):
    frame = FRAME.copy()
    frame.loc[row, "a"] = math.nan
    frame.to_csv(path, index=False, na_rep="NA")
    monkeypatch.setattr(lines, "BLOCK_BYTES", 4096)
    share = load_share(Source(table=path, target="y", drop_missing=True), "rows")
    np.testing.assert_array_equal(share.measurements.ravel(), frame.dropna()["y"])
    assert 0 < len(singly) < 30


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_neither_the_text_nor_a_second_matrix_is_held(path, monkeypatch, pack):
    header, _, body = FRAME.to_csv(index=False).partition("\n")
    path.write_bytes(pack(f"{header}\n".encode()) + pack(body.encode()) * 50 + pack(b"NA," * 9))
    monkeypatch.setattr("dsrnode.data.readers.packing._UNMEASURED_BYTES", 1000)
    tracemalloc.start()
    try:
        load_share(Source(table=path, target="y", drop_missing=True), "rows")
        assert tracemalloc.get_traced_memory()[1] < 1.75 * 50 * FRAME.to_numpy().nbytes
    finally:
        tracemalloc.stop()


def test_a_very_wide_table_is_read_in_bulk(path, singly):
    matrix = FRAME.to_numpy().reshape(2, -1)
    np.savetxt(path, matrix, delimiter=",")
    with open_data(path) as file:
        np.testing.assert_array_equal(file.table(Source()).features, matrix)
    assert singly == []


def test_a_large_compressed_array_is_read(path, monkeypatch):
    monkeypatch.setattr("dsrnode.data.readers.packing._UNMEASURED_BYTES", 1000)
    arrays = io.BytesIO()
    np.savez(arrays, A=FRAME.to_numpy(), b=FRAME["y"].to_numpy())
    path.write_bytes(gzip.compress(arrays.getvalue()))
    np.testing.assert_array_equal(load_share(Source(path), "rows").matrix.dense(), FRAME)


@pytest.mark.parametrize("later", ["a,y\n1,2\n", "a,y\n" + "1,2\n" * 30_000], ids=["less", "more"])
def test_a_file_that_changes_between_passes_is_refused(path, later):
    path.write_text("a,y\n" + "1.5,2.5\n" * 15_000)
    with open_data(path) as file:
        path.write_text(later)
        with pytest.raises(InputError, match="changed while it was being read"):
            file.table(Source(table=path, target="y"))
