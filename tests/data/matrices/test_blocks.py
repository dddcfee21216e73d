"""Every kind of block acts like the array it stands for, and solves like it."""

import tracemalloc

import networkx as nx
import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from dsrnode.data.matrices.blocks import Selection, as_block
from dsrnode.data.matrices.views import Adjusted, SideBySide
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.model import design
from tests.methods.auto.cases import hard_case
from tests.methods.auto.harness import (
    assert_proved,
    both_partitions,
    distance,
    finish,
    gaussian,
    solve,
)
from tests.support.bench import make_tasks


def single(A):
    return A.astype(np.complex64 if np.iscomplexobj(A) else np.float32)


def adjusted(kind):
    def build(A):
        means, scales = np.arange(A.shape[1]) / 4, 2.0 ** np.arange(A.shape[1])
        return Adjusted(as_block(kind(A / scales + means)), means, scales, np.ones(len(A), bool))

    return build


KINDS = {
    "dense": np.asarray,
    "single": single,
    "single by columns": lambda A: np.asfortranarray(single(A)),
    "csr": sparse.csr_array,
    "csc matrix": sparse.csc_matrix,
    "coo": sparse.coo_array,
    "scipy operator": aslinearoperator,
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
    "selection": lambda A: Selection(as_block(np.hstack([A, A])), np.arange(A.shape[1])),
    "side by side": lambda A: SideBySide([as_block(A[:, :2]), as_block(A[:, 2:])]),
    "adjusted": adjusted(np.asarray),
    "adjusted sparse": adjusted(sparse.csr_array),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("unit", [1, 1 + 2j])
@pytest.mark.parametrize("height", [0, 4, 9])
def test_a_block_acts_like_its_array(kind, unit, height):
    rng = np.random.default_rng(0)
    A = rng.integers(-3, 4, (height, 6)) * 1.0 * unit ** rng.integers(0, 2, (height, 6))
    block, index = as_block(KINDS[kind](A)), np.array([4, 0, 3])
    for factor in (1, 1j + 1):
        x, r = factor * rng.standard_normal(6), factor * rng.standard_normal(height)
        assert block.apply(x) == pytest.approx(A @ x, abs=1e-12)
        assert block.adjoint(r) == pytest.approx(A.conj().T @ r, abs=1e-12)
        assert block.rough_adjoint(r) == pytest.approx(A.conj().T @ r, abs=1e-4)
        assert np.allclose(block.apply_each(np.array([x, -2 * x])), [A @ x, -2 * A @ x])
        assert np.allclose(block.adjoint_each(np.array([r, 0 * r])), [r @ A.conj(), np.zeros(6)])
    assert np.allclose(block.strip(slice(1, 3)), A[1:3])
    assert np.allclose(block.dense(), A)
    assert np.allclose(block.columns(index).dense(), A[:, index])
    assert np.allclose(block.gram(2), A.conj().T @ A[:, 2:])
    assert block.is_matrix_free or np.allclose(block.squares(), (abs(A) ** 2).sum(axis=0))


@both_partitions
@pytest.mark.parametrize("kind", ["single", "csr", "scipy operator"])
@pytest.mark.parametrize(
    "options", [{}, {"problem": "lasso", "lambda_": 0.05}, {"problem": "bpdn", "sigma": 0.1}]
)
def test_any_kind_of_block_is_solved(kind, partition, options, monkeypatch):
    monkeypatch.setattr(design, "_WRITTEN_OUT", -1)
    A, _, x = gaussian(60, 150, 5)
    A = single(A * (np.abs(A) > 0.1)).astype(float)
    tasks = make_tasks(A, A @ x, nx.path_graph(2), partition, **options)
    for task in tasks:
        object.__setattr__(task.share, "matrix", as_block(KINDS[kind](task.share.matrix.dense())))
    assert_proved(finish(tasks), A, A @ x, **options)


@both_partitions
@pytest.mark.parametrize("case", ["dense_answer", "common_factor", "inconsistent"])
def test_past_the_size_limits_conjugate_gradients_give_the_same(case, partition, monkeypatch):
    A, b = hard_case(case, 0, rows=12, columns=30)
    direct = solve(A, b, partition, 1)
    monkeypatch.setattr(tuning, "GRAM_COLUMNS", -1)
    monkeypatch.setattr(tuning, "DIRECT_ROWS", -1)
    monkeypatch.setattr(tuning, "GRADIENT_STEPS", 5)
    iterative = solve(A, b, partition, 1)
    assert iterative.status == direct.status
    assert distance(iterative.x, direct.x) < 1e-4


@pytest.mark.parametrize(("order", "dtype"), [("C", np.float32), ("F", np.float64)])
def test_a_read_only_memory_map_is_never_copied_whole(order, dtype, tmp_path):
    A, _, x = gaussian(1000, 8000, 10)
    np.save(tmp_path / "A.npy", A.astype(dtype, order=order))
    mapped, b = np.load(tmp_path / "A.npy", mmap_mode="r"), A @ x + 2
    tracemalloc.start()
    try:
        answer = solve(mapped, b, nodes=1, intercept=True, standardize=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert distance(answer.x, x) < 1e-6
    assert peak < 20e6
