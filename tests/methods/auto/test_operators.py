"""False operators are refused, and honest ones are solved as what they are."""

import dataclasses

import cvxpy
import networkx as nx
import numpy as np
import pylops
import pytest
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import dsrnode
from dsrnode.data.matrices.blocks import as_block
from dsrnode.data.matrices.operators import checked_operator, operator_part
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.model import design
from tests.methods.auto.harness import both_partitions, distance, finish, gaussian, highs, solve
from tests.support.bench import make_tasks

SINGLE, DOUBLE = np.finfo(np.float32).eps, np.finfo(float).eps
A = np.random.default_rng(0).standard_normal((200, 300))


def in_type(dtype, forward=A, backward=A, declared=None):
    forward, backward = forward.astype(dtype), backward.astype(dtype)
    return LinearOperator(
        forward.shape,
        lambda x: forward @ x.astype(dtype),
        lambda y: backward.T @ y.astype(dtype),
        dtype=declared or dtype,
    )


def fourier(size, dtype):
    return LinearOperator(
        (size, size),
        lambda x: fft.fft(x.astype(dtype), norm="ortho"),
        lambda y: fft.ifft(y.astype(dtype), norm="ortho"),
        dtype=dtype,
    )


@pytest.mark.parametrize(
    ("operator", "precision"),
    [
        (in_type(np.float64), DOUBLE),
        (in_type(np.float32), SINGLE),
        (in_type(np.float32, declared=float), SINGLE),
        (in_type(np.float32, A + 1e3, A + 1e3), SINGLE),
        (in_type(np.float32, A[:1], A[:1]), SINGLE),
        (aslinearoperator(A.astype(np.float32)), DOUBLE),  # numpy multiplies doubles as doubles
        (aslinearoperator(A * np.geomspace(1e-9, 1e9, 300)), DOUBLE),
        (aslinearoperator(0 * A), DOUBLE),
        (fourier(10_007, np.complex128), DOUBLE),
        (fourier(10_007, np.complex64), SINGLE),
        (pylops.FirstDerivative(1000, edge=True), DOUBLE),
        (pylops.CausalIntegration(10_000), DOUBLE),
        (pylops.signalprocessing.Convolve1D(999, np.hanning(31), 15, method="fft"), DOUBLE),
    ],
)
def test_an_honest_operator_passes_and_its_parts_know_their_precision(operator, precision):
    part = operator_part(checked_operator(operator, "A"), range(1), range(2))
    assert as_block(part).precision == precision
    assert not as_block(part).traits.is_real_linear


@pytest.mark.parametrize("place", [(0, 0), (-1, -1), (77, 123)])
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-5), (np.float32, 0.02)])
def test_one_wrong_entry_of_the_adjoint_is_refused(place, dtype, error):
    wrong = A.copy()
    wrong[place] += error
    with pytest.raises(dsrnode.InputError, match="not the adjoint"):
        checked_operator(in_type(dtype, backward=wrong), "A")


def test_an_adjoint_that_wraps_around_the_edges_is_refused():
    kernel = np.array([0.01, 1, 0.01])

    def wrapped(y):
        return np.convolve(np.pad(y, 1, "wrap"), kernel, "valid")

    blur = LinearOperator((10**5,) * 2, lambda x: np.convolve(x, kernel, "same"), wrapped)
    with pytest.raises(dsrnode.InputError, match="at the edges"):
        checked_operator(blur, "A")


@pytest.mark.parametrize(
    ("matvec", "words"),
    [
        (lambda x: A @ x + 1, "not linear"),
        (lambda x: np.clip(A @ x, -200, 200), "not linear"),
        (lambda x: A @ np.abs(x), "not linear"),
        (lambda x, rng=np.random.default_rng(0): rng.permutation(A @ x), "two different"),  # noqa: B008
    ],
)
def test_what_is_no_linear_map_is_refused(matvec, words):
    with pytest.raises(dsrnode.InputError, match=words):
        checked_operator(LinearOperator(A.shape, matvec, A.T.dot, dtype=float), "A")


def test_matvec_defines_an_operator_that_is_written_out():
    assert np.array_equal(as_block(in_type(float, backward=A * (1 + 1e-10))).dense(), A)


@both_partitions
@pytest.mark.parametrize("written_out", [-1, 1 << 20])
def test_an_operator_in_single_precision_is_solved(partition, written_out, monkeypatch):
    monkeypatch.setattr(design, "_WRITTEN_OUT", written_out)
    M, b, _ = gaussian(40, 80, 4, noise=0.01)
    job = {"problem": "lasso", "lambda_": 0.02, "partition": partition, "topology": "path:2"}
    result = dsrnode.simulate(in_type(np.float32, M, M), b, tolerance=1e-5, **job)
    assert result.status == "optimal", result.reason
    assert distance(result.x, dsrnode.simulate(M, b, **job).x) < 1e-4


def sampled_rfft():
    kept = np.sort(np.random.default_rng(0).choice(25, 8, replace=False))
    return pylops.Restriction(25, kept, dtype=complex) @ pylops.signalprocessing.FFT(48, real=True)


