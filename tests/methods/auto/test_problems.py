"""The four problems against HiGHS, scikit-learn and spgl1, and each certificate against numpy."""

import numpy as np
import pytest
import spgl1
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import lars_path

from tests.methods.auto.cases import CASES, hard_case
from tests.methods.auto.harness import (
    assert_proved,
    both_partitions,
    distance,
    gaussian,
    highs,
    solve,
    solve_and_prove,
)

every_case = pytest.mark.parametrize("case", CASES)
quick = settings(derandomize=True, deadline=None, max_examples=25, database=None)
shapes = st.tuples(st.integers(1, 16), st.integers(1, 30))
networks = st.tuples(st.sampled_from(["rows", "columns"]), st.integers(1, 4))


def least_residual(A, b):
    unit = A / np.maximum(np.linalg.norm(A, axis=0), 1e-300)
    return np.linalg.norm(unit @ np.linalg.lstsq(unit, b)[0] - b)


def assert_infeasible(answer, A, b, sigma=0.0):
    assert answer.status == "infeasible"
    assert answer.residual == pytest.approx(least_residual(A, b), rel=1e-6)
    assert (np.abs(A.T @ answer.dual) <= 2e-10 * np.linalg.norm(A, axis=0)).all()
    assert b @ answer.dual > sigma * np.linalg.norm(answer.dual)


def check_bp(A, b, *network):
    answer, best = solve(A, b, *network), highs(A, b)
    if best is None:
        assert_infeasible(answer, A, b)
    else:
        assert_proved(answer, A, b)
        assert answer.objective == pytest.approx(best, rel=3e-6)


def check_bpdn(A, b, share, *network):
    sigma = share * np.linalg.norm(b)
    answer = solve(A, b, *network, problem="bpdn", sigma=sigma)
    if least_residual(A, b) > sigma:
        assert_infeasible(answer, A, b, sigma)
    else:
        assert_proved(answer, A, b, "bpdn", sigma=sigma)


@both_partitions
@every_case
def test_bp_agrees_with_highs(case, partition):
    check_bp(*hard_case(case, seed=1), partition, 2)


@both_partitions
@every_case
def test_lasso_is_proved(case, partition):
    A, b = hard_case(case, seed=2)
    solve_and_prove(A, b, partition, 2, problem="lasso", lambda_=0.01 * np.abs(A.T @ b).max())


@both_partitions
@every_case
def test_bpdn_is_proved(case, partition):
    check_bpdn(*hard_case(case, seed=3), 0.05, partition, 2)


@quick
@given(st.sampled_from(list(CASES)), st.integers(0, 999), shapes, networks)
def test_bp_of_any_shape_on_any_number_of_nodes(case, seed, shape, network):
    check_bp(*hard_case(case, seed, *shape), *network)


@quick
@given(st.sampled_from(list(CASES)), st.integers(0, 999), shapes, networks, st.floats(1e-4, 1.2))
def test_bpdn_of_any_shape_on_any_number_of_nodes(case, seed, shape, network, share):
    check_bpdn(*hard_case(case, seed, *shape), share, *network)


@quick
@given(st.integers(0, 999), shapes, networks, st.floats(1e-3, 2))
def test_lasso_agrees_with_scikit_learn(seed, shape, network, share):
    A, b, _ = gaussian(*shape, 1, seed, noise=0.3)
    weight = share * np.abs(A.T @ b).max()
    answer = solve_and_prove(A, b, *network, problem="lasso", lambda_=weight, tolerance=1e-11)
    expected = lars_path(A, b, alpha_min=weight / len(A), method="lasso")[2][:, -1]
    assert np.linalg.norm(answer.x - expected) <= 1e-5 * (1 + np.linalg.norm(expected))


