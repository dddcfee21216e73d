"""Every format gives the same arrays; damaged and unsafe files are refused."""

import gzip
import io
import mmap
import pickle
import subprocess
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

from dsrnode.data.load import load_dataset, load_share, read_vector
from dsrnode.data.source import Source
from dsrnode.errors import InputError

A = np.array([[1.5, 0, -2, 0], [0, 3, 0, 0.25], [4, 0, 0, 7]])
B = np.array([1.0, -2.5, 3.0])
SPARSE = scipy.sparse.csc_array(A)
FRAME = pd.DataFrame(A, columns=list("pqrs"), index=[7, 3, 5]).assign(y=B)


def save_v73(file, **variables):
    """The layout of MATLAB's save -v7.3."""
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, value in variables.items():
            if scipy.sparse.issparse(value):
                group = root.create_group(name)
                group.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
                group["data"] = value.data
                group["ir"], group["jc"] = np.uint64(value.indices), np.uint64(value.indptr)
            elif np.iscomplexobj(value):
                root[name] = np.ascontiguousarray(value.T).view([("real", "f8"), ("imag", "f8")])
            else:
                root[name] = np.atleast_2d(value.T)
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(file):
    with h5py.File(file, "w") as root:
        root["run/design"], root["run/response"] = A, B


MATRIX_ONLY = {
    "A.npy": lambda file: np.save(file, A),
    "dense.npz": lambda file: np.savez(file, A),
    "sparse-csc.npz": lambda file: scipy.sparse.save_npz(file, SPARSE),
    "sparse-coo.npz": lambda file: scipy.sparse.save_npz(file, scipy.sparse.coo_matrix(A)),
    "dense.mtx": lambda file: scipy.io.mmwrite(file, A),
    "sparse.mtx": lambda file: scipy.io.mmwrite(file, SPARSE, comment="by hand"),
    "A.tsv": lambda file: np.savetxt(file, A, delimiter="\t"),
    "A.parquet": lambda file: FRAME.drop(columns="y").to_parquet(file),
}
WITH_MEASUREMENTS = {
    "both.npz": lambda file: np.savez_compressed(file, A=A, b=B, x=np.ones(4), notes=[None]),
    "v4.mat": lambda file: scipy.io.savemat(file, {"A": A, "b": B}, format="4"),
    "v5.mat": lambda file: scipy.io.savemat(file, {"Phi": A, "m": B, "k": 2, "note": "hi"}),
    "sparse-v7.mat": lambda file: scipy.io.savemat(
        file, {"X": SPARSE, "y": B[:, None]}, do_compression=True
    ),
    "v73.mat": lambda file: save_v73(file, A=A, b=B),
    "sparse-v73.mat": lambda file: save_v73(file, A=SPARSE, b=B),
    "plain.h5": save_hdf5,
    "sparse.svm": lambda file: dump_svmlight_file(A, B, file),
    "sparse-from-one.txt": lambda file: dump_svmlight_file(A, B, file, zero_based=False),
}
WRITERS = MATRIX_ONLY | WITH_MEASUREMENTS


