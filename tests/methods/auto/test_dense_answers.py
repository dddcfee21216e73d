"""The solvers for answers that defeat a working set: primal-dual steps, and the interior point."""

import numpy as np
import pytest
from scipy import fft, linalg
from scipy.sparse.linalg import LinearOperator

import dsrnode
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.model import design
from dsrnode.methods.auto.solvers.interior_point import InteriorPoint
from dsrnode.methods.auto.solvers.primal_dual import PrimalDual
from tests.methods.auto.cases import hard_case
from tests.methods.auto.harness import assert_proved, both_partitions, highs, solve_and_prove
from tests.methods.auto.test_restarts import ForgetfulHost, is_interrupted, tasks_for


def outcomes_of(solver, monkeypatch):
    """A list that gains what each call of that solver ends with."""
    outcomes, solve = [], solver.solve

    async def watched(self, start):
        outcomes.append(await solve(self, start))
        return outcomes[-1]

    monkeypatch.setattr(solver, "solve", watched)
    return outcomes


def compressible(columns=256, is_complex=False):
    """Orthonormal rows, and a signal whose entries decay slowly, as a photograph's wavelets do."""
    random = np.random.default_rng(0)
    transform = fft.fft if is_complex else fft.dct
    rows = random.choice(columns, columns // 3, replace=False)
    A = transform(np.diag(random.choice([-1.0, 1.0], columns)), norm="ortho", axis=0)[rows]
    signal = random.permutation(np.abs(random.standard_normal(columns)) / np.arange(1, columns + 1))
    return A, A @ signal + 0.001 * random.standard_normal(len(A))


def solve_matrix_free(A, b, monkeypatch, **job):
    monkeypatch.setattr(design, "_WRITTEN_OUT", -1)
    operator = LinearOperator(A.shape, A.__matmul__, A.conj().T.__matmul__, dtype=A.dtype)
    result = dsrnode.simulate(operator, b, topology="path:2", **job)
    assert_proved(result, A, b, **{name: job[name] for name in job.keys() - {"partition"}})
    return result


@both_partitions
@pytest.mark.parametrize(
    "job",
    [
        {"problem": "bpdn", "sigma": 0.01},
        {"problem": "bpdn", "sigma": 0.01, "tolerance": 1e-3},
        {"problem": "bpdn", "sigma": 0.02, "nonnegative": True},
        {"problem": "lasso", "lambda_": 0.002},
        {"problem": "lasso", "lambda_": 0.002, "l1_ratio": 0.5},
        {"problem": "lasso", "lambda_": 0.002, "weights": np.linspace(0.5, 2, 256)},
        {"problem": "bp", "tolerance": 1e-3},
    ],
    ids=lambda job: " ".join(job),
)
def test_primal_dual_steps_prove_a_compressible_signal(monkeypatch, job, partition):
    monkeypatch.setattr(tuning, "PRIMAL_DUAL_PATIENCE", 1000)  # so that they never hand over
    outcomes = outcomes_of(PrimalDual, monkeypatch)
    solve_matrix_free(*compressible(), monkeypatch, partition=partition, **job)
    assert outcomes and all(outcomes)


def test_primal_dual_steps_prove_a_complex_signal(monkeypatch):
    outcomes = outcomes_of(PrimalDual, monkeypatch)
    solve_matrix_free(*compressible(is_complex=True), monkeypatch, problem="bpdn", sigma=0.01)
    assert outcomes and all(outcomes)


def test_primal_dual_steps_take_fewer_rounds_than_a_working_set(monkeypatch):
    A, b = compressible(1024)
    job = {"problem": "bpdn", "sigma": 0.02, "tolerance": 1e-3}
    on_all_columns = solve_matrix_free(A, b, monkeypatch, **job).rounds
    monkeypatch.setattr(tuning, "BPDN_UNEVENNESS", 0)
    assert on_all_columns < solve_matrix_free(A, b, monkeypatch, **job).rounds / 2


@both_partitions
def test_the_working_set_takes_over_when_primal_dual_steps_stall(monkeypatch, partition):
    monkeypatch.setattr(tuning, "PRIMAL_DUAL_PATIENCE", 1)
    outcomes = outcomes_of(PrimalDual, monkeypatch)
    solve_matrix_free(*compressible(), monkeypatch, partition=partition, problem="bpdn", sigma=0.01)
    assert set(outcomes) == {None}


def blurred_spikes(samples=300, spikes=15):
    random, times = np.random.default_rng(0), (0.25 * np.arange(samples)) ** 2
    A = linalg.toeplitz((1 - 2 * times) * np.exp(-times))
    x = np.zeros(samples)
    x[random.choice(samples, spikes, replace=False)] = random.standard_normal(spikes)
    return A, A @ x


def test_a_deconvolution_with_columns_split_ends_in_few_iterations(monkeypatch):
    outcomes = outcomes_of(InteriorPoint, monkeypatch)
    answer = solve_and_prove(*blurred_spikes(), "columns", 2)
    assert outcomes and all(outcomes)
    assert answer.iterations < 60


@pytest.mark.parametrize("case", ["dense_answer", "correlated", "duplicate_rows", "small_integers"])
@pytest.mark.parametrize("model", [{}, {"weights": np.linspace(0.2, 3, 60)}, {"nonnegative": True}])
def test_the_interior_point_agrees_with_highs(monkeypatch, case, model):
    monkeypatch.setattr(tuning, "GRADIENT_STEPS", 2)  # so that every problem counts as hard
    monkeypatch.setattr(tuning, "LEAST_GRADIENT_STEPS", 2)
    A = hard_case(case, seed=1)[0]
    b = A @ np.random.default_rng(0).random(60)
    outcomes = outcomes_of(InteriorPoint, monkeypatch)
    answer = solve_and_prove(A, b, "columns", **model)
    assert outcomes and all(outcomes)
    assert answer.objective == pytest.approx(highs(A, b, **model), rel=2e-6)


def test_the_working_set_takes_over_when_the_interior_point_stalls(monkeypatch):
    monkeypatch.setattr(tuning, "INTERIOR_STEP", 1e-3)
    outcomes = outcomes_of(InteriorPoint, monkeypatch)
    A, b = hard_case("dense_answer", 0, rows=12, columns=30)
    assert solve_and_prove(A, b, "columns").objective == pytest.approx(highs(A, b), rel=2e-6)
    assert set(outcomes) == {None}


def test_the_interior_point_begins_again_after_a_fault(monkeypatch):
    A, b = blurred_spikes()
    iterations = solve_and_prove(A, b, "columns").iterations
    hosts = [ForgetfulHost() for _ in range(3)]
    hosts[0].saves_left = iterations - 3
    assert is_interrupted(tasks_for(hosts, A, b, "columns", 0, {}))
    hosts[0].saves_left, outcomes = np.inf, outcomes_of(InteriorPoint, monkeypatch)
    assert not is_interrupted(tasks_for(hosts, A, b, "columns", 1, {}))
    assert outcomes and all(outcomes)


def test_saving_bytes_sends_no_matrix_of_all_the_rows(monkeypatch):
    outcomes = outcomes_of(InteriorPoint, monkeypatch)
    solve_and_prove(*hard_case("dense_answer", 0, rows=12, columns=30), "columns", optimize="bytes")
    assert outcomes == []