@both_partitions
@pytest.mark.parametrize("nonzeros", [2, 12])
def test_a_real_signal_with_complex_measurements(partition, nonzeros):
    operator = sampled_rfft()
    entries = np.array([operator @ unit for unit in np.eye(48)]).T
    b = entries @ gaussian(1, 48, nonzeros)[2]
    result = dsrnode.simulate(operator, b, partition=partition, topology="path:2")
    best = highs(np.vstack([entries.real, entries.imag]), np.r_[b.real, b.imag])
    assert (result.status, result.x.dtype) == ("optimal", float)
    assert result.objective == pytest.approx(best, rel=3e-6)
    assert distance(entries @ result.x, b) < 1e-6


def conjugating(P, Q):
    return LinearOperator(
        P.shape,
        lambda x: P @ x + Q @ x.conj(),
        lambda y: P.conj().T @ y + Q.T @ y.conj(),
        dtype=complex,
    )


def conjugating_lasso(P, Q, b):
    x = cvxpy.Variable(P.shape[1], complex=True)
    goal = cvxpy.sum_squares(P @ x + Q @ cvxpy.conj(x) - b) / 2 + 0.05 * cvxpy.norm1(x)
    return cvxpy.Problem(cvxpy.Minimize(goal)).solve("CLARABEL")


@both_partitions
@pytest.mark.parametrize("gradient_steps", [300, 2])
def test_an_operator_that_conjugates(partition, gradient_steps, monkeypatch):
    monkeypatch.setattr(tuning, "GRADIENT_STEPS", gradient_steps)
    (P, b, _), Q = gaussian(12, 20, 3, dtype=complex), gaussian(12, 20, 3, 1, dtype=complex)[0]
    job = {"problem": "lasso", "lambda_": 0.05, "partition": partition, "topology": "path:2"}
    result = dsrnode.simulate(conjugating(P, Q), b, **job)
    assert result.status == "optimal", result.reason
    assert result.objective == pytest.approx(conjugating_lasso(P, Q, b), rel=3e-6)


def test_a_root_with_a_matrix_learns_that_another_node_conjugates():
    (P, b, _), Q = gaussian(12, 20, 3, dtype=complex), gaussian(12, 20, 3, 1, dtype=complex)[0]
    Q[:8] = 0
    tasks = make_tasks(P, b, nx.path_graph(3), problem="lasso", lambda_=0.05)
    block = as_block(checked_operator(conjugating(P[8:], Q[8:]), "A"))
    tasks[2] = dataclasses.replace(
        tasks[2], share=dataclasses.replace(tasks[2].share, matrix=block)
    )
    answer = finish([dataclasses.replace(task, is_real_linear=True) for task in tasks])
    assert answer.status == "optimal", answer.reason
    assert answer.objective == pytest.approx(conjugating_lasso(P, Q, b), rel=3e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"problem": "lasso", "cv": 2, "path": 3, "lambda_": 0.01},
        {"problem": "bpdn", "sigma": 0.05, "basis": "dct"},
        {"problem": "ksparse", "sparsity": 2},
    ],
)
def test_models_of_a_real_signal_agree_with_its_stacked_parts(options):
    operator = sampled_rfft()
    entries = np.array([operator @ unit for unit in np.eye(48)]).T
    b = entries[:, [5, 20]] @ [2, -1]
    result = dsrnode.simulate(operator, b, topology="path:2", **options)
    if "cv" in options:
        options = {"problem": "lasso", "lambda_": result.details["lambda"]}
    stacked = solve(np.vstack([entries.real, entries.imag]), np.r_[b.real, b.imag], **options)
    assert (result.status, result.x.dtype) == (stacked.status, float)
    assert result.objective == pytest.approx(stacked.objective, rel=3e-6, abs=1e-10)


@both_partitions
@pytest.mark.parametrize("option", ["intercept", "standardize"])
def test_a_real_linear_operator_has_no_column_means(partition, option):
    with pytest.raises(dsrnode.InputError, match="linear only over the reals"):
        dsrnode.simulate(sampled_rfft(), np.ones(8), partition=partition, **{option: True})


@both_partitions
def test_an_operator_s_columns_may_differ_in_length(partition, monkeypatch):
    monkeypatch.setattr(design, "_WRITTEN_OUT", -1)
    M, b, _ = gaussian(80, 30, 4, noise=0.01)
    M[:, 0] = 1e6 * (M[:, 0] + 3)
    job = {"problem": "lasso", "lambda_": 0.02, "intercept": True, "partition": partition}
    result = dsrnode.simulate(aslinearoperator(M), b, **job)
    assert result.status == "optimal", result.reason
    assert distance(result.x, dsrnode.simulate(M, b, **job).x) < 1e-5


@both_partitions
def test_a_short_free_column_of_an_operator_is_orthogonal_to_the_proof(partition, monkeypatch):
    monkeypatch.setattr(design, "_WRITTEN_OUT", -1)
    M, b, _ = gaussian(20, 40, 8, noise=0.1)
    M[:, 0] /= 50
    job = {"problem": "lasso", "path": 4, "lambda_": 0.05, "weights": np.arange(40) > 0}
    result = dsrnode.simulate(aslinearoperator(M), b, partition=partition, **job)
    assert result.status == "optimal", result.reason
    duals = result.dual
    assert (
        abs(M[:, 0] @ duals) <= 1e-10 * np.linalg.norm(M[:, 0]) * np.linalg.norm(duals, axis=0)
    ).all()
