"""Each way of saving a table gives the clean table's numbers, or a message with the cause."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode import limits
from dsrnode.data.load import load_dataset, load_share
from dsrnode.data.source import Source
from dsrnode.data.split import reorder_columns
from dsrnode.errors import InputError

CLEAN = "âge,bmi,dose,y\n59,32.1,-0.5,151\n48,21.6,1e-3,75.5\n72,30.5,1250.25,141\n"
NAMES = ["âge", "bmi", "dose"]
A = np.array([[59, 32.1, -0.5], [48, 21.6, 1e-3], [72, 30.5, 1250.25]])
B = np.array([151, 75.5, 141])
FRAME = pd.DataFrame(A, columns=NAMES).assign(y=B)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, _, BODY = CLEAN.partition("\n")


def saved(tmp_path, content, name="t.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def load(tmp_path, content, target="y", **options):
    return load_dataset(Source(table=saved(tmp_path, content), target=target, **options))


def each_line(change):
    return "".join(change(at, line) + "\n" for at, line in enumerate(CLEAN.splitlines()))


def by_numpy(values, **options):
    text = io.StringIO()
    np.savetxt(text, values, **options)
    return text.getvalue()


VARIATIONS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("â", "a\u0302"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "    "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": GERMAN.replace("1250", "1.250"),
    "thousands spaces": GERMAN.replace("1250", "1\u202f250"),
    "thousands commas": CLEAN.replace("1250.25", '"1,250.25"'),
    "excel hint": "sep=;\n" + GERMAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "title": "Trial results\n\n" + CLEAN,
    "padded title": "Trial results,,,\n,,,\n" + CLEAN,
    "title with commas": "Trial, site 2, 2024\nExported,yesterday,,\n" + CLEAN,
    "title that is a year": "2024\n" + CLEAN,
    "comments": "# made by hand, twice\n" + CLEAN + "# the end\n",
    "numpy header": by_numpy(FRAME.to_numpy(), header=HEADER, delimiter=","),
    "numpy header and spaces": by_numpy(FRAME.to_numpy(), header=HEADER.replace(",", " ")),
    "index": FRAME.to_csv(),
    "index saved twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "text index": FRAME.set_axis(["p, q", "r", "s"]).to_csv(),
    "row names from R": each_line(lambda at, line: f'"{at}",{line}' if at else line),
    "empty margins": each_line(lambda at, line: f",{line},,"),
    "delimiter after data": each_line(lambda at, line: line + "," * bool(at)),
    "delimiter after header": HEADER + ",\n" + BODY,
    "stray spaces": each_line(lambda at, line: " " + line.replace(",", " ,\xa0") + " "),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "letter case": CLEAN.replace(",y", ",Y").replace("e-3", "E-3"),
    "unicode minus": CLEAN.replace("-0.5", "\u22120.5"),
    "fortran exponent": CLEAN.replace("1e-3", "1.0D-03"),
    "target first": FRAME[["y", *NAMES]].to_csv(index=False),
}


@pytest.mark.parametrize("variation", VARIATIONS)
def test_variation_reads_like_the_clean_table(tmp_path, variation):
    dataset = load(tmp_path, VARIATIONS[variation])
    assert dataset.column_names == NAMES
    np.testing.assert_array_equal(dataset.matrix, A, strict=True)
    np.testing.assert_array_equal(dataset.measurements, B, strict=True)


REFUSALS = [
    (CLEAN.replace("21.6", ""), {}, r"line 3, column 'bmi'.* missing.*--drop-missing"),
    ("Title\n\n" + CLEAN.replace("48", "#N/A"), {}, r"line 5, column 'âge'.* missing"),
    (CLEAN.replace("48", "#DIV/0!"), {}, r"line 3, column 'âge': '#DIV/0!' is not a number"),
    (CLEAN.replace("48", "#######"), {}, r"line 3, column 'âge'"),
    (CLEAN.replace("21.6", "inf"), {"drop_missing": True}, r"line 3, column 'bmi'.* infinite"),
    (CLEAN.replace("21.6", "high"), {}, r"line 3, column 'bmi': 'high' .*--drop"),
    (CLEAN.replace("21.6", "2_1"), {}, r"'2_1' is not a number"),
    (CLEAN.replace("21.6", "21%"), {}, r"'21%' is not a number"),
    (CLEAN.replace("21.6", "21,6"), {}, r"line 3 has 5 cell"),
    (CLEAN[:-12], {}, r"line 4 has 3 cell"),
    (CLEAN.replace("48", '"48'), {}, r"line 3"),
    (CLEAN.replace("bmi", "dose"), {}, r"more than one column is named 'dose'"),
    (CLEAN.replace("bmi", ""), {}, r"column 2 has no name"),
    (FRAME.to_csv() + "Total,179,84.2,1249,367\n", {}, r"'Total' on line 5"),
    ("id,a,y\np,1,2\nq,3,5\nTotal,4,7\n", {"drop": ["id"]}, r"line 4 sums up"),
    (GERMAN.replace("21,6", "21.6"), {}, r"line 3, column 'bmi'.*decimal mark"),
    ("a;y\n1.234;2\n5.678;3\n", {}, r"line 2, column 'a': '1.234'.*--decimal"),
    ('a,y\n"1,234",2\n', {}, r"'1,234'.*--decimal"),
    ("a,y\n1,2,5\n3,4,5\n", {}, r"line 2 has 3 cell"),
    (BODY, {}, r"no header"),
    (HEADER, {}, r"has 0 rows"),
    ("\n\n", {}, r"empty"),
    (CLEAN, {"target": "bmj"}, r"no column 'bmj'. Did you mean 'bmi'"),
    (CLEAN, {"target": None}, r"--target"),
    (CLEAN, {"drop": ["y"]}, r"'y' is in more than one"),
    (CLEAN, {"matrix_name": "A"}, r"--matrix-name does not apply"),
    (CLEAN, {"first_index": 0}, r"--first-index does not apply"),
    (CLEAN, {"delimiter": "ab"}, r"--delimiter"),
    (CLEAN, {"decimal": ";"}, r"--decimal"),
    (CLEAN, {"encoding": "klingon"}, r"unknown encoding"),
    ("a,y\n,1\n,2\n", {"drop_missing": True}, r"most often in column 'a'"),
    (gzip.compress(CLEAN.encode())[:-20], {}, r"cut short"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusal_names_the_cause(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content, **options)


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_decimal_option_settles_doubt(tmp_path, decimal, value):
    assert load(tmp_path, "a;y\n1.234;2\n", decimal=decimal).matrix.tolist() == [[value]]


def test_encoding_and_delimiter_options(tmp_path):
    dataset = load(tmp_path, "вес:y\n1:2\n".encode("cp1251"), encoding="cp1251", delimiter=":")
    assert (dataset.column_names, dataset.matrix.tolist()) == (["вес"], [[1]])


def test_dropping_and_selecting(tmp_path):
    frame = FRAME.assign(site=["a,\nb", "c", None], day="2024-01-02 10:00")
    frame.loc[1, "bmi"] = np.nan
    text = frame.to_csv(index=False)
    dropped = load(tmp_path, text, drop=["Site, day"], drop_missing=True)
    np.testing.assert_array_equal(dropped.matrix, A[[0, 2]])
    np.testing.assert_array_equal(dropped.measurements, B[[0, 2]])
    selected = load(tmp_path, text, features=["dose", "ÂGE"])
    assert selected.column_names == ["dose", "âge"]
    np.testing.assert_array_equal(selected.matrix, A[:, [2, 0]])
    with pytest.raises(InputError, match="leave out 'site', 'day' with --drop"):
        load(tmp_path, text)


def test_a_label_alone_does_not_make_a_row_of_totals(tmp_path):
    dataset = load(tmp_path, "firm,a,y\nEni,1,2\nShell,3,5\nTotal,6,1\n", drop=["firm"])
    assert dataset.measurements.tolist() == [2, 5, 1]


def test_several_targets(tmp_path):
    dataset = load(tmp_path, CLEAN, target="y,dose")
    np.testing.assert_array_equal(dataset.measurements, np.column_stack([B, A[:, 2]]))


def test_numeric_names_booleans_and_complex_cells(tmp_path):
    dataset = load(tmp_path, "450,451,452,y\nTRUE,1+2i,(0.5-1j),1\nfalse,3,-2i,2\n")
    assert dataset.column_names == ["450", "451", "452"]
    assert dataset.matrix.tolist() == [[1, 1 + 2j, 0.5 - 1j], [0, 3, -2j]]


WIDE = np.arange(12).reshape(3, 4) / 8 - 0.5
MATRICES = {
    "bare": by_numpy(WIDE, delimiter=","),
    "spaces": by_numpy(WIDE),
    "title": "Sensing matrix\n" + by_numpy(WIDE, delimiter=","),
    "comment": by_numpy(WIDE, delimiter=",", header="sensing matrix, 3 by 4"),
    "decimal commas": by_numpy(WIDE, delimiter=";", fmt="%g").replace(".", ","),
    "pandas": pd.DataFrame(WIDE).to_csv(),
    "pandas without index": pd.DataFrame(WIDE).to_csv(index=False),
}
VECTORS = {
    "column": "151\n75.5\n141\n",
    "row": "151,75.5,141\n",
    "header": "Results\nb\n151\n75.5\n141\n",
    "decimal commas": "151\n75,5\n141\n",
    "pandas": pd.Series(B).to_csv(),
    "pandas without index": pd.Series(B).to_csv(index=False),
}


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("vector", VECTORS)
def test_matrix_and_vector_as_text(tmp_path, matrix, vector):
    paths = saved(tmp_path, MATRICES[matrix], "A.csv"), saved(tmp_path, VECTORS[vector], "b.csv")
    dataset = load_dataset(Source(*paths))
    assert dataset.column_names is None
    np.testing.assert_array_equal(dataset.matrix, WIDE)
    np.testing.assert_array_equal(dataset.measurements, B)


def test_one_number_or_two(tmp_path):
    paths = saved(tmp_path, "1;2\n3;4\n", "A.csv"), saved(tmp_path, "1,5\n2,5\n", "b.csv")
    with pytest.raises(InputError, match="one number or two"):
        load_dataset(Source(*paths))
    assert load_dataset(Source(*paths, decimal=",")).measurements.tolist() == [1.5, 2.5]
    assert load_dataset(Source(*paths, decimal=".")).measurements.tolist() == [[1, 5], [2, 5]]


def test_first_row_of_data_is_never_taken_for_a_title(tmp_path):
    paths = saved(tmp_path, "1,,\n3,4,5\n6,7,8\n", "A.csv"), saved(tmp_path, "1\n2\n", "b.csv")
    with pytest.raises(InputError, match=r"line 1, column '2'.* missing"):
        load_dataset(Source(*paths))


def test_measurements_by_column_name(tmp_path):
    path = saved(tmp_path, CLEAN)
    dataset = load_dataset(Source(path, path, measurements_name="y", drop=["y"]))
    np.testing.assert_array_equal(dataset.matrix, A)
    np.testing.assert_array_equal(dataset.measurements, B)


def test_sites_are_matched_by_name(tmp_path):
    text = FRAME[["dose", "y", "âge", "bmi"]].rename(columns={"bmi": "BMI"}).to_csv()
    share = load_share(Source(table=saved(tmp_path, text), target="y"), "rows")
    matched = reorder_columns(share, NAMES)
    assert matched.column_names == NAMES
    np.testing.assert_array_equal(matched.matrix.dense(), A)
    with pytest.raises(InputError, match="lacks 'sex' and also has 'dose'"):
        reorder_columns(share, ["âge", "bmi", "sex"])


def test_a_site_may_have_no_rows(tmp_path):
    share = load_share(Source(table=saved(tmp_path, HEADER), target="y"), "rows")
    assert (share.matrix.shape, share.column_names) == ((0, 3), NAMES)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    rows=st.lists(st.tuples(*[st.floats(-limits.MAGNITUDE, limits.MAGNITUDE)] * 3), max_size=4),
    marks=st.sampled_from([",.", ";,", "\t,", "\t.", " .", ",,"]),
    index=st.booleans(),
)
def test_what_pandas_writes_is_read_exactly(scratch, rows, marks, index):
    frame = pd.DataFrame([*rows, (0.5, 1, 2)], columns=["a b", "c", "y"])
    dataset = load(scratch, frame.to_csv(sep=marks[0], decimal=marks[1], index=index))
    np.testing.assert_array_equal(np.column_stack([dataset.matrix, dataset.measurements]), frame)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.text('y1,;."#\n\t -e', max_size=30))
def test_any_text_is_read_or_refused(scratch, text):
    path = saved(scratch, text)
    for source in (Source(table=path, target="y"), Source(path, path)):
        try:
            assert np.isfinite(load_dataset(source).matrix).all()
        except InputError as error:
            assert str(path) in str(error)
