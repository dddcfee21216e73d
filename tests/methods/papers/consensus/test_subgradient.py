import numpy as np
import pytest
from scipy.optimize import linprog

import dsrnode
from dsrnode.data.generate import generate
from dsrnode.methods.papers.consensus import subgradient, whitening
from tests.support.schedules import GRAPHS, common_answer, directed, scheduled_tasks

UNEVEN = directed([(0, 1), (0, 2), (1, 2), (2, 0)])
A, B, _ = generate("gaussian", rows=9, columns=12, sparsity=2)
_parts = linprog(np.ones(24), A_eq=np.hstack([A, -A]), b_eq=B).x
ORACLE = _parts[:12] - _parts[12:]


def solve(matrix, b, topology=UNEVEN, **options):
    tasks = scheduled_tasks(matrix, b, topology, method="subgradient", **options)
    return common_answer(subgradient.run, tasks)


def error(x):
    return np.linalg.norm(x - ORACLE) / np.linalg.norm(ORACLE)


@pytest.mark.parametrize("graph", ["alone", "fixed", "one-way, uneven", "one arc at a time"])
def test_it_agrees_with_highs_along_the_schedule_alone(graph):
    answer = solve(A, B, GRAPHS[graph], tolerance=0.05)
    assert answer.status == "stationary"
    assert error(answer.x) < 0.1


def test_the_default_tolerance_is_not_claimed_and_the_last_iterate_is_close():
    answer = solve(A, B, max_iterations=600)
    assert (answer.status, answer.iterations) == ("stopped", 600)
    assert error(answer.x) < 0.03


def test_blocks_too_large_to_make_orthonormal(monkeypatch):
    monkeypatch.setattr(whitening, "_MOST_ROWS", 1)
    assert error(solve(A, B, max_iterations=500).x) < 0.06


@pytest.mark.parametrize(("a_scale", "b_scale"), [(2.0**27, 2.0**-27), (2.0**-27, 2.0**27)])
def test_units_do_not_matter(a_scale, b_scale):
    plain = solve(A, B, max_iterations=30)
    scaled = solve(a_scale * A, b_scale * B, max_iterations=30)
    np.testing.assert_allclose(scaled.x * a_scale / b_scale, plain.x, atol=1e-9)


def test_degenerate_problems():
    answer = solve(A, 0 * B)
    assert answer.status == "stationary"
    assert not answer.x.any()
    # A node without rows, and two with the same one.
    answer = solve(np.array([[2.0, 1], [2, 1]]), np.array([2.0, 2]), tolerance=0.03)
    assert answer.status == "stationary"
    np.testing.assert_allclose(answer.x, [1, 0], atol=0.06)


@pytest.mark.parametrize("graph", ["alone", "fixed"])
def test_inconsistent_equations_are_never_stationary(graph):
    answer = solve(np.ones((3, 1)), np.arange(3.0), GRAPHS[graph], tolerance=0.1, max_iterations=99)
    assert answer.status == "stopped"


@pytest.mark.parametrize(("step", "reason"), [(1e-9, "limit"), (1e299, "overflowed")])
def test_a_useless_step_gives_no_answer(step, reason):
    answer = solve(A, B, GRAPHS["alone"], step=step, tolerance=0.03, max_iterations=300)
    assert answer.status == "stopped"
    assert reason in answer.reason


@pytest.mark.parametrize("entry", ["simulate", "solve"])
def test_in_the_simulator_and_on_real_processes(entry):
    run = getattr(dsrnode, entry)
    result = run(A, B, topology=directed([(0, 1)], [(1, 0)]), method="subgradient", tolerance=0.05)
    assert result.status == "stationary"
    assert error(result.x) < 0.1
