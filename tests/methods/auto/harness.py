"""Runs `auto` on an in-memory network, and checks its claims with numpy alone."""

import dataclasses

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from dsrnode.methods.auto.run import run as run_auto
from tests.support.bench import make_tasks, run_all

both_partitions = pytest.mark.parametrize("partition", ["rows", "columns"])


def solve(A, b, partition="rows", nodes=3, **options):
    return finish(make_tasks(A, b, nx.path_graph(nodes), partition, **options))


def finish(tasks):
    """The root's answer, with the whole x and the whole dual vector."""
    answers = [None] * len(tasks)

    async def run(number):  # asyncio would format a returned value, which is slow for arrays
        answers[number] = await run_auto(tasks[number])

    run_all(run, range(len(tasks)))
    root = next(a for a, task in zip(answers, tasks, strict=True) if task.network.is_root)
    assert {answer.status for answer in answers} == {root.status}
    if tasks[0].share.partition == "columns":
        return dataclasses.replace(root, x=np.concatenate([answer.x for answer in answers]))
    assert all(answer.x.tobytes() == root.x.tobytes() for answer in answers)
    dual = None if root.dual is None else np.concatenate([answer.dual for answer in answers])
    return dataclasses.replace(root, dual=dual)


def gaussian(rows, columns, nonzeros, seed=0, noise=0.0, dtype=float):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.standard_normal(shape) + (
            1j * rng.standard_normal(shape) if dtype is complex else 0
        )

    A = draw(rows, columns) / np.sqrt(rows)
    x = np.zeros(columns, dtype)
    x[rng.choice(columns, nonzeros, replace=False)] = draw(nonzeros)
    return A, A @ x + noise * draw(rows), x


def distance(x, reference):
    return np.linalg.norm(x - reference) / (np.linalg.norm(reference) or 1.0)


def highs(A, b, weights=1.0, nonnegative=False):
    """The least weighted l1 norm with Ax = b, or None if there is no such x."""
    cost = np.ones(A.shape[1]) * weights
    a_scale, b_scale = np.abs(A).max() or 1.0, np.abs(b).max() or 1.0
    matrix, cost = (A, cost) if nonnegative else (np.hstack([A, -A]), np.tile(cost, 2))
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(cost, A_eq=matrix / a_scale, b_eq=b / b_scale, options=tight)
    assert found.status in (0, 2), found.message
    return found.fun * b_scale / a_scale if found.status == 0 else None


def assert_proved(answer, A, b, problem="bp", tolerance=1e-6, **model):
    """The answer is optimal, and its dual vector shows it."""
    assert answer.status == "optimal", answer.reason
    x, y = answer.x, answer.dual
    weights = np.ones(A.shape[1]) * model.get("weights", 1.0)
    residual, size = np.linalg.norm(A @ x - b), np.linalg.norm(b)
    correlations = A.conj().T @ y
    pull = np.maximum(correlations, 0) if model.get("nonnegative") else np.abs(correlations)
    assert not model.get("nonnegative") or (x >= 0).all()
    primal, dual, ridge = weights @ np.abs(x), np.vdot(b, y).real, 0.0
    if problem == "lasso":
        share = model.get("l1_ratio", 1.0)
        weights, ridge = model["lambda_"] * share * weights, model["lambda_"] * (1 - share)
        primal = residual**2 / 2 + weights @ np.abs(x) + ridge / 2 * np.vdot(x, x).real
        dual -= np.vdot(y, y).real / 2
    else:
        sigma = model.get("sigma", 0.0)
        assert residual <= (sigma + 1e-14 * size if sigma else tolerance * size)
        dual -= sigma * np.linalg.norm(y)
    if ridge:
        dual -= (np.maximum(pull - weights, 0) ** 2).sum() / (2 * ridge)
    else:
        rounding = np.linalg.norm(A, axis=0) * np.linalg.norm(y) * np.where(weights, 1e-13, 2e-10)
        assert (pull <= weights + rounding).all()
    noise = 1e-13 * size * np.linalg.norm(y) + (1e-20 * size**2 if problem == "lasso" else 0)
    assert abs(primal - dual) <= 1.01 * tolerance * primal + noise
    assert answer.gap <= tolerance
    assert answer.objective == pytest.approx(primal, rel=1e-9, abs=noise)
    assert answer.residual == pytest.approx(residual, rel=1e-9, abs=1e-13 * size)


def solve_and_prove(A, b, partition="rows", nodes=3, **options):
    answer = solve(A, b, partition, nodes, **options)
    assert_proved(answer, A, b, **options)
    return answer
