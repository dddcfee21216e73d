import numpy as np
import pytest

import dsrnode
from dsrnode.data.generate import generate
from dsrnode.methods.papers.thresholding import cbdiht
from dsrnode.methods.task import Checkpoint
from tests.support.schedules import GRAPHS, common_answer, scheduled_tasks

OPTIONS = {"method": "cbdiht", "problem": "ksparse"}
UNEVEN = GRAPHS["one-way, uneven"]
A, B, TRUTH = generate("gaussian", rows=40, columns=60, sparsity=4)
NOISY = B + 0.01 * np.random.default_rng(1).standard_normal(40)


def tasks_for(matrix, b, topology=UNEVEN, sparsity=4, **options):
    return scheduled_tasks(matrix, b, topology, sparsity=sparsity, **OPTIONS, **options)


def solve(*arguments, **options):
    return common_answer(cbdiht.run, tasks_for(*arguments, **options))


def assert_near(x, truth, accuracy):
    assert np.linalg.norm(x - truth) <= accuracy * np.linalg.norm(truth)


@pytest.mark.parametrize("graph", GRAPHS)
def test_it_recovers_along_the_schedule_alone(graph):
    answer = solve(A, B, GRAPHS[graph], shuffle_seed=1)
    assert answer.status == "stationary"
    assert_near(answer.x, TRUTH, 1e-5)


@pytest.mark.parametrize("graph", GRAPHS)
def test_with_noise_no_node_is_weighted_above_another(graph):
    fitted = np.zeros(60)
    fitted[TRUTH != 0] = np.linalg.lstsq(A[:, TRUTH != 0], NOISY)[0]
    answer = solve(A, NOISY, GRAPHS[graph])
    assert answer.status == "stationary"
    assert_near(answer.x, fitted, 1e-7)


def test_a_fixed_step_is_that_of_central_iht():
    expected = 0.3 * A.T @ B
    expected[np.argsort(abs(expected))[:-4]] = 0
    assert_near(solve(A, B, GRAPHS["alone"], step=0.3, max_iterations=1).x, expected, 1e-14)
    assert_near(solve(A, B, step=0.7).x, TRUTH, 1e-5)


@pytest.mark.parametrize(("a_scale", "b_scale"), [(1e8, 1e-8), (1e-8, 1e8), (1, 1e3)])
def test_units_change_neither_the_answer_nor_the_rounds(a_scale, b_scale):
    plain, scaled = tasks_for(A, B), tasks_for(a_scale * A, b_scale * B)
    expected = common_answer(cbdiht.run, plain).x * b_scale / a_scale
    assert_near(common_answer(cbdiht.run, scaled).x, expected, 1e-9)
    assert scaled[0].network.rounds == plain[0].network.rounds


def test_degenerate_problems():
    for matrix, b, k in [(A, 0 * B, 4), (0 * A, B, 4), (A, B, 0)]:
        answer = solve(matrix, b, sparsity=k)
        assert answer.status == "stationary"
        assert not answer.x.any()
    # A node without rows, and two that contradict each other.
    answer = solve(np.eye(2)[[0, 0, 1]], np.array([1.0, 3, -2]), sparsity=9)
    assert answer.status == "stationary"
    assert_near(answer.x, [2, -2], 1e-5)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"step": 50}, "diverged"),
        ({"step": 1e299}, "diverged"),
        ({"step": 1e-12, "max_iterations": 5}, "after 5 iterations"),
    ],
)
def test_no_answer_is_claimed_without_a_fixed_point(options, reason):
    answer = solve(A, B, **options)
    assert answer.status == "stopped"
    assert reason in answer.reason
    assert np.isfinite(answer.x).all()


@pytest.mark.parametrize("holder", range(4))
def test_the_latest_checkpoint_reaches_the_leader_from_any_node(holder):
    tasks, saves = tasks_for(A, B), []
    tasks[holder].host.save = lambda *saved: saves.append(Checkpoint(*saved))
    common_answer(cbdiht.run, tasks)
    tasks = tasks_for(A, B)
    tasks[holder].host.saved, tasks[holder - 1].host.saved = saves[4], saves[0]
    answer = common_answer(cbdiht.run, tasks)
    assert {task.host.reports[0][0] for task in tasks} == {6}
    assert_near(tasks[0].host.reports[0][1], saves[5].state["x"], 0.02)
    assert_near(answer.x, TRUTH, 1e-5)


def test_in_the_simulator_with_uneven_delays():
    topology = GRAPHS["changing"]
    result = dsrnode.simulate(A, B, topology=topology, jitter=0.01, sparsity=4, **OPTIONS)
    assert result.status == "stationary"
    assert_near(result.x, TRUTH, 1e-5)


def test_on_real_processes():
    result = dsrnode.solve(A, B, topology=GRAPHS["one arc at a time"], sparsity=4, **OPTIONS)
    assert result.status == "stationary"
    assert_near(result.x, TRUTH, 1e-5)
