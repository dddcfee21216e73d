"""The steps of a path share their rounds, and each still has its own proof."""

import dataclasses

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model

import dsrnode
from dsrnode.data.matrices.blocks import as_block
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.homotopy import Homotopy
from dsrnode.methods.auto.inner.subproblem import Subproblem
from dsrnode.methods.auto.model import design
from dsrnode.methods.auto.solvers import solver
from dsrnode.problems.penalties.l1 import L1
from dsrnode.problems.penalties.nonnegative import Nonnegative
from tests.methods.auto.cases import CASES, hard_case
from tests.methods.auto.harness import (
    assert_proved,
    both_partitions,
    distance,
    finish,
    gaussian,
    solve,
)
from tests.methods.auto.test_restarts import ForgetfulHost, is_interrupted, tasks_for
from tests.support.bench import make_tasks

STEPS = 40


def path_job(A, b, span=0.01, **model):
    end = span * np.abs(A.conj().T @ b).max()
    return {"problem": "lasso", "path": STEPS, "lambda_": end, **model}


def assert_every_step_proved(answer, A, b, job):
    assert answer.status == "optimal", answer.reason
    weights, share = np.ones(A.shape[1]) * job.get("weights", 1.0), job.get("l1_ratio", 1.0)
    for x, y, lambda_ in zip(answer.x.T, answer.dual.T, answer.details["lambdas"], strict=True):
        residual = np.linalg.norm(A @ x - b)
        penalty = share * weights @ np.abs(x) + (1 - share) / 2 * np.vdot(x, x).real
        objective = residual**2 / 2 + lambda_ * penalty
        step = dataclasses.replace(answer, x=x, dual=y, objective=objective, residual=residual)
        assert_proved(step, A, b, **{**job, "lambda_": lambda_})


def simulate(A, b, partition, **job):
    result = dsrnode.simulate(A, b, partition=partition, topology="path:2", **job)
    assert result.status == "optimal", result.reason
    return result


def without_runs(monkeypatch):
    monkeypatch.setattr(solver, "suits_runs", lambda operator, problems: False)


@both_partitions
@pytest.mark.parametrize("case", sorted(CASES.keys() - {"zero_b"}))
def test_every_step_of_a_hard_path_is_proved(case, partition):
    A, b = hard_case(case, seed=3)
    job = path_job(A, b)
    assert_every_step_proved(solve(A, b, partition, 2, **job), A, b, job)


@both_partitions
@pytest.mark.parametrize("shape", [(30, 400), (200, 12), (140, 200)])
@pytest.mark.parametrize(
    "model",
    [
        {"l1_ratio": 0.5},
        {"nonnegative": True},
        {"weights": "uneven"},
        {"weights": "free"},
        {"optimize": "bytes"},
        {"tolerance": 1e-10},
    ],
    ids=str,
)
def test_every_step_of_any_model_is_proved(model, shape, partition):
    A, b, _ = gaussian(*shape, 6, noise=0.05)
    if kind := model.get("weights"):
        weights = np.linspace(0.3, 3, A.shape[1])
        weights[[1, 7]] *= kind != "free"
        model = {"weights": weights}
    job = path_job(A, b, **model)
    assert_every_step_proved(solve(A, b, partition, **job), A, b, job)


@both_partitions
def test_a_complex_path_is_proved(partition):
    A, b, _ = gaussian(20, 200, 3, noise=0.05, dtype=complex)
    job = path_job(A, b, span=0.05)
    assert_every_step_proved(solve(A, b, partition, 2, **job), A, b, job)


@both_partitions
@pytest.mark.parametrize("first", range(3))
def test_nodes_that_store_their_shares_differently_take_the_same_way(monkeypatch, first, partition):
    monkeypatch.setattr(design, "_WRITTEN_OUT", -1)
    A, b, _ = gaussian(30, 90, 4, noise=0.05)
    job = path_job(A, b, span=0.1)
    stores = np.roll([np.asarray, sparse.csc_array, aslinearoperator], first)
    tasks = make_tasks(A, b, nx.path_graph(3), partition, **job)
    for number, (task, store) in enumerate(zip(tasks, stores, strict=True)):
        share = dataclasses.replace(task.share, matrix=as_block(store(task.share.matrix.dense())))
        tasks[number] = dataclasses.replace(task, share=share, has_operator=True)
    assert_every_step_proved(finish(tasks), A, b, job)


@both_partitions
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_a_wide_path_gives_scikit_learns_answers(partition, store):
    A, b, _ = gaussian(40, 600, 8, noise=0.05)
    A *= np.random.default_rng(1).random(A.shape) < 0.5
    alphas, expected, _ = linear_model.lasso_path(
        A, b, alphas=STEPS, eps=0.02, tol=1e-13, max_iter=10**6
    )
    job = path_job(A, b, span=0.02, tolerance=1e-10)
    answer = solve(store(A), b, partition, **job)
    assert answer.details["alphas"] == pytest.approx(alphas)
    assert distance(answer.x, expected) < 1e-6


