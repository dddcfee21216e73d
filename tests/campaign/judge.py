"""Runs a scenario, and raises AssertionError if the promise was broken."""

import asyncio
import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linprog

from dsrnode.data.load import dataset_from_arrays
from dsrnode.data.split import even_spans, split
from dsrnode.node.conclusion import join_blocks
from dsrnode.problems.result import Result
from dsrnode.simulation.clock import VirtualLoop
from dsrnode.simulation.world import World
from tests.campaign.scenario import COLUMNS, ITERATIONS, ROWS, Scenario


def run_and_judge(scenario: Scenario):
    """Returns each node's status."""
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        world = runner.run(_run(scenario))
    results = world.outcomes
    for name in scenario.topology.names:
        assert name in results or name in _hit_by(scenario, "crash", for_good=True), (
            f"{name} ended with nothing"
        )
        dropped = sum((life.dropped for life in world.traffic[name]), Counter())
        assert not dropped, f"{name} refused input from its own kind: {dict(dropped)}"
    for name, result in results.items():
        assert isinstance(result, Result), f"{name} refused the job: {result}"
        if not result.ok:
            _check_statement(scenario, name, result, results)
    answers = {name: result for name, result in results.items() if result.ok}
    for result in answers.values():
        assert len(result.missing) <= scenario.job.allow_missing
        assert result.nodes + len(result.missing) == len(scenario.topology.names)
    for left, right in itertools.combinations(answers.values(), 2):
        absent = {*left.missing, *right.missing}
        assert len(absent) < len(scenario.topology.names), "two halves both claim the answer"
    _check_answers(scenario, answers)
    return {name: result.status for name, result in results.items()}


async def _run(scenario):
    failures = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: failures.append(context))
    dataset = dataset_from_arrays(scenario.matrix, scenario.measurements)
    shares = split(dataset, scenario.partition, len(scenario.topology.names))
    world = World(
        *(scenario.topology, shares, scenario.job),
        seed=scenario.seed,
        jitter_s=scenario.jitter_s,
        faults=scenario.faults,
    )
    last_restart_s = max((f.end_s for f in scenario.faults if f.end_s < math.inf), default=0)
    try:
        async with asyncio.timeout(last_restart_s + scenario.job.timeout_s + 5):
            await world.over.wait()
    except TimeoutError:
        raise AssertionError(f"{', '.join(world.nodes)} never ended") from None
    finally:
        world.close()
    assert not failures, failures
    return world


def _hit_by(scenario, kind, for_good=False):
    faults = [
        f for f in scenario.faults if f.kind == kind and (f.end_s == math.inf or not for_good)
    ]
    return {name for fault in faults for name in fault.nodes}


def _check_statement(scenario, name, result, results):
    said = f"{name} says {result.status}: {result.reason}"
    assert result.reason, said
    if result.status == "stopped":
        at_limit = scenario.job.max_iterations and result.iterations >= ITERATIONS
        out_of_time = scenario.ending == "hurries" and "time limit" in result.reason
        assert at_limit or out_of_time, said
    elif result.status == "infeasible":
        matrix, measurements, _ = _problem_without(scenario, result.missing)
        least = np.linalg.norm(matrix @ np.linalg.lstsq(matrix, measurements)[0] - measurements)
        assert least > (scenario.job.sigma or 1e-9), said
    else:
        assert result.missing and name not in result.missing, said
        if scenario.ending == "heals":
            # Only a node that came back after the others had finished can find nobody.
            assert name in _hit_by(scenario, "crash"), said
            assert any(other.status != "unreachable" for other in results.values()), said
        elif scenario.ending == "lasts" and scenario.faults[-1].kind != "partition":
            is_spare = (
                len(scenario.topology.links) == math.comb(len(scenario.topology.names), 2) > 1
            )
            if scenario.faults[-1].kind == "cut" and is_spare:
                assert name in _hit_by(scenario, "crash"), said


def _problem_without(scenario, missing):
    """The data of the other nodes, and which columns of A it has."""
    by_rows = scenario.partition == "rows"
    parts = even_spans(ROWS if by_rows else COLUMNS, len(scenario.topology.names))
    kept = [
        index
        for name, part in zip(scenario.topology.names, parts, strict=True)
        if name not in missing
        for index in range(*part)
    ]
    if by_rows:
        return scenario.matrix[kept], scenario.measurements[kept], list(range(COLUMNS))
    return scenario.matrix[:, kept], scenario.measurements, kept


def _check_answers(scenario, answers):
    checked = set()
    for result in answers.values():
        x = result.x
        if scenario.partition == "columns":
            alike = [other for other in answers.values() if other.objective == result.objective]
            if len(alike) < result.nodes:
                continue  # some block is lost, or belongs to a second run
            x, _ = join_blocks([[r.first_column, r.x, None] for r in alike], COLUMNS)
        if (key := (x.tobytes(), *result.missing)) not in checked:
            checked.add(key)
            matrix, measurements, columns = _problem_without(scenario, result.missing)
            _check_answer(scenario.job, matrix, measurements, x[columns], result)


def _check_answer(job, matrix, b, x, result):
    r = b - matrix @ x
    scale = np.linalg.norm(b)
    assert result.residual == pytest.approx(np.linalg.norm(r), abs=1e-7 * scale), "wrong residual"
    slack = 2 * job.tolerance if result.status == "optimal" else 200 * job.tolerance
    if job.problem == "ksparse":
        assert result.status == "stationary" and np.count_nonzero(x) <= job.sparsity
        assert np.linalg.norm(matrix[:, x != 0].T @ r) <= slack * scale, "not stationary"
        return
    l1_norm = np.abs(x).sum()
    if job.problem == "bp":
        costs, both_signs = np.ones(2 * len(x)), np.hstack([matrix, -matrix])
        oracle = linprog(costs, A_eq=both_signs, b_eq=b, method="highs")
        assert oracle.success, "an answer to equations that have none"
        assert np.linalg.norm(r) <= slack * scale, "not feasible"
        assert abs(l1_norm - oracle.fun) <= 5 * slack * oracle.fun, "not the least l1 norm"
        return
    if job.problem == "lasso":
        best = _lasso_optimum(matrix, b, job.lambda_)
        assert r @ r / 2 + job.lambda_ * l1_norm <= best * (1 + slack), "not the lasso's optimum"
        return
    assert np.linalg.norm(r) <= job.sigma + slack * scale, "not feasible"
    # If x is the lasso's optimum at the multiplier that its residual implies, it solves bpdn.
    penalty = np.abs(matrix.T @ r).max()
    best = _lasso_optimum(matrix, b, penalty)
    assert r @ r / 2 + penalty * l1_norm <= best * (1 + 1e-4), "not the least l1 norm"
    assert np.linalg.norm(r) >= job.sigma * (1 - 1e-3) or not x.any(), "slack in the constraint"


def _lasso_optimum(matrix, b, penalty):
    from sklearn.linear_model import lars_path

    x = lars_path(matrix, b, alpha_min=penalty / len(b), method="lasso")[2][:, -1]
    return np.sum((matrix @ x - b) ** 2) / 2 + penalty * np.abs(x).sum()