@both_partitions
@pytest.mark.parametrize("dtype", [float, complex])
def test_bpdn_agrees_with_spgl1(partition, dtype):
    A, b, _ = gaussian(40, 100, 6, noise=0.02, dtype=dtype)
    answer = solve_and_prove(A, b, partition, problem="bpdn", sigma=0.15)
    expected = spgl1.spgl1(A, b, sigma=0.15, opt_tol=1e-9, iscomplex=dtype is complex)[0]
    assert distance(answer.x, expected) < 1e-3
    assert answer.objective == pytest.approx(np.abs(expected).sum(), rel=1e-5)


@both_partitions
@pytest.mark.parametrize("case", ["easy", "tall_and_spread", "inconsistent", "duplicate_columns"])
def test_lambda_zero_is_least_squares(case, partition):
    A, b = hard_case(case, seed=4)
    answer = solve_and_prove(A, b, partition, problem="lasso", lambda_=0.0)
    assert answer.residual == pytest.approx(least_residual(A, b), abs=1e-10 * np.linalg.norm(b))


@both_partitions
@pytest.mark.parametrize("optimize", ["time", "bytes"])
def test_the_first_papers_problem_takes_a_few_passes(partition, optimize):
    A, b, x = gaussian(513, 1000, 40)
    answer = solve_and_prove(A, b, partition, 9, optimize=optimize)
    assert distance(answer.x, x) < 1e-8
    assert np.count_nonzero(answer.x) == 40
    assert answer.details["passes"] <= 9


@both_partitions
def test_rounded_measurements_keep_the_answer_sparse(partition):
    A, b, x = gaussian(100, 300, 8)
    answer = solve_and_prove(A, b.astype(np.float32).astype(float), partition)
    assert distance(answer.x, x) < 1e-6
    assert np.count_nonzero(answer.x) == 8


@both_partitions
@pytest.mark.parametrize(
    "options", [{}, {"problem": "lasso", "lambda_": 0.01}, {"problem": "bpdn", "sigma": 0.1}]
)
def test_limits_end_a_job_without_a_claim(partition, options):
    A, b = hard_case("dense_answer", 0, rows=12, columns=30)
    answer = solve(A, b, partition, 2, tolerance=1e-18, **options)
    assert (answer.status, "rounding" in answer.reason) == ("stopped", True)
    assert answer.gap < 1e-11
    answer = solve(A, b, partition, 2, tolerance=1e-18, max_iterations=2, **options)
    assert (answer.status, answer.iterations) == ("stopped", 2)


@both_partitions
@pytest.mark.parametrize("optimize", ["time", "bytes"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_ksparse_recovers_the_signal(partition, optimize, dtype):
    A, b, x = gaussian(60, 200, 10, dtype=dtype)
    answer = solve(A, b, partition, problem="ksparse", sparsity=10, optimize=optimize)
    assert answer.status == "stationary"
    assert distance(answer.x, x) < 1e-6


@both_partitions
@every_case
def test_ksparse_is_the_best_fit_on_its_support(case, partition):
    A, b = hard_case(case, seed=5)
    answer = solve(A, b, partition, 2, problem="ksparse", sparsity=4)
    assert (answer.status, answer.gap) == ("stationary", None)
    assert np.count_nonzero(answer.x) <= 4
    best = least_residual(A[:, answer.x != 0], b)
    assert np.linalg.norm(A @ answer.x - b) == pytest.approx(best, abs=1e-6 * np.linalg.norm(b))


@both_partitions
@pytest.mark.parametrize("sparsity", [0, 99])
def test_ksparse_with_no_entries_or_all(partition, sparsity):
    A, b = hard_case("inconsistent", 0)
    answer = solve(A, b, partition, problem="ksparse", sparsity=sparsity)
    assert distance(answer.x, np.linalg.lstsq(A, b)[0] * bool(sparsity)) < 1e-6


@both_partitions
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("a_scale", "b_scale"), [(1, 1e-170), (1, 1e170), (1e-170, 1)])
def test_numbers_whose_squares_are_out_of_range_get_no_claim(partition, a_scale, b_scale):
    A, b = hard_case("easy", 0)
    answer = solve(a_scale * A, b_scale * b, partition)
    assert (answer.status, "rescale" in answer.reason) == ("stopped", True)
