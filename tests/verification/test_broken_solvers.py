"""Solvers that are broken on purpose. Each reaches a tiny gap, for the wrong problem."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import dsrnode
from dsrnode.data.matrices.blocks import DenseBlock, OperatorBlock
from dsrnode.methods.registry import Method
from dsrnode.problems.job import Job
from tests.support.inject import outcomes_of

both_partitions = pytest.mark.parametrize("partition", ["rows", "columns"])
JOBS = [
    {"problem": "bp"},
    {"problem": "bpdn", "sigma": 0.5},
    {"problem": "lasso", "lambda_": 0.5},
    {"problem": "lasso", "alpha": 0.02, "intercept": True, "standardize": True, "l1_ratio": 0.5},
    {"problem": "lasso", "path": 5},
    {"problem": "lasso", "path": 5, "cv": 3},
]


def problem():
    A = np.random.default_rng(0).standard_normal((20, 30))
    return A, 3 * A[:, 0] - 2 * A[:, 17]


def break_methods(monkeypatch, before=lambda task: task, after=lambda task, answer: answer):
    load = Method.load

    def broken(method):
        async def run(task):
            answer = await load(method)(before(task))
            assert answer.status in ("optimal", "stationary"), "the solver itself must be content"
            return after(task, answer)

        return run

    monkeypatch.setattr(Method, "load", broken)


def with_matrix(task, change):
    entries = change(task.share.matrix.dense().copy())
    return dataclasses.replace(
        task, share=dataclasses.replace(task.share, matrix=DenseBlock(entries))
    )


def without_first_column(task):
    def drop(entries):
        entries[:, 0] *= task.first_column != 0
        return entries

    return with_matrix(task, drop)


def assert_refused(result, words=""):
    assert result.status == "stopped"
    assert "The final check refused" in result.reason
    assert words in result.reason


@both_partitions
@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_a_dropped_column(monkeypatch, partition, job, storage):
    A, b = problem()
    break_methods(monkeypatch, before=without_first_column)
    result = dsrnode.simulate(storage(A), b, partition=partition, **job)
    assert_refused(result, "the gap is")
    assert result.gap > 1e-3


@both_partitions
@pytest.mark.parametrize("job", [*JOBS, {"problem": "ksparse", "sparsity": 2}])
def test_a_wrong_scale(monkeypatch, partition, job):
    break_methods(monkeypatch, before=lambda task: with_matrix(task, lambda A: 1.02 * A))
    assert_refused(dsrnode.simulate(*problem(), partition=partition, **job))


@both_partitions
def test_a_stale_step(monkeypatch, partition):
    def repeat_a_step(task, answer):
        answer.x[:, 3], answer.dual[:, 3] = answer.x[:, 2], answer.dual[:, 2]
        return answer

    break_methods(monkeypatch, after=repeat_a_step)
    result = dsrnode.simulate(*problem(), partition=partition, problem="lasso", path=6)
    assert_refused(result, "at step 4 the gap is")
    assert [gap > 1e-6 for gap in result.details["gaps"]] == [step == 3 for step in range(6)]


@both_partitions
def test_right_hand_sides_in_the_wrong_order(monkeypatch, partition):
    def swap(task, answer):
        return dataclasses.replace(answer, x=answer.x[:, ::-1], dual=answer.dual[:, ::-1])

    A, b = problem()
    break_methods(monkeypatch, after=swap)
    result = dsrnode.simulate(A, np.c_[b, A[:, 5]], partition=partition)
    assert_refused(result, "for right-hand side 1 the residual is")


@both_partitions
@pytest.mark.parametrize(
    "forgotten",
    [
        {"nonnegative": True},
        {"weights": np.linspace(1, 3, 30)},
        {"l1_ratio": 0.5},
        {"standardize": True},
        {"intercept": True},
    ],
    ids=lambda option: next(iter(option)),
)
def test_an_option_that_is_forgotten(monkeypatch, partition, forgotten):
    plain = Job(problem="lasso", lambda_=0.5)
    A, b = problem()
    break_methods(monkeypatch, before=lambda task: dataclasses.replace(task, job=plain))
    job = {"problem": "lasso", "lambda_": 0.5, **forgotten}
    assert_refused(dsrnode.simulate(A, b + 1, partition=partition, **job))


@both_partitions
def test_a_wrong_intercept(monkeypatch, partition):
    def shift(task, answer):
        return dataclasses.replace(answer, intercept=answer.intercept + 0.01)

    break_methods(monkeypatch, after=shift)
    job = {"problem": "lasso", "lambda_": 0.5, "intercept": True}
    assert_refused(dsrnode.simulate(*problem(), partition=partition, **job))


def test_another_x_at_one_node(monkeypatch):
    def nudge(task, answer):
        return dataclasses.replace(answer, x=answer.x * (1 + 1e-12 * (task.network.name == "n1")))

    break_methods(monkeypatch, after=nudge)
    assert_refused(dsrnode.simulate(*problem()), "different x")


@pytest.mark.parametrize(
    ("method", "partition"), [("dadmm", "rows"), ("dqa", "columns"), ("smbbp", "columns")]
)
def test_the_methods_of_the_papers_are_checked_too(monkeypatch, method, partition):
    break_methods(monkeypatch, before=lambda task: with_matrix(task, lambda A: 1.02 * A))
    job = {"method": method, "tolerance": 1e-3, "topology": "path:2"}
    assert_refused(dsrnode.simulate(*problem(), partition=partition, **job), "residual")


@both_partitions
def test_a_false_claim_that_there_is_no_solution(monkeypatch, partition):
    def give_up(task, answer):
        return dataclasses.replace(answer, status="infeasible", statuses=[])

    break_methods(monkeypatch, after=give_up)
    assert_refused(dsrnode.simulate(*problem(), partition=partition), "nothing shows")


def test_an_adjoint_that_slipped_past_the_probes():
    A, b = problem()

    def with_false_adjoints(shares):
        for number, share in enumerate(shares):
            entries = share.matrix.entries
            wrong = entries * np.r_[1.05, np.ones(29)]
            operator = LinearOperator(entries.shape, entries.dot, wrong.T.dot, dtype=float)
            shares[number] = dataclasses.replace(share, matrix=OperatorBlock(operator))

    job = Job(problem="lasso", lambda_=0.5)
    for result in outcomes_of(A, b, "path:2", job, edit=with_false_adjoints).values():
        assert result.status == "stopped"


@both_partitions
def test_the_job_goes_on_if_only_its_first_answer_was_wrong(monkeypatch, partition):
    def once(task):
        return without_first_column(task) if task.job.tolerance == 1e-6 else task

    job = {"problem": "lasso", "lambda_": 0.5, "partition": partition}
    right = dsrnode.simulate(*problem(), **job)
    break_methods(monkeypatch, before=once)
    result = dsrnode.simulate(*problem(), **job)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(right.objective, rel=1e-6)
