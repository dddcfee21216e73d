import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsrnode
from dsrnode.data.generate import generate
from dsrnode.methods.papers.thresholding import diht
from dsrnode.methods.task import Checkpoint
from tests.support.bench import make_tasks, run_all

KSPARSE = {"method": "diht", "problem": "ksparse"}


def central_iht(A, b, k, step, iterations):
    x = np.zeros(A.shape[1])
    for _ in range(iterations):
        x = x + step * A.T @ (b - A @ x)
        x[np.argsort(abs(x))[:-k]] = 0
        yield x


def tasks_for(A, b, k, graph=None, **options):
    return make_tasks(A, b, graph or nx.path_graph(3), sparsity=k, **KSPARSE, **options)


def solve(*arguments, **options):
    first, *others = run_all(diht.run, tasks_for(*arguments, **options))
    for other in others:
        assert np.array_equal(other.x, first.x)
        assert (other.status, other.iterations) == (first.status, first.iterations)
    return first


def small(seed=0, noise=0.0):
    return generate("gaussian", rows=40, columns=60, sparsity=4, seed=seed, noise=noise)


def error(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("selection", ["data", "ta", "naive"])
@settings(derandomize=True, deadline=None, max_examples=8)
@given(seed=st.integers(0, 999), nodes=st.integers(1, 5), k=st.integers(1, 6))
def test_iterates_are_those_of_central_iht(selection, seed, nodes, k):
    A, b, _ = generate("gaussian", rows=12, columns=20, sparsity=3, seed=seed, noise=0.1)
    graph = nx.random_labeled_tree(nodes, seed=seed)
    options = {"selection": selection, "step": 0.3, "max_iterations": 5, "shuffle_seed": seed}
    tasks = tasks_for(A, b, k, graph, **options)
    run_all(diht.run, tasks)
    for task in tasks:
        iterates = [x for _, x in task.host.reports]
        np.testing.assert_allclose(iterates, list(central_iht(A, b, k, 0.3, 5)), atol=1e-12)


def test_the_default_step_does_not_depend_on_the_selection_or_the_graph():
    A, b, _ = small()
    alone = solve(A, b, 4, nx.path_graph(1), selection="naive")
    for selection in ("data", "ta"):
        answer = solve(A, b, 4, selection=selection)
        assert answer.iterations == alone.iterations
        np.testing.assert_allclose(answer.x, alone.x, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("gaussian", {"rows": 250, "sparsity": 20}),
        ("sparco7", {"columns": 640}),
        ("sparco11", {}),
        ("sparco902", {}),
    ],
)
def test_the_default_step_recovers_the_papers_problems(name, size, seed):
    A, b, truth = generate(name, seed=seed, **size)
    answer = solve(A, b, np.count_nonzero(truth), selection="naive")
    assert answer.status == "stationary"
    assert error(answer.x, truth) < 1e-5


@pytest.mark.parametrize(("a_scale", "b_scale"), [(1e8, 1), (1e-8, 1), (1e8, 1e-8), (1e-8, 1e8)])
def test_units_do_not_matter(a_scale, b_scale):
    A, b, _ = small(noise=0.01)
    plain = solve(A, b, 4, nx.path_graph(1), selection="naive")
    scaled = solve(a_scale * A, b_scale * b, 4)
    assert (scaled.status, scaled.iterations) == ("stationary", plain.iterations)
    assert error(scaled.x * a_scale / b_scale, plain.x) < 1e-9


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-12, 1e-30])
def test_with_noise_the_answer_is_the_least_squares_fit_on_its_support(tolerance):
    A, b, truth = small(noise=0.01)
    answer = solve(A, b, 4, tolerance=tolerance, selection="naive")
    fitted = np.zeros(60)
    fitted[truth != 0] = np.linalg.lstsq(A[:, truth != 0], b)[0]
    assert answer.status == "stationary"
    assert error(answer.x, fitted) < max(tolerance, 1e-13)


def test_slow_progress_on_a_column_in_small_units_is_not_taken_for_the_end():
    A = np.random.default_rng(0).standard_normal((20, 3)) * [1, 1, 1e-7]
    answer = solve(A, A @ [1, -1, 1e6], 3, selection="naive", max_iterations=40)
    assert answer.status == "stopped" or abs(answer.x[2] - 1e6) < 100


@pytest.mark.parametrize("selection", ["data", "ta", "naive"])
def test_degenerate_problems(selection):
    A, b, _ = small()
    for matrix, measurements, k in [(A, 0 * b, 4), (0 * A, b, 4), (A, b, 0)]:
        answer = solve(matrix, measurements, k, selection=selection)
        assert answer.status == "stationary"
        assert not answer.x.any()
    # More nodes than rows, a repeated row, tied entries, and room for more nonzeros than columns.
    rows = np.eye(3)[[0, 0, 1, 2]]
    answer = solve(rows, np.array([2.0, 2, -2, 0]), 9, nx.star_graph(6), selection=selection)
    assert answer.status == "stationary"
    np.testing.assert_allclose(answer.x, [2, -2, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"step": 50}, "diverged"),
        ({"step": 1e299}, "diverged"),
        ({"step": 1e-12, "max_iterations": 5}, "after 5 iterations"),
        ({"max_iterations": 2}, "after 2 iterations"),
    ],
)
def test_no_answer_is_claimed_without_a_fixed_point(options, reason):
    A, b, _ = small()
    answer = solve(A, b, 4, **options)
    assert answer.status == "stopped"
    assert reason in answer.reason
    assert np.isfinite(answer.x).all()


def test_resuming_from_one_nodes_checkpoint_repeats_the_unbroken_run():
    A, b, _ = small()
    tasks, saves = tasks_for(A, b, 4), []
    tasks[0].host.save = lambda *saved: saves.append(Checkpoint(*saved))
    unbroken = run_all(diht.run, tasks)[0]
    tasks = tasks_for(A, b, 4)
    tasks[0].host.saved, tasks[2].host.saved = saves[0], saves[3]
    resumed = run_all(diht.run, tasks)[0]
    assert tasks[1].host.reports[0][0] == 5
    assert resumed.iterations == unbroken.iterations
    assert np.array_equal(resumed.x, unbroken.x)


def test_in_the_simulator_with_uneven_delays():
    A, b, truth = small()
    result = dsrnode.simulate(
        A, b, topology="er:6:0.5", jitter=0.01, truth=truth, sparsity=4, **KSPARSE
    )
    assert result.status == "stationary"
    assert result.error < 1e-5
    assert result.details["sums"] == result.trace[-1]["sums"] < 60 * result.iterations


def test_on_real_processes():
    A, b, truth = small()
    result = dsrnode.solve(A, b, topology="path:2", sparsity=4, **KSPARSE)
    assert result.status == "stationary"
    assert error(result.x, truth) < 1e-5
