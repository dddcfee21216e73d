import itertools

import networkx as nx
import numpy as np
import pytest

import dsrnode
from dsrnode.methods.papers.columns import gauss_seidel_columns
from dsrnode.methods.task import Checkpoint
from tests.support.bench import make_tasks, run_all
from tests.support.column_cases import (
    CASES,
    assert_optimal,
    assert_same_x,
    run_on_path,
    sparse_problem,
)

A, B = sparse_problem(12, 30, 3)


def simulate(tmp_path, plan="", order="random"):
    faults = tmp_path / "faults.toml"
    faults.write_text(plan)
    return dsrnode.simulate(
        *(A, B),
        topology="ring:5",
        partition="columns",
        method="gauss-seidel",
        order=order,
        faults=faults if plan else None,
    )


def orders_of_visits(order):
    tasks = make_tasks(
        A, B, nx.star_graph(3), "columns", method="gauss-seidel", order=order, max_iterations=8
    )
    visits = []
    for number, task in enumerate(tasks):
        task.host.report = lambda *_, number=number, **measures: visits.append(number)
    run_all(gauss_seidel_columns.run, tasks)
    return [tuple(visits[start : start + 4]) for start in range(0, len(visits), 4)]


def test_each_sweep_visits_every_node_once_in_the_order_asked_for():
    assert orders_of_visits("cyclic") == [(0, 1, 2, 3)] * 8
    orders = orders_of_visits("random")
    assert [sorted(order) for order in orders] == [[0, 1, 2, 3]] * 8
    assert len(set(orders)) > 4


@pytest.mark.parametrize("case", ["dense answer", "wide blocks", "nodes without columns"])
def test_random_order_reaches_the_optimum(case):
    A, b, nodes = CASES[case]
    assert_optimal(run_on_path(A, b, nodes, method="gauss-seidel", order="random"), A, b)


def test_a_given_penalty_is_kept():
    answer = run_on_path(A, B, 3, method="gauss-seidel", rho=3.0)
    assert_optimal(answer, A, B)
    assert answer.details["rho"] == 3.0


@pytest.mark.parametrize("order", ["random", "cyclic"])
def test_a_cut_link_loses_no_progress(tmp_path, order):
    calm = simulate(tmp_path, order=order)
    halfway = calm.trace[calm.iterations // 2]["seconds"]
    cut = f'[[fault]]\nkind = "cut"\nlink = ["n0", "n1"]\nat = {halfway}\n'
    result = simulate(tmp_path, cut, order)
    assert_optimal(result, A, B)
    assert any("Resumed" in note for note in result.notes)
    iterations = [row["iteration"] for row in result.trace]
    assert all(before < after for before, after in itertools.pairwise(iterations))
    assert result.iterations <= 1.25 * calm.iterations  # starting over would take 1.5 times


def test_carries_on_through_lost_frames_cuts_and_a_crash(tmp_path):
    plan = """
        [[fault]]
        kind = "loss"
        probability = 0.02
        [[fault]]
        kind = "cut"
        every = 10
        until = 60
        duration = 15
        [[fault]]
        kind = "crash"
        nodes = ["n2"]
        at = 0.5
        duration = 1
    """
    result = simulate(tmp_path, plan)
    assert any("Resumed" in note for note in result.notes)
    assert_optimal(result, A, B)
    assert_same_x(result, A, B)


def test_resumes_from_checkpoints_that_are_old_or_absent():
    def fresh_tasks():
        return make_tasks(A, B, nx.path_graph(3), "columns", method="gauss-seidel")

    tasks, saves = fresh_tasks(), [[], [], []]
    for task, kept in zip(tasks, saves, strict=True):
        task.host.save = lambda *checkpoint, kept=kept: kept.append(Checkpoint(*checkpoint))
    first = run_all(gauss_seidel_columns.run, tasks)[0]

    def resume(*checkpoints):
        tasks = fresh_tasks()
        for task, checkpoint in zip(tasks, checkpoints, strict=True):
            task.host.saved = checkpoint
        answers = run_all(gauss_seidel_columns.run, tasks)
        answers[0].x = np.concatenate([answer.x for answer in answers])
        assert_optimal(answers[0], A, B)
        return answers[0].iterations - first.iterations

    assert 0 < resume(*(kept[-1] for kept in saves)) <= 2
    assert 2 < resume(saves[0][-1], None, saves[2][0]) <= 2 * first.iterations
