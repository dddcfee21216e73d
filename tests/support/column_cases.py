"""Problems and checks that the tests of all column methods share."""

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from dsrnode.data.generate import generate
from dsrnode.methods.registry import find_method
from tests.support.bench import make_tasks, run_all


def sparse_problem(rows=12, columns=24, sparsity=2, seed=0):
    return generate("gaussian", rows=rows, columns=columns, sparsity=sparsity, seed=seed)[:2]


def _cases():
    random = np.random.default_rng(0)
    A, b = sparse_problem()
    tall, square = random.standard_normal((12, 4)), random.standard_normal((5, 12))
    uneven = 10.0 ** random.uniform(-1.5, 1.5, 12)
    return {
        "dense answer": (square, random.standard_normal(5), 3),
        "wide blocks": (*sparse_problem(8, 60, 2), 2),
        "one node": (A, b, 1),
        "nodes without columns": (tall, tall @ [1, -2, 0, 3], 6),
        "one row": (square[:1], np.array([2.0]), 3),
        "dependent rows": (np.vstack([A, A[:3], A[:1] - A[1:2]]), np.r_[b, b[:3], b[0] - b[1]], 3),
        "repeated and zero columns": (np.hstack([np.repeat(A, 2, axis=1), 0 * A, -A]), b, 3),
        "uneven columns": (square * uneven, square[:, :2] @ [1, -1], 3),
        "correlated columns": (square + 3, (square + 3)[:, :2] @ [1, 2], 3),
        "large A, small b": (1e8 * A, 1e-8 * b, 3),
        "small A, large b": (1e-8 * A, 1e8 * b, 3),
    }


def _inconsistent_cases():
    random = np.random.default_rng(1)
    A, b = sparse_problem()
    tall = random.standard_normal((12, 5))
    return {
        "tall": (tall, random.standard_normal(12)),
        "slightly": (tall, tall.sum(axis=1) + 1e-3 * random.standard_normal(12)),
        "repeated row": (np.vstack([A[:3], A[0]]), np.r_[b[:3], b[0] + 1]),
        "zero matrix": (0 * A, b),
    }


CASES, INCONSISTENT = _cases(), _inconsistent_cases()


def oracle(A, b):
    """HiGHS's answer. Its tolerances are absolute, so it gets data of size 1."""
    size, b_size = np.abs(A).max(), np.abs(b).max()
    parts = linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]) / size, b_eq=b / b_size).x
    return np.subtract(*np.split(parts, 2)) * b_size / size


def run_on_path(A, b, nodes, **options):
    """The root's answer, with the whole x, from the method alone on a path of nodes."""
    tasks = make_tasks(A, b, nx.path_graph(nodes), "columns", **options)
    answers = run_all(find_method(tasks[0].job, "columns").load(), tasks)
    assert len({(answer.status, answer.iterations) for answer in answers}) == 1
    root = next(a for a, task in zip(answers, tasks, strict=True) if task.network.is_root)
    root.x = np.concatenate([answer.x for answer in answers])
    return root


def assert_optimal(result, A, b, tolerance=1e-6):
    """Check the certificate from the data alone, and the objective against the oracle."""
    assert result.status == "optimal", result.reason
    objective, residual = np.abs(result.x).sum(), np.linalg.norm(A @ result.x - b)
    assert residual <= tolerance * np.linalg.norm(b)
    assert np.abs(A.T @ result.dual).max() <= 1 + 1e-9
    assert result.gap <= tolerance
    assert abs(abs(1 - b @ result.dual / objective) - result.gap) <= 1e-9
    assert abs(result.objective - objective) <= 1e-12 * objective
    assert abs(objective - np.abs(oracle(A, b)).sum()) <= 10 * tolerance * objective


def assert_same_x(result, A, b):
    expected = oracle(A, b)
    assert np.linalg.norm(result.x - expected) <= 1e-5 * np.linalg.norm(expected)