@both_partitions
@pytest.mark.parametrize("shape", [(30, 300), (200, 500)])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-10])
def test_runs_take_far_fewer_rounds_than_single_steps_for_at_most_twice_the_bytes(
    monkeypatch, partition, shape, tolerance
):
    A, b, _ = gaussian(*shape, 6, noise=0.02)
    job = path_job(A, b, tolerance=tolerance)
    in_runs = simulate(A, b, partition, **job)
    without_runs(monkeypatch)
    in_steps = simulate(A, b, partition, **job)
    assert in_runs.rounds < in_steps.rounds / 3
    assert in_runs.bytes_sent < 2 * in_steps.bytes_sent


@both_partitions
@pytest.mark.parametrize("shape", [(20, 300), (120, 500), (300, 20)])
def test_runs_cost_no_bytes_where_those_are_to_be_saved(monkeypatch, partition, shape):
    A, b, _ = gaussian(*shape, 6, noise=0.02)
    job = path_job(A, b, span=0.03, optimize="bytes")
    in_runs = simulate(A, b, partition, **job)
    without_runs(monkeypatch)
    assert in_runs.bytes_sent <= simulate(A, b, partition, **job).bytes_sent


def test_rounded_products_leave_no_step_of_a_run_unproved(monkeypatch):
    monkeypatch.setattr(tuning, "LONG_PRODUCT", 0)
    A, b, _ = gaussian(200, 300, 6, noise=0.02)
    job = path_job(A, b)
    answer = solve(A, b, "columns", **job)
    assert_every_step_proved(answer, A, b, job)
    assert answer.iterations == STEPS  # a step that a run has solved counts as one


@both_partitions
def test_ten_times_the_steps_take_hardly_more_rounds(partition):
    A, b, _ = gaussian(40, 600, 8, noise=0.05)
    few, many = (simulate(A, b, partition, **path_job(A, b) | {"path": n}) for n in (10, 100))
    assert many.rounds < 2.5 * few.rounds


@both_partitions
def test_a_path_that_defeats_the_runs_goes_on_step_by_step(monkeypatch, partition):
    monkeypatch.setattr(tuning, "GRAM_COLUMNS", 12)
    monkeypatch.setattr(tuning, "ROW_SPACE_ORDER", 12)
    monkeypatch.setattr(tuning, "GRADIENT_STEPS", 40)
    A, b, _ = gaussian(30, 80, 10, noise=0.1)
    job = path_job(A, b, span=0.05)
    answer = solve(A, b, partition, 2, **job)
    assert np.count_nonzero(answer.x[:, -1]) > 12
    assert_every_step_proved(answer, A, b, job)


@both_partitions
def test_every_node_shows_every_step(partition):
    A, b, _ = gaussian(30, 400, 6, noise=0.05)
    tasks = make_tasks(A, b, nx.path_graph(3), partition, **path_job(A, b))
    answer = finish(tasks)
    for task in tasks:
        width = task.share.matrix.shape[1]
        shown = {x.tobytes() for _, x in task.host.reports}
        own = answer.x[task.first_column : task.first_column + width]
        assert all(x.tobytes() in shown for x in own.T[1:])


@both_partitions
@pytest.mark.parametrize("saves", [9, 31, 60])
def test_a_resumed_path_keeps_the_steps_that_it_had_proved(partition, saves):
    A, b, _ = gaussian(30, 400, 6, noise=0.05)
    job, hosts = path_job(A, b), [ForgetfulHost() for _ in range(3)]
    for host in hosts:
        host.saves_left = saves
    assert is_interrupted(tasks_for(hosts, A, b, partition, 0, job))
    kept = min(len(host.saved.state["series"][0][0]) if host.saved else 0 for host in hosts)
    for host in hosts:
        host.saves_left = np.inf
    answer = finish(tasks_for(hosts, A, b, partition, 1, job))
    whole = solve(A, b, partition, **job)
    assert answer.status == "optimal"
    assert distance(answer.x, whole.x) < 1e-4
    assert np.array_equal(answer.x[:, :kept], whole.x[:, :kept])
    assert kept > 0 or saves < 10


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**16),
    shape=st.sampled_from([(20, 8), (8, 20), (12, 12)]),
    ridge=st.sampled_from([0.0, 0.0, 0.1]),
    is_nonnegative=st.booleans(),
    shares=st.lists(st.floats(0.01, 1.2), min_size=1, max_size=4),
)
def test_the_homotopy_goes_from_any_lambda_to_any_other(seed, shape, ridge, is_nonnegative, shares):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal(shape), random.standard_normal(shape[0])
    weights = random.uniform(0.5, 2, shape[1])
    homotopy, x = Homotopy(A.T @ A), np.zeros(shape[1])
    penalty = Nonnegative(L1()) if is_nonnegative else L1()
    for share in shares:
        bounds = share * np.abs(A.T @ b).max() * weights
        gradient = A.T @ (b - A @ x) - ridge * x
        x = x + homotopy.solve(Subproblem(x, gradient, penalty, bounds, 0 * bounds, ridge))
        # The conditions of optimality, which for a convex problem are sufficient.
        pull = (A.T @ (b - A @ x) - ridge * x) / bounds
        is_used = np.abs(x) > 1e-12
        assert pull[is_used] == pytest.approx(np.sign(x[is_used]), abs=1e-7)
        assert (pull if is_nonnegative else np.abs(pull)).max() <= 1 + 1e-7
        assert not is_nonnegative or x.min() >= 0
