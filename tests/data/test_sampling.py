"""Sampled Fourier and DCT rows, against the transforms' matrices."""

import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

from dsrnode import InputError
from dsrnode.data.load import load_dataset, load_share
from dsrnode.data.source import Source
from dsrnode.data.split import write_shards
from tests.studies.commands import command


def matrix_of(kind, length):
    if kind == "fourier":
        return scipy.linalg.dft(length, "sqrtn")
    k, n = np.ogrid[:length, :length]
    return np.cos(np.pi * k * (n + 0.5) / length) * np.sqrt((1 + (k > 0)) / length)


def source_of(directory, kind, text, shape, rows):
    (directory / "at.csv").write_text(text)
    np.save(directory / "b.npy", np.ones(rows))
    return Source(
        measurements=directory / "b.npy", signal_shape=shape, **{kind: directory / "at.csv"}
    )


@pytest.mark.parametrize("kind", ["fourier", "dct"])
@pytest.mark.parametrize(
    ("text", "shape", "rows"),
    [
        ("0\n7\n3\n7\n", "12", [0, 7, 3, 7]),
        ("2,3\n1,1\n", "3x4", [11, 5]),
        ("Column,Row\n3,2\n1,0\n", "3x4", [11, 1]),
        ("k\n11\n2\n", "3x4", [11, 2]),
        ("row,column\n2,3\n0,1\n1,0\n", "3 × 4", [11, 1, 4]),
        (pd.DataFrame([[2, 3], [1, 0], [0, 0]]).to_csv(index=False, sep=";"), "3x4", [11, 4, 0]),
    ],
)
def test_the_rows_are_those_of_the_orthonormal_transform(tmp_path, kind, text, shape, rows):
    block = load_share(source_of(tmp_path, kind, text, shape, len(rows)), "rows").matrix
    whole = matrix_of(kind, 12) if shape == "12" else np.kron(*(matrix_of(kind, n) for n in (3, 4)))
    x, r = np.cos(np.arange(12.0)), np.sin(np.arange(1.0, len(rows) + 1))
    np.testing.assert_allclose(block.apply(x), whole[rows] @ x, atol=1e-13)
    np.testing.assert_allclose(block.adjoint(r), whole[rows].conj().T @ r, atol=1e-13)


def test_a_negative_frequency_is_numpys(tmp_path):
    block = load_share(source_of(tmp_path, "fourier", "-1\n-4\n", "8", 2), "rows").matrix
    np.testing.assert_allclose(block.dense(), matrix_of("fourier", 8)[[7, 4]], atol=1e-13)


@pytest.mark.parametrize(
    ("text", "shape", "cause"),
    [
        ("1\n8\n", "8", "entry 2 .* is 8, .* from 0 to 7. Indices count from 0"),
        ("1\n-1\n", "8", "is -1"),
        ("1\n2.5\n", "8", "whole number"),
        ("1;2\n3;4\n", "8", "has 2 columns"),
        ("1\n0\n1\n0\n", "4", "is a mask"),
        ("1\n2\n3\n", "8", "has 3 rows"),
        ("1\n2\n", None, "needs --signal-shape"),
        ("1\n2\n", "8x0", "is no length or shape"),
        ("1\n2\n", "99999x99999", "past the limit"),
    ],
)
def test_bad_indices_are_refused_by_cause(tmp_path, text, shape, cause):
    with pytest.raises(InputError, match=cause):
        load_dataset(source_of(tmp_path, "dct", text, shape, 2))


def test_a_shard_has_its_own_indices_even_if_none(tmp_path):
    (given := tmp_path / "given").mkdir()
    source = source_of(given, "dct", "5\n1\n", "2x4", 2)
    whole = load_share(source, "rows").matrix.dense()
    shards = write_shards(source, "rows", [tmp_path / name for name in "abc"], copy=True)
    shutil.rmtree(given)
    parts = [load_share(shard, "rows").matrix.dense() for shard in shards]
    np.testing.assert_allclose(np.vstack(parts), whole, atol=1e-15)


@pytest.mark.parametrize(("kind", "partition"), [("fourier", "rows"), ("dct", "columns")])
def test_a_sparse_image_is_recovered_with_no_code(tmp_path, monkeypatch, kind, partition):
    monkeypatch.chdir(tmp_path)
    random, x = np.random.default_rng(0), np.zeros(96)
    x[[3, 40, 77]], rows = [1, -2, 0.5], random.choice(96, 40, replace=False)
    np.save("at.npy", rows)
    np.save("b.npy", np.kron(matrix_of(kind, 8), matrix_of(kind, 12))[rows] @ x)
    data = f"--{kind} at.npy --signal-shape 8x12 --measurements b.npy --partition {partition}"
    command(f"simulate {data} --out x.npy")
    np.testing.assert_allclose(np.load("x.npy"), x, atol=1e-5)
    assert "holds 40 × 96" in command(f"site north --name north {data}")
