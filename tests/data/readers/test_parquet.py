"""A Parquet file gives the columns of the frame that was saved, at their precision."""

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

from dsrnode.data.load import load_dataset, read_vector
from dsrnode.data.source import Source
from dsrnode.errors import InputError

FRAME = pd.DataFrame({"p": [1.5, 0, 4], "q": [0.1, 3, -1], "y": [1, -2.5, 0.3]})
INDEXES = {
    "named": pd.Index([70, 31, 55], name="id"),
    "range": pd.RangeIndex(10, 16, 2, name="id"),
    "levels": pd.MultiIndex.from_arrays(
        [["a", "a", "b"], [4, 9, 5], [2, 1, 7]], names=["site", "id", None]
    ),
    "dates": pd.date_range("2020-01-01", periods=3, name="day"),
    "named like a column": pd.Index([70, 31, 55], name="p"),
    "range named like a column": pd.RangeIndex(3, name="p"),
}


def saved(frame, path):
    frame.to_parquet(path)
    return path


@pytest.mark.parametrize("kind", INDEXES)
def test_index_is_not_data(tmp_path, kind):
    frame = FRAME.set_axis(INDEXES[kind])
    b = saved(frame[["y"]], tmp_path / "b.parquet")
    for source in (
        Source(table=saved(frame, tmp_path / "t.parquet"), target="y"),
        Source(saved(frame[["p", "q"]], tmp_path / "A.parquet"), b),
    ):
        dataset = load_dataset(source)
        assert dataset.column_names == ["p", "q"]
        np.testing.assert_array_equal(dataset.matrix, FRAME[["p", "q"]].to_numpy(), strict=True)
        np.testing.assert_array_equal(dataset.measurements, FRAME.y.to_numpy(), strict=True)
    np.testing.assert_array_equal(read_vector(b), FRAME.y.to_numpy(), strict=True)


@pytest.mark.parametrize("kind", ["named", "range", "levels"])
def test_index_can_be_asked_for_by_name(tmp_path, kind):
    path = saved(FRAME.set_axis(INDEXES[kind]), tmp_path / "t.parquet")
    labels = INDEXES[kind].get_level_values("id")
    chosen = load_dataset(Source(table=path, target="y", features=["ID", "q"]))
    np.testing.assert_array_equal(chosen.matrix, np.column_stack([labels, FRAME.q]))
    np.testing.assert_array_equal(
        load_dataset(Source(table=path, target="id")).measurements, labels
    )
    assert load_dataset(Source(table=path, target="y", drop=["id"])).column_names == ["p", "q"]


def test_range_that_no_longer_fits_the_rows_is_not_offered(tmp_path):
    table = pyarrow.Table.from_pandas(FRAME.set_axis(INDEXES["range"]))
    pyarrow.parquet.write_table(table.slice(1), tmp_path / "t.parquet")
    assert load_dataset(Source(table=tmp_path / "t.parquet", target="y")).matrix.shape == (2, 2)
    with pytest.raises(InputError, match="no column 'id'"):
        load_dataset(Source(table=tmp_path / "t.parquet", target="id"))


@pytest.mark.parametrize(
    ("types", "wanted"),
    [
        ({"p": "float32", "q": "float32", "y": "float32"}, np.float32),
        ({"p": "float32", "q": "float32"}, np.float32),
        ({"p": "bool", "q": "float32"}, np.float32),
        ({"p": "int32", "q": "float32"}, np.float64),
        ({"p": "float32"}, np.float64),
        ({"p": "int8", "q": "int8", "y": "float32"}, np.float64),
    ],
)
def test_single_precision_stays_single_and_no_digit_is_lost(tmp_path, types, wanted):
    frame = FRAME.astype(types)
    dataset = load_dataset(Source(table=saved(frame, tmp_path / "t.parquet"), target="y"))
    assert dataset.matrix.dtype == wanted
    np.testing.assert_array_equal(dataset.matrix, frame[["p", "q"]].to_numpy(np.float64))
    np.testing.assert_array_equal(dataset.measurements, frame.y.to_numpy(np.float64), strict=True)
