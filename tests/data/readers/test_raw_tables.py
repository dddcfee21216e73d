"""Tables with text and missing values, read for a job that will prepare them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode import InputError
from dsrnode.data.leeway import Leeway
from dsrnode.data.load import load_dataset, load_share
from dsrnode.data.source import Source
from dsrnode.data.split import write_shards
from dsrnode.problems.job import Job

SERVING = Leeway.of(None)
TABLE = "ward,age,pain,y\nHeart,61,None,1\n LUNG,?,mild,0\nlung,48,none,\n,50,2.0,1\n"


def source_of(directory, text):
    (directory / "t.csv").write_text(text, encoding="utf-8")
    return Source(table=directory / "t.csv", target="y")


def cells_of(share):
    """By column, with None where a value is missing."""
    columns = {}
    for name, values in zip(share.column_names, share.matrix.dense().T.tolist(), strict=True):
        levels = share.provenance.levels.get(name)
        columns[name] = [None if np.isnan(v) else levels[int(v)] if levels else v for v in values]
    return columns


EXPECTED = {
    "ward": ["Heart", "LUNG", "LUNG", None],
    "age": [61, None, 48, 50],
    "pain": ["None", "mild", "None", "2"],
}


@pytest.mark.parametrize("text", [TABLE, "Title\n\n" + TABLE.replace(",", ";").replace(".", ",")])
def test_text_and_gaps_are_kept(tmp_path, text):
    share = load_share(source_of(tmp_path, text), "rows", SERVING)
    assert cells_of(share) == EXPECTED
    np.testing.assert_array_equal(share.measurements, [1, 0, np.nan, 1])


def test_parquet_reads_like_text(tmp_path):
    frame = pd.DataFrame(EXPECTED | {"y": [1, 0, None, 1]}).astype({"ward": "category"})
    frame.to_parquet(tmp_path / "t.parquet")
    share = load_share(Source(table=tmp_path / "t.parquet", target="y"), "rows", SERVING)
    assert cells_of(share) == EXPECTED


def test_none_is_missing_among_numbers_and_a_level_alone(tmp_path):
    share = load_share(source_of(tmp_path, "a,b,y\nNone,none,1\n2,none,0\n"), "rows", SERVING)
    assert cells_of(share) == {"a": [None, 2], "b": ["none", "none"]}


def test_yes_and_no_are_numbers_in_a_target_and_levels_elsewhere(tmp_path):
    share = load_share(source_of(tmp_path, "y,smokes\nYes,no\n no,yes\n?,no\n"), "rows", SERVING)
    assert cells_of(share) == {"smokes": ["no", "yes", "no"]}
    np.testing.assert_array_equal(share.measurements, [1, 0, np.nan])


def test_a_word_far_down_makes_its_column_text(tmp_path):
    text = "a,b,y\n" + "x,1,0\n" * 200 + "x,<5,1\n"
    found = cells_of(load_share(source_of(tmp_path, text), "rows", SERVING))
    assert found == {"a": ["x"] * 201, "b": ["1"] * 200 + ["<5"]}


def test_drop_missing_drops_rows_that_lack_a_level(tmp_path):
    source = Source(**vars(source_of(tmp_path, TABLE)) | {"drop_missing": True})
    share = load_share(source, "rows", SERVING)
    assert (cells_of(share)["ward"], share.provenance.rows_dropped) == (["Heart"], 3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "line 2, column 'ward': 'Heart' is not a number.*--categorical"),
        ({"categorical": "WARD", "impute": "mean"}, "line 3, column 'pain': 'mild'"),
        ({"categorical": "ward,pain"}, "line 3, column 'age': the value is missing.*--impute"),
    ],
)
def test_what_a_known_job_does_not_handle_is_refused_with_its_line(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        load_dataset(source_of(tmp_path, TABLE), Leeway.of(Job("lasso", alpha=1, **options)))


def test_a_serving_node_still_refuses_nan_in_an_array(tmp_path):
    np.save(tmp_path / "A.npy", [[1, np.nan]])
    np.save(tmp_path / "b.npy", [1])
    with pytest.raises(InputError, match="is NaN"):
        load_share(Source(tmp_path / "A.npy", tmp_path / "b.npy"), "rows", SERVING)


def test_another_word_is_another_version(tmp_path):
    texts = TABLE, TABLE.replace("Heart", "Skin")
    assert len({load_share(source_of(tmp_path, t), "rows", SERVING).version for t in texts}) == 2


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_shards_keep_their_levels(tmp_path, partition):
    homes, found = [tmp_path / "n0", tmp_path / "n1"], {}
    shards = write_shards(source_of(tmp_path, TABLE), partition, homes, copy=True, leeway=SERVING)
    for shard in shards:
        for name, column in cells_of(load_share(shard, partition, SERVING)).items():
            found[name] = found.get(name, []) + column
    assert found == EXPECTED
    shards[0].levels.write_text('{"format": 1, "levels": {"ward": ["Heart"]}}')
    with pytest.raises(InputError, match="lacks levels that column 'ward' holds"):
        load_share(shards[0], partition, SERVING)


WORDS = st.sampled_from(["a b", "x,y", 'say "hi"', "#1", "=1+1", "é", "1;2", None])
ROWS = st.lists(st.tuples(WORDS, st.none() | st.integers(-9, 9), WORDS), max_size=8)


@given(ROWS, st.sampled_from(",;\t"), st.booleans())
@settings(max_examples=60, derandomize=True, deadline=None)
def test_what_pandas_writes_comes_back(tmp_path_factory, rows, delimiter, has_index):
    rows = [("first", 1, "last"), *rows]
    frame = pd.DataFrame(rows, columns=["u", "n", "v"]).assign(y=1.5)
    text = frame.to_csv(sep=delimiter, index=has_index)
    share = load_share(source_of(tmp_path_factory.mktemp("t"), text), "rows", SERVING)
    assert [*zip(*cells_of(share).values(), strict=True)] == rows
