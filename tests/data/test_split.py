"""Data from Python, and its shares in memory and in files."""

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from dsrnode.data.load import dataset_from_arrays, load_dataset, load_share
from dsrnode.data.source import Source
from dsrnode.data.split import even_spans, split, write_dataset, write_shards
from dsrnode.errors import InputError

A = np.arange(15.0).reshape(3, 5) - 4
B = np.array([1.0, 2.0, 4.0])
NAMES = ["a", "=b", "ç", "d d", "e"]
FRAME = pd.DataFrame(A, columns=NAMES)
KINDS = {
    "list": A.tolist(),
    "strided": np.repeat(A, 2, axis=1)[:, ::2],
    "objects": A.astype(object),
    "frame": FRAME,
    "nullable frame": FRAME.astype("Int64"),
    "sparse frame": FRAME.astype(pd.SparseDtype(float, 0)),
    "sparse": scipy.sparse.lil_matrix(A.astype(int)),
    "sparse with repeats": scipy.sparse.csr_array(
        (np.repeat(A / 2, 2), np.tile(np.repeat(range(5), 2), 3), range(0, 31, 10))
    ),
    "scipy operator": aslinearoperator(A),
    "pylops operator": pylops.MatrixMult(A),
}


def assert_shares_make_the_whole(shares, partition, names):
    axis = int(partition == "columns")
    blocks = [share.matrix.dense() for share in shares]
    np.testing.assert_array_equal(np.concatenate(blocks, axis), A)
    if partition == "rows":
        np.testing.assert_array_equal(np.concatenate([share.measurements for share in shares]), B)
        assert all(share.column_names == names for share in shares)
        return
    starts = np.cumsum([0] + [block.shape[1] for block in blocks])
    for share, start, stop in zip(shares, starts, starts[1:], strict=False):
        np.testing.assert_array_equal(share.measurements, B)
        assert share.first_column == start
        assert share.column_names == (names and names[start:stop])


def test_spans_are_even_and_consecutive():
    assert even_spans(10, 4) == [(0, 3), (3, 6), (6, 8), (8, 10)]
    assert even_spans(1, 3) == [(0, 1), (1, 1), (1, 1)]


@pytest.mark.parametrize("partition", ["rows", "columns"])
@pytest.mark.parametrize("kind", KINDS)
def test_split_in_memory(kind, partition):
    dataset = dataset_from_arrays(KINDS[kind], pd.Series(B))
    assert scipy.sparse.issparse(dataset.matrix) == kind.startswith("sparse")
    assert getattr(dataset.matrix, "has_canonical_format", True)
    for parts in (1, 2, 7):
        shares = split(dataset, partition, parts)
        assert_shares_make_the_whole(shares, partition, NAMES if "frame" in kind else None)


@pytest.mark.parametrize("copy", [False, True])
@pytest.mark.parametrize("partition", ["rows", "columns"])
@pytest.mark.parametrize("kind", ["list", "frame", "sparse frame", "pylops operator"])
def test_split_into_files(tmp_path, kind, partition, copy):
    source = write_dataset(dataset_from_arrays(KINDS[kind], B), tmp_path / "all")
    directories = [tmp_path / f"n{at}" for at in range(6)]
    shards = write_shards(source, partition, directories, copy=copy)
    shares = [load_share(shard, partition) for shard in shards]
    assert_shares_make_the_whole(shares, partition, NAMES if "frame" in kind else None)
    is_pointed_at = not copy and kind != "sparse frame"
    assert shards[1].matrix.parent == (tmp_path / "all" if is_pointed_at else directories[1])
    assert directories[1].exists() != is_pointed_at


def test_operator_and_loss_from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(
        "import numpy as np, scipy.sparse.linalg as linalg\n"
        "def build(): return linalg.aslinearoperator(np.arange(15.0).reshape(3, 5) - 4)\n"
        "def loss(predicted, measured): return 7.0, predicted\n"
        "def broken(): return 1 / 0\n"
    )
    np.save("b.npy", B)
    source = Source(operator="model.py:build", loss="model.py:loss", measurements="b.npy")
    shards = write_shards(source, "rows", [tmp_path / "n0", tmp_path / "n1"], copy=True)
    for reference, message in [
        ("model.py:biuld", "Did you mean 'build'"),
        ("model.py:broken", "ZeroDivisionError"),
        ("model.py", "file.py:function"),
        ("other.py:build", "no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            load_dataset(Source(operator=reference, measurements="b.npy"))
    monkeypatch.chdir("/")
    shares = [load_share(shard, "rows") for shard in shards]
    assert_shares_make_the_whole(shares, "rows", None)
    assert shares[1].loss(B, B)[0] == 7


def test_part_of_a_complex_operator():
    fourier = pylops.signalprocessing.FFT(8, dtype=complex)
    part = dataset_from_arrays(fourier, np.ones(8)).part("rows", 2, 5).matrix
    expected = np.fft.fft(np.eye(8), norm="ortho")[2:5]
    np.testing.assert_allclose(part @ np.eye(8), expected, atol=1e-14)
    np.testing.assert_allclose(part.H @ np.eye(3), expected.conj().T, atol=1e-14)


@pytest.mark.parametrize(
    ("matrix", "b", "message"),
    [
        ([[1, 2], [3]], B, "differ in length"),
        ([["1", "2"]], [1], "holds text"),
        ([[1, None]], [1], "row 1, column 2 .* NaN"),
        (None, B, "not numbers"),
        (np.ma.masked_equal(A, 2), B, "row 2, column 2 .* NaN"),
        (A, B[:2], "has 3 rows"),
        (A, np.ones((2, 3)), "Transpose b"),
        (A[:0], B[:0], "nothing to solve"),
        (FRAME.assign(site="x"), B, "column 'site'"),
        (FRAME.astype("Float64").mask(FRAME == 5), B, "row 2, column 'e' .* NaN"),
        (FRAME, pd.Series(B)[::-1], "different orders"),
        (LinearOperator(A.shape, A.dot), B, "no adjoint"),
        (LinearOperator(A.shape, A.dot, (2 * A.T).dot), B, "not the adjoint"),
        (aslinearoperator(A * np.nan), B, "NaN"),
    ],
)
def test_bad_arrays_are_refused(matrix, b, message):
    with pytest.raises(InputError, match=message):
        dataset_from_arrays(matrix, b)
