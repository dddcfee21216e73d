"""Any change to a share gives it another version."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from dsrnode.data.matrices.blocks import as_block
from dsrnode.data.share import Share

A = np.random.default_rng(0).standard_normal((6, 6))
STORAGES = {
    "by rows": np.array,
    "by columns": np.asfortranarray,
    "scattered": lambda matrix: np.repeat(matrix, 2, axis=1)[:, ::2],
    "single": lambda matrix: matrix.astype(np.float32),
    "complex": lambda matrix: 1j * matrix,
    "csr": scipy.sparse.csr_array,
    "csc": scipy.sparse.csc_array,
    "operator": aslinearoperator,
    "complex operator": lambda matrix: aslinearoperator(1j * matrix),
}


def share_of(matrix):
    return Share("rows", as_block(matrix), np.ones(matrix.shape[0]))


@pytest.mark.parametrize("store", STORAGES.values(), ids=STORAGES)
def test_each_entry_counts_even_beside_a_huge_column(store):
    matrix = A * [1, 1, 1, 1, 1, 1e18]
    versions = {share_of(store(matrix)).version, share_of(store(matrix.copy())).version}
    assert len(versions) == 1
    for place in np.ndindex(matrix.shape):
        changed = matrix.copy()
        changed[place] *= 1 + 1e-6
        versions.add(share_of(store(changed)).version)
    assert len(versions) == 1 + matrix.size


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (A, A.T),
        (A, A.view(np.complex64)),
        (scipy.sparse.csr_array(A), scipy.sparse.csr_array(A).T),
    ],
    ids=["order", "type", "sparse order"],
)
def test_the_same_bytes_with_another_meaning_differ(one, other):
    assert share_of(one).version != share_of(other).version


def test_measurements_names_and_code_count():
    changes = [
        {},
        {"measurements": np.nextafter(np.ones(6), 2)},
        {"measurements": np.ones((6, 1))},
        {"column_names": [*"abcdef"]},
        {"column_names": [*"bacdef"]},
        {"code_digest": "loss 0123"},
    ]
    versions = {dataclasses.replace(share_of(A), **change).version for change in changes}
    assert len(versions) == len(changes)


@pytest.mark.parametrize("store", STORAGES.values(), ids=STORAGES)
def test_empty_shares_are_told_apart_by_their_shape(store):
    shapes = [(0, 3), (0, 4), (3, 0)]
    assert len({share_of(store(np.zeros(shape))).version for shape in shapes}) == len(shapes)
