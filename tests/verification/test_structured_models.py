"""The check refuses the answer to another model than the job's group norm or total variation."""

import dataclasses

import numpy as np
import pytest

import dsrnode
from tests.verification.test_broken_solvers import (
    assert_refused,
    break_methods,
    problem,
    without_first_column,
)

LASSO, BPDN = {"problem": "lasso", "lambda_": 2.0}, {"problem": "bpdn", "sigma": 1.0}
GROUPS, TV = {"groups": np.arange(30) // 3}, {"penalty": "tv", "shape": "5x6"}


def solve(job):
    A, b = problem()
    sides = np.column_stack([b, b + A[:, 5]]) if job.get("joint") else b
    return dsrnode.simulate(A, sides, topology="path:2", **job)


@pytest.mark.parametrize(
    ("job", "solved"),
    [
        (LASSO | GROUPS, {"groups": None}),
        (BPDN | GROUPS | {"partition": "columns"}, {"groups": np.arange(30) // 5}),
        (LASSO | GROUPS | {"nonnegative": True}, {"nonnegative": False}),
        (LASSO | {"joint": True}, {"joint": False}),
        (BPDN | {"joint": True}, {"sigma": 1.01}),
        (LASSO | TV, {"shape": "6x5"}),
        (LASSO | TV, {"lambda_": 2.01}),
        (BPDN | TV, {"penalty": "l1", "shape": None}),
        (BPDN | {"basis": "wavelet", "wavelet": "haar"}, {"wavelet": None}),
    ],
)
def test_another_model(monkeypatch, job, solved):
    def change(task):
        return dataclasses.replace(task, job=dataclasses.replace(task.job, **solved))

    break_methods(monkeypatch, before=change)
    assert_refused(solve(job))


@pytest.mark.parametrize("model", [GROUPS, {"joint": True}, TV])
def test_a_dropped_column(monkeypatch, model):
    break_methods(monkeypatch, before=without_first_column)
    assert_refused(solve(LASSO | model))


def test_a_flow_that_keeps_its_bounds_but_is_not_that_of_the_dual_vector(monkeypatch):
    def halve(task, answer):
        return dataclasses.replace(answer, flows=[flow / 2 for flow in answer.flows])

    break_methods(monkeypatch, after=halve)
    assert_refused(solve(LASSO | TV))
