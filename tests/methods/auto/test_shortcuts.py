"""What only large problems use (rounding, single precision, sampled rows), made small."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.column_copy import ColumnCopy
from dsrnode.methods.auto.operators.gram_cache import GramCache
from tests.methods.auto.cases import CASES, hard_case
from tests.methods.auto.harness import both_partitions, distance, gaussian, solve, solve_and_prove
from tests.methods.auto.test_problems import check_bp, check_bpdn, least_residual

every_case = pytest.mark.parametrize("case", CASES)


@pytest.fixture
def shortcuts(monkeypatch):
    monkeypatch.setattr(tuning, "ROUNDED_SET", 0)
    monkeypatch.setattr(tuning, "SINGLE_COPY_ENTRIES", (0, 1 << 22))
    monkeypatch.setattr(tuning, "SAMPLED_ENTRIES", 0)
    monkeypatch.setattr(tuning, "LONG_PRODUCT", 0)


@both_partitions
@every_case
def test_hard_problems_are_still_solved_and_proved(shortcuts, case, partition):
    A, b = hard_case(case, seed=6)
    check_bp(A, b, partition, 2)
    check_bpdn(A, b, 0.05, partition, 2)
    solve_and_prove(A, b, partition, 2, problem="lasso", lambda_=0.01 * np.abs(A.T @ b).max())
    answer = solve(A, b, partition, 2, problem="ksparse", sparsity=4)
    assert answer.status == "stationary"
    best = least_residual(A[:, answer.x != 0], b)
    assert np.linalg.norm(A @ answer.x - b) == pytest.approx(best, abs=1e-6 * np.linalg.norm(b))


@both_partitions
@pytest.mark.parametrize("scale", [1e-45, 1e-12, 1, 1e12, 1e45])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_answer_and_the_effort_do_not_depend_on_the_scale(shortcuts, partition, scale, dtype):
    A, b, x = gaussian(200, 400, 12, dtype=dtype)
    answer = solve_and_prove(scale * A, b, partition)
    assert distance(scale * answer.x, x) < 1e-8
    assert answer.details["passes"] <= 9


@pytest.mark.parametrize("fraction", [0.3, 0.1, 0.03])
def test_a_rounded_gram_matrix_costs_the_lasso_no_pass(monkeypatch, fraction):
    A, b, _ = gaussian(300, 600, 12)
    job = {"problem": "lasso", "lambda_": fraction * np.abs(A.T @ b).max(), "tolerance": 1e-8}
    exact = solve_and_prove(A, b, "rows", **job)
    monkeypatch.setattr(tuning, "ROUNDED_SET", 0)
    rounded = solve_and_prove(A, b, "rows", **job)
    assert rounded.details["passes"] == exact.details["passes"]


@pytest.mark.parametrize("rounded_from", [0, 42])  # the set grows past 42 columns, and ends at 40
@pytest.mark.parametrize("nodes", [3, 200])
def test_a_rounded_gram_matrix_is_sent_once_however_many_nodes(monkeypatch, nodes, rounded_from):
    monkeypatch.setattr(tuning, "ROUNDED_SET", rounded_from)
    extend, known = GramCache.extend, []

    def count_known(operator, kept, *rest):
        known.append(len(kept))
        return extend(operator, kept, *rest)

    monkeypatch.setattr(GramCache, "extend", count_known)
    A, b, x = gaussian(600, 1000, 40)
    assert distance(solve_and_prove(A, b, "rows", nodes).x, x) < 1e-8
    assert known.count(0) == 1


@both_partitions
def test_columns_that_the_first_rows_do_not_see_are_found(shortcuts, partition):
    A, _, x = gaussian(240, 600, 10)
    faint = np.flatnonzero(x)[:3]
    x[faint] *= 1e-3
    for first in range(0, 240, 80):
        A[first : first + 60, faint] = 0
    answer = solve_and_prove(A, A @ x, partition)
    assert distance(answer.x, x) < 1e-8


@both_partitions
def test_a_support_that_lies_at_one_node_takes_a_few_passes(partition):
    A, _, _ = gaussian(400, 800, 0)
    x = np.zeros(800)
    x[:40] = np.random.default_rng(1).standard_normal(40)
    answer = solve_and_prove(A, A @ x, partition, 8)
    assert distance(answer.x, x) < 1e-8
    assert answer.details["passes"] <= 10


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 2**30), st.integers(0, 9)), max_size=8))
def test_the_copy_and_its_single_precision_copy_follow_any_changes_of_the_set(changes):
    A = np.random.default_rng(0).standard_normal((33000, 40), dtype=np.float32)
    copy, members = ColumnCopy(DenseBlock(A), 40), np.zeros(0, int)
    for seed, count in changes:
        rng = np.random.default_rng(seed)
        kept = rng.random(len(members)) < rng.choice([0.5, 1])
        new = rng.permutation(np.setdiff1d(np.arange(40), members))[:count]
        members = np.append(members[kept], new)
        assert np.array_equal(copy.change(kept, new).dense(), A[:, members])
        if len(members) and seed % 2:
            assert np.array_equal(copy.in_single_precision().entries, A[:, members])
