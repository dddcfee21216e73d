"""Problems and oracles for the methods in which each node keeps a copy of x."""

import numpy as np
from scipy.optimize import linprog

from dsrnode.data.generate import generate
from dsrnode.methods.registry import find_method
from tests.support.bench import make_tasks, run_all


def small_problem(seed=0):
    return generate("gaussian", rows=18, columns=36, sparsity=3, seed=seed)[:2]


def basis_pursuit(matrix, b):
    columns = matrix.shape[1]
    parts = linprog(np.ones(2 * columns), A_eq=np.hstack([matrix, -matrix]), b_eq=b).x
    return parts[:columns] - parts[columns:]


def run_on_bench(method, matrix, b, graph, **options):
    """The first node's answer, once all nodes are seen to agree and to have read everything."""
    tasks = make_tasks(matrix, b, graph, method=method, **options)
    first, *others = run_all(find_method(tasks[0].job, "rows").load(), tasks)
    for other in others:
        assert (other.status, other.iterations) == (first.status, first.iterations)
        assert other.x.tobytes() == first.x.tobytes()
    assert not any(any(task.network.mailbox.queues.values()) for task in tasks)
    return first


def assert_optimal(answer, expected, accuracy=1e-5):
    assert answer.status == "optimal"
    assert answer.gap <= 1e-6
    assert np.linalg.norm(answer.x - expected) <= accuracy * np.linalg.norm(expected)
