"""A workspace may hold strings, tables and dates. They are never in the way, and never data."""

import io
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from dsrnode.data.load import load_dataset
from dsrnode.data.readers.mat_headers import list_variables
from dsrnode.data.source import Source
from dsrnode.errors import InputError

A = np.arange(18.0).reshape(6, 3)  # as many rows as an object's pointer has numbers
B = np.arange(6.0)[:, None] - 2
POINTER = np.array([[0xDD000000], [2], [1], [1], [1], [1]], np.uint32)


def saved(variables, **options):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, **options)
    return file.getvalue()


def element(data_type, content):
    if len(content) <= 4:
        return struct.pack("<HH", data_type, len(content)) + content.ljust(4, b"\0")
    return struct.pack("<II", data_type, len(content)) + content + bytes(-len(content) % 8)


def save_v7(path, variables, compress=True):
    """A text stands for an object of that class, which has three names in place of a shape."""
    raw = saved({})
    for name, value in variables.items():
        if isinstance(value, str):
            names = b"".join(element(1, text.encode()) for text in (name, "MCOS", value))
            flags = element(6, struct.pack("<II", 17, 0))
            array = element(14, flags + names + saved({"p": POINTER})[128:])
        else:
            array = saved({name: value})[128:]
        packed = zlib.compress(array)
        raw += struct.pack("<II", 15, len(packed)) + packed if compress else array
    path.write_bytes(raw)


def save_uncompressed(path, variables):
    save_v7(path, variables, compress=False)


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as root:
        root["#refs#/a"] = B.T
        root.create_dataset("structs/field", (1, 6), h5py.ref_dtype)
        root["handle/workspace"] = B.T
        root["handle"].attrs.update(MATLAB_class=b"function_handle", MATLAB_object_decode=1)
        for name, value in variables.items():
            is_object = isinstance(value, str)
            root[name] = (POINTER if is_object else value).T
            root[name].attrs["MATLAB_class"] = np.bytes_(value if is_object else "double")
            if is_object:
                root[name].attrs["MATLAB_object_decode"] = 3
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=[save_v7, save_uncompressed, save_v73])
def load(request, tmp_path):
    def save_and_load(variables, **options):
        request.param(tmp_path / "w.mat", variables)
        return load_dataset(Source(tmp_path / "w.mat", **options))

    return save_and_load


@pytest.mark.parametrize(("matrix", "vector"), [("A", "b"), ("Phi", "seen")])
def test_arrays_are_found_among_objects(load, matrix, vector):
    dataset = load({"s": "string", matrix: A, "records": "table", vector: B, "when": "datetime"})
    np.testing.assert_array_equal(dataset.matrix, A, strict=True)
    np.testing.assert_array_equal(dataset.measurements, B[:, 0], strict=True)


def test_an_object_is_not_taken_for_b(load):
    with pytest.raises(InputError, match="gives only A"):
        load({"A": A, "note": "string"})


def test_no_other_array_is_taken_in_the_place_of_an_object(load):
    variables = {"A": A, "y": "categorical", "weights": B, "when": "datetime"}
    with pytest.raises(InputError, match="y is a MATLAB categorical"):
        load(variables)
    with pytest.raises(InputError, match="when is a MATLAB datetime"):
        load(variables, measurements_name="when")
    assert load(variables, measurements_name="weights").measurements.tolist() == B[:, 0].tolist()


def test_a_file_of_only_a_table_names_it(tmp_path):
    save_v7(tmp_path / "w.mat", {"records": "table"})
    with pytest.raises(InputError, match=r"records is a MATLAB table.*table2array"):
        load_dataset(Source(tmp_path / "w.mat"))


@pytest.mark.parametrize("compress", [False, True])
def test_listing_agrees_with_scipy_where_there_is_no_object(compress):
    variables = {
        "large": np.random.default_rng(0).random((40, 50)),
        "sparse": scipy.sparse.csc_array(A * 1j),
        "flags": A > 3,
        "empty": np.zeros((0, 3)),
        "text": "words",
        "struct": {"field": 1},
        "k": np.int8(3),
    }
    file = io.BytesIO(saved(variables, do_compression=compress))
    assert list_variables(file) == scipy.io.whosmat(file)