def content(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def source(tmp_path, name, raw, *, own_b=False, **options):
    (tmp_path / name).write_bytes(raw)
    np.save(tmp_path / "b.npy", B)
    return Source(tmp_path / name, None if own_b else tmp_path / "b.npy", **options)


def npy(tmp_path, matrix, b=B, **options):
    np.save(tmp_path / "A.npy", matrix)
    np.save(tmp_path / "b.npy", b)
    return Source(tmp_path / "A.npy", tmp_path / "b.npy", **options)


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_format_gives_the_clean_arrays(tmp_path, name, zipped):
    raw = content(WRITERS[name])
    saved = (name + ".gz", gzip.compress(raw)) if zipped else (name, raw)
    dataset = load_dataset(source(tmp_path, *saved, own_b=name in WITH_MEASUREMENTS))
    assert scipy.sparse.issparse(dataset.matrix) == name.startswith("sparse")
    np.testing.assert_array_equal(dense(dataset.matrix), A, strict=True)
    np.testing.assert_array_equal(dataset.measurements, B, strict=True)


@pytest.mark.parametrize("name", [name for name in WRITERS if name[-3:] not in ("svm", "txt")])
def test_truncated_file_is_refused(tmp_path, name):
    raw = content(WRITERS[name])
    for kept in (0, 3, len(raw) // 3, len(raw) * 2 // 3):
        with pytest.raises(InputError, match=name):
            load_dataset(source(tmp_path, name, raw[:kept], own_b=name in WITH_MEASUREMENTS))


@pytest.mark.parametrize("name", ["sparse.mtx", "sparse.svm"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sparse_text_saved_on_windows(tmp_path, name, encoding):
    raw = content(WRITERS[name]).decode().replace("\n", " \r\n\r\n").encode(encoding)
    np.testing.assert_array_equal(load_dataset(source(tmp_path, name, raw)).matrix.toarray(), A)


@pytest.mark.parametrize(
    "write",
    [
        lambda file, Z: np.save(file, Z),
        lambda file, Z: scipy.io.savemat(file, {"A": Z}),
        lambda file, Z: save_v73(file, A=Z),
        lambda file, Z: scipy.io.mmwrite(file, scipy.sparse.coo_array(Z)),
        lambda file, Z: np.savetxt(file, Z, delimiter=","),
    ],
)
def test_complex_stays_complex(tmp_path, write):
    Z = A + 1j * A[::-1]
    dataset = load_dataset(source(tmp_path, "Z.data", content(lambda file: write(file, Z))))
    np.testing.assert_array_equal(dense(dataset.matrix), Z)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("stored", "loaded"),
    [
        ("f8", "f8"),
        ("f4", "f4"),
        (">f4", "f4"),
        (">f8", "f8"),
        ("f2", "f8"),
        ("longdouble", "f8"),
        ("i1", "f8"),
        (">u4", "f8"),
        ("?", "f8"),
        ("c8", "c8"),
        (">c16", "c16"),
    ],
)
def test_dtypes_orders_and_spans(tmp_path, stored, loaded, order):
    matrix = np.arange(12).reshape(3, 4).astype(stored, order=order)
    whole = load_dataset(npy(tmp_path, matrix)).matrix
    np.testing.assert_array_equal(whole, matrix.astype(loaded), strict=True)
    rows = load_share(npy(tmp_path, matrix, span=[1, 3]), "rows")
    np.testing.assert_array_equal(rows.matrix.dense(), matrix[1:])
    np.testing.assert_array_equal(rows.measurements, B[1:])
    columns = load_share(npy(tmp_path, matrix, span=[1, 3]), "columns")
    np.testing.assert_array_equal(columns.matrix.dense(), matrix[:, 1:3])
    assert (rows.first_column, columns.first_column) == (None, 1)


@pytest.mark.parametrize("b", [B[None], B[:, None], B.astype(">f4")])
def test_b_as_row_or_column(tmp_path, b):
    np.testing.assert_array_equal(load_dataset(npy(tmp_path, A, b)).measurements, B, strict=True)


def test_single_row_saved_as_a_vector(tmp_path):
    assert load_share(npy(tmp_path, A[0], B[0]), "rows").matrix.shape == (1, 4)


def test_npy_is_mapped_and_checked_without_a_copy(tmp_path):
    large = npy(tmp_path, np.ones((1000, 2000)), np.ones(1000))
    tracemalloc.start()
    matrix = load_dataset(large).matrix
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert type(matrix) is np.ndarray
    assert isinstance(matrix.base.base.obj, mmap.mmap)
    assert peak < matrix.nbytes / 50


def test_span_of_a_file_read_in_several_pieces(tmp_path):
    matrix = np.arange(1100 * 1001.0).reshape(1100, 1001)
    share = load_share(npy(tmp_path, matrix, np.ones(1100), span=[500, 503]), "columns")
    np.testing.assert_array_equal(share.matrix.dense(), matrix[:, 500:503])


def test_npy_needs_only_numpy(tmp_path):
    given = npy(tmp_path, A)
    script = (
        "import sys, pathlib; from dsrnode.data import load, source, split, write;"
        "load.load_share(source.Source(*map(pathlib.Path, sys.argv[1:])), 'rows');"
        "from dsrnode.topology import parse_topology; parse_topology('er:9:0.25');"
        "print([name for name in ('scipy', 'networkx', 'pandas') if name in sys.modules])"
    )
    command = [sys.executable, "-c", script, given.matrix, given.measurements]
    assert subprocess.check_output(command, text=True).strip() == "[]"


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinite")])
def test_bad_entry_is_located_in_the_file(tmp_path, value, word):
    matrix = A.copy()
    matrix[2, 1] = value
    message = f"row 3, column 2 .* is {word}"
    for partition in ("rows", "columns"):
        with pytest.raises(InputError, match=message):
            load_share(npy(tmp_path, matrix, span=[1, 3]), partition)
    assert load_share(npy(tmp_path, matrix, span=[0, 2]), "rows").matrix.shape == (2, 4)
    raw = content(lambda file: scipy.sparse.save_npz(file, scipy.sparse.csr_array(matrix)))
    with pytest.raises(InputError, match=message):
        load_dataset(source(tmp_path, "A.npz", raw))
    with pytest.raises(InputError, match=f"b.npy: row 3 .* is {word}"):
        load_dataset(npy(tmp_path, A, matrix[:, 1]))


def test_huge_finite_entries_are_not_taken_for_infinite(tmp_path):
    single = np.full((3, 4), 3e38, np.float32)  # its row sums overflow
    assert load_dataset(npy(tmp_path, single)).matrix.max() == single.max()
    with pytest.raises(InputError, match="largest number is 1e"):
        load_dataset(npy(tmp_path, np.full((3, 4), 1e308)))


def announcing(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return content(lambda file: np.lib.format.write_array_header_1_0(file, header)) + bytes(64)


def zipped(raw):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("A.npy", raw)

    return content(write)


def sparse_npz(**parts):
    return content(lambda file: np.savez(file, data=[1.0], **parts))


def unwritten(file):
    with h5py.File(file, "w") as root:
        root.create_dataset("A", (10**7, 10**7), "f8", chunks=(8, 8))


def damaged_mat(position, value):
    raw = bytearray(content(lambda file: scipy.io.savemat(file, {"A": A, "b": B})))
    raw[position] = value
    return raw


MARKET = b"%%MatrixMarket matrix coordinate real general\n"
PICKLED = content(lambda file: np.save(file, np.array([SPARSE, None], dtype=object)))
REFUSALS = [
    ("A.npy", announcing((10**9, 10**9)), "announces shape"),
    ("A.npy", announcing((-3, -4)), "announces shape"),
    ("A.npy", announcing((0, 10**9)), "more than the limit"),
    ("A.npy", PICKLED, "pickled"),
    ("A.npy", pickle.dumps(A), "pickle"),
    ("A.npy", content(lambda file: np.save(file, A.astype(str))), "holds text"),
    ("A.npy", content(lambda file: np.save(file, A[None])), "2-D"),
    ("A.npy", content(lambda file: np.save(file, A.T)), "transposed"),
    ("A.npy.gz", gzip.compress(PICKLED), "pickled"),
    ("A.npz", zipped(PICKLED), "pickled"),
    ("A.npz", zipped(announcing((10**9, 10**9))), "announces shape"),
    ("A.npz", sparse_npz(format="coo", shape=[10**12, 4], row=[0], col=[0]), "1000000000000 rows"),
    ("A.npz", sparse_npz(format="csr", shape=[3, 4], indices=[9], indptr=[0, 1, 1, 1]), "damaged"),
    ("A.mat", damaged_mat(145, 8), "do not fit together"),  # marked as complex
    ("A.mat", damaged_mat(176, 0), "do not fit together"),  # values of no type
    ("A.mat", damaged_mat(163, 127), "too short"),  # two billion rows
    ("A.npz", sparse_npz(format="csr", shape=[3, 4], indices=[0], indptr=[0, 1, 1, 0]), "damaged"),
    ("A.h5", content(unwritten), "memory"),
    ("A.mtx", MARKET + b"3 4 1000000000000\n1 1 1\n", "announces 1,000,000,000,000 entries"),
    ("A.mtx", MARKET + b"3 1000000000000 1\n1 1 1\n", "more than the limit"),
    ("A.mtx", MARKET + b"3 4 1\n1 1 1,5\n", "line 3"),
    ("A.mtx", MARKET + b"3 4 1\n1 1 1-5\n", "line 3"),
    ("A.mtx", MARKET + b"3 4 1\n1 1 1.2.5\n", "line 3"),
    ("A.mtx", MARKET + b"3 4 1\n1 1 1 2\n", "announces"),
    ("A.mtx", MARKET + b"3 4 1\n9 1 1\n", "damaged"),
    ("A.svm", b"1 2000000000:1\n2 1:1\n3 1:1\n", "more than the limit"),
    ("A.svm", b"1 1:1\n2 1:1\n3 1:", "cut short"),
]


@pytest.mark.parametrize(("name", "raw", "message"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusal_names_the_cause(tmp_path, name, raw, message):
    with pytest.raises(InputError, match=message):
        load_dataset(source(tmp_path, name, raw))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_past_the_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr("dsrnode.limits.TEXT_DATA_BYTES", 1000)
    with pytest.raises(InputError, match="more than the 1,000 bytes"):
        load_dataset(source(tmp_path, "A.csv", pack(b"1,2,3\n" * 200)))


def test_arrays_are_chosen_by_name(tmp_path):
    raw = content(lambda file: scipy.io.savemat(file, {"P": A, "Q": 2 * A, "b": B, "y": 2 * B}))

    def load(**names):
        return load_dataset(source(tmp_path, "d.mat", raw, own_b=True, **names))

    chosen = load(matrix_name="q", measurements_name="y")
    np.testing.assert_array_equal(chosen.matrix, 2 * A)
    np.testing.assert_array_equal(chosen.measurements, 2 * B)
    with pytest.raises(InputError, match=r"holds P \(3 × 4\), Q .*--matrix-name"):
        load()
    with pytest.raises(InputError, match="--measurements-name"):
        load(matrix_name="P")
    with pytest.raises(InputError, match="no array 'R'"):
        load(matrix_name="R")


def test_svmlight_site_that_lacks_the_outer_columns(tmp_path):
    def load(**options):
        return load_dataset(source(tmp_path, "s.svm", b"1 2:5\n", own_b=True, **options))

    with pytest.raises(InputError, match="Say which with --first-index"):
        load(feature_count=4)
    assert load(feature_count=4, first_index=0).matrix.toarray().tolist() == [[0, 0, 5, 0]]
    assert load(feature_count=4, first_index=1).matrix.toarray().tolist() == [[0, 5, 0, 0]]


def test_parquet_table(tmp_path):
    path = tmp_path / "t.parquet"
    FRAME.assign(site="a", q=[0, None, 0]).to_parquet(path)
    with pytest.raises(InputError, match="'site' is not numeric"):
        load_dataset(Source(table=path, target="y"))
    with pytest.raises(InputError, match=r"row 2, column 'q'.* missing"):
        load_dataset(Source(table=path, target="y", drop=["site"]))
    dataset = load_dataset(Source(table=path, target="Y", drop=["site"], drop_missing=True))
    assert dataset.column_names == list("pqrs")
    np.testing.assert_array_equal(dataset.matrix, A[[0, 2]])
    np.testing.assert_array_equal(dataset.measurements, B[[0, 2]])


def test_missing_extra_is_named(tmp_path, monkeypatch):
    given = source(tmp_path, "A.mat", content(WRITERS["v73.mat"]))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"dsrnode\[hdf5\]"):
        load_dataset(given)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "y"}, "--target needs --table"),
        ({"drop": ["y"]}, "--drop does not apply"),
        ({"decimal": ","}, "--decimal does not apply"),
        ({"matrix_name": "A"}, "--matrix-name does not apply"),
        ({"operator": "a.py:f"}, "Give one of them"),
        ({"span": [2, 9]}, "does not fit"),
        ({"span": [1]}, "does not fit"),
        ({"first_column": 2}, "partition"),
    ],
)
def test_option_that_cannot_be_honoured(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        load_share(npy(tmp_path, A, **options), "rows")


@pytest.mark.parametrize("name", ["absent.npy", "."])
def test_unreadable_path(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read_vector(tmp_path / name)
    with pytest.raises(InputError, match="cannot be read"):
        load_dataset(Source(tmp_path / name, tmp_path / name))
