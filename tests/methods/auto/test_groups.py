"""`--groups` against cvxpy, with each option that it goes with."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import dsrnode
from dsrnode.problems.penalties.grouping import Grouping
from dsrnode.problems.penalties.groups import GroupNorm
from tests.methods.auto.harness import both_partitions
from tests.methods.auto.structured import assert_agrees, best, simulate


def grouped(rows=40, columns=90, seed=0, dtype=float, correlation=0.0):
    """Groups of uneven sizes, scattered within each third of the columns."""
    rng = np.random.default_rng(seed)
    third = columns // 3
    labels = rng.integers(third // 4, size=columns) + np.arange(columns) // third * third
    A = rng.standard_normal((rows, columns)) + correlation * rng.standard_normal((rows, 1))
    A = A + 1j * rng.standard_normal(A.shape) if dtype is complex else A
    x = np.isin(labels, labels[[0, third, -1]]) * (1 + rng.standard_normal(columns))
    return A, A @ x + 0.3 * rng.standard_normal(rows), labels


WEIGHTS = np.tile([0, 1, 2, 0.5, 1, 1, 3, 1, 1, 1], 9)
MODELS = {
    "plain": {},
    "intercept and standardize": {"intercept": True, "standardize": True},
    "weights": {"weights": WEIGHTS},
    "nonnegative": {"nonnegative": True},
    "elastic net": {"l1_ratio": 0.5, "weights": WEIGHTS},
    "bpdn": {"problem": "bpdn", "lambda_": None, "sigma": 2.0},
    "exact fit": {"problem": "bpdn", "lambda_": None, "sigma": 0.0},
}


@both_partitions
@pytest.mark.parametrize("model", MODELS)
def test_agrees_with_cvxpy(partition, model):
    A, b, labels = grouped()
    job = {"problem": "lasso", "lambda_": 5.0} | MODELS[model]
    assert_agrees(A, b, groups=labels, partition=partition, **job)


@both_partitions
@pytest.mark.parametrize("dtype", [float, complex])
def test_correlated_columns_of_unequal_lengths(partition, dtype):
    A, b, labels = grouped(20, 36, dtype=dtype, correlation=30.0)
    A *= np.geomspace(0.1, 100, 36)[np.arange(36) * 7 % 36]
    assert_agrees(A, b, problem="lasso", lambda_=1.0, groups=labels, partition=partition)


@pytest.mark.parametrize("masked", [False, True])
def test_wide_sparse_data_with_rounded_correlations(masked):
    A, b, labels = grouped(60, 600)
    A *= np.abs(A) > 1
    job = {"problem": "lasso", "lambda_": 15.0, "groups": labels, "masked": masked}
    result = assert_agrees(A, b, sparse.csr_array(A), **job)
    assert 0 < result.nonzeros < 300


@both_partitions
def test_a_path_starts_at_zero_and_takes_groups_whole(partition):
    A, b, labels = grouped(40, 240)
    job = {"problem": "lasso", "groups": labels, "lambda_": 8.0}
    path = simulate(A, b, path=12, partition=partition, **job)
    assert not np.abs(path.x[:, 0]).max() > 1e-9 and path.x[:, 1].any()
    for x in path.x.T:
        assert not set(labels[x == 0]) & set(labels[x != 0])
    assert path.objective == pytest.approx(best(A, b, **job)[0], rel=3e-6)


def test_narrow_cross_validation_of_categories_takes_few_rounds_under_masks():
    rng = np.random.default_rng(1)
    levels = rng.integers(4, size=(120, 3))
    levels[:, 2] = np.where(
        np.arange(120) == 7, 3, levels[:, 2] % 3
    )  # absent from one training set
    A = np.hstack([*(levels[:, [k]] == np.arange(4) for k in range(3)), rng.random((120, 2))])
    b = A @ [1, -1, 0, 2, 0, 0, 0, 0, 1, 0, 0, 1, 3, 0] + rng.standard_normal(120)
    job = {"problem": "lasso", "intercept": True, "standardize": True}
    job |= {"groups": [*"aaaabbbbccccde"], "weights": np.append(np.ones(12), [0, 1])}
    folds = {"cv": 4, "folds": "spread", "path": 8}
    narrow = simulate(A, b, masked=True, **folds, **job)
    assert narrow.rounds < 20
    assert narrow.objective == pytest.approx(best(A, b, lambda_=narrow.details["lambda"], **job)[0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dsrnode.methods.auto.tuning.NARROW_COLUMNS", 0)
        by_paths = simulate(A, b, **folds, **job)
    assert by_paths.rounds > narrow.rounds - 5
    assert narrow.details["mean_errors"] == pytest.approx(by_paths.details["mean_errors"], rel=1e-4)


def test_fourier_samples_of_a_real_signal_whose_mean_is_zero():
    """b then shows nothing of the one row that is longer than the others."""
    rows = np.fft.fft(np.eye(32), norm="ortho")[[0, 1, 2, 3, 5, 8, 11, 13]]
    A = LinearOperator(
        rows.shape, lambda x: rows @ x.real, lambda y: (y.conj() @ rows).real, dtype=complex
    )
    b = rows @ np.repeat([0, 1, 0, 0, 0, -1, 0, 0], 4) + 1e-4
    job = {"problem": "bpdn", "sigma": 0.05, "groups": np.arange(32) // 4}
    result = simulate(A, b, **job)
    stacked = np.vstack([rows.real, rows.imag]), np.concatenate([b.real, b.imag])
    assert result.objective == pytest.approx(best(*stacked, **job)[0], rel=3e-6)
    assert result.iterations < 60


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"groups": np.arange(90) % 5, "partition": "columns"}, "which another node holds"),
        ({"groups": np.arange(91)}, "91 entries, but A has 90 columns.*no heading"),
        ({"groups": ["a", None] * 45}, "label of column 2 is None"),
        ({"groups": np.full(90, np.nan)}, "label of column 1 is nan"),
        ({"groups": np.ones((90, 2))}, "one for each column"),
    ],
)
def test_refusals(options, said):
    A, b, _ = grouped()
    with pytest.raises(dsrnode.InputError, match=said):
        dsrnode.simulate(A, b, problem="lasso", lambda_=1.0, **options)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.floats(0, 6))
def test_the_prox_meets_its_optimality_condition_at_unequal_rates(seed, decades):
    rng = np.random.default_rng(seed)
    labels, point = rng.integers(4, size=12), rng.standard_normal(12)
    rates = 10 ** (decades * rng.uniform(-1, 1, 12))
    x = GroupNorm(Grouping(labels)).prox(point, rates)
    for group in (labels == label for label in set(labels)):
        slope, bound = ((point - x) / rates)[group], np.sqrt(group.sum())
        if x[group].any():
            assert slope == pytest.approx(bound * x[group] / np.linalg.norm(x[group]), abs=1e-8)
        else:
            assert np.linalg.norm(slope) <= bound
