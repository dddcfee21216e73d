"""`--penalty tv` against cvxpy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import dsrnode
from dsrnode.methods.auto.solvers.variation.grid import Grid
from tests.methods.auto.harness import distance
from tests.methods.auto.structured import assert_agrees, best, simulate


def blocky(rows=30, dtype=float):
    """An image of 6 x 8 with two flat patches."""
    rng = np.random.default_rng(0)
    image = np.zeros((6, 8))
    image[1:4, 2:6], image[4:, :3] = 2, -1
    A = rng.standard_normal((rows, image.size))
    A = A + 1j * rng.standard_normal(A.shape) if dtype is complex else A
    return A, A @ image.ravel() + 0.3 * rng.standard_normal(rows)


TV = {"penalty": "tv", "shape": "6x8"}
LASSO, BPDN = TV | {"problem": "lasso", "lambda_": 2.0}, TV | {"problem": "bpdn", "sigma": 2.0}
MODELS = {
    "lasso": LASSO,
    "bpdn under masks": BPDN | {"masked": True},
    "exact fit": BPDN | {"sigma": 0.0},
    "a line": {"penalty": "tv", "problem": "lasso", "lambda_": 2.0},
    "a volume": LASSO | {"shape": "3x2x8"},
    "nonnegative": LASSO | {"nonnegative": True},
    "intercept and weights": BPDN | {"intercept": True, "weights": np.tile([1, 2, 0.5], 16)},
    "elastic net": LASSO | {"l1_ratio": 0.7, "warm_start": np.arange(48.0)},
    "no Gram matrix": BPDN | {"optimize": "bytes"},
    "constant": LASSO | {"lambda_": 1e4, "warm_start": np.arange(48.0)},
}


@pytest.mark.parametrize("model", MODELS)
def test_agrees_with_cvxpy(model):
    assert_agrees(*blocky(), **MODELS[model])


def test_complex_data():
    assert_agrees(*blocky(20, complex), **BPDN)


def test_pixels_that_are_not_measured_follow_their_neighbours():
    A, b = np.eye(48)[::3], np.repeat([5.0, 7.0], 8)
    for job in (LASSO | {"lambda_": 0.1}, BPDN | {"sigma": 0.1, "intercept": True}):
        result = simulate(sparse.csr_array(A), b, **job)
        assert result.objective == pytest.approx(best(A, b, **job)[0], rel=3e-6)


def test_sparse_data_under_masks_takes_an_exact_gram_matrix():
    rng = np.random.default_rng(0)
    A = sparse.random_array((150, 240), density=0.05, rng=rng).tocsr()
    b = A @ np.repeat([0.0, 1, -1, 0], 60) + 0.1 * rng.standard_normal(150)
    job = {"penalty": "tv", "problem": "lasso", "lambda_": 0.5, "masked": True}
    assert assert_agrees(A.toarray(), b, A, **job).rounds < 20


def test_a_constant_image_that_fits_costs_nothing():
    A, b = blocky()
    result = simulate(A, b + 9 * A.sum(axis=1), **BPDN | {"sigma": np.linalg.norm(b)})
    assert result.objective == 0 and np.ptp(result.x) == 0 and result.x[0] > 8


def test_a_huge_level_costs_no_accuracy():
    A, b = blocky()
    result = simulate(A, b + 1e6 * A.sum(axis=1), **LASSO)
    assert result.objective == pytest.approx(best(A, b, **LASSO)[0], rel=3e-6)


def test_each_right_hand_side_is_an_image():
    A, b = blocky()
    result = simulate(A, np.column_stack([b, -b, 0 * b]), **LASSO)
    assert distance(result.x, np.outer(best(A, b, **LASSO)[1], [1, -1, 0])) < 1e-3


def test_a_path_starts_at_the_least_lambda_that_flattens_a_line():
    A, b = blocky()
    job = {"penalty": "tv", "problem": "lasso", "lambda_": 5.0}
    result = simulate(A, b, path=4, **job)
    assert np.ptp(result.x[:, 0]) == 0
    assert np.ptp(best(A, b, **job | {"lambda_": 0.98 * result.details["lambdas"][0]})[1]) > 1e-3
    assert result.objective == pytest.approx(best(A, b, **job)[0], rel=3e-6)


def test_cross_validation_reports_the_errors_on_held_out_rows():
    A, b = blocky(40)
    result = simulate(A, b, cv=2, path=3, **LASSO)
    _, x = best(A[20:], b[20:], **LASSO | {"lambda_": 1.0})
    held_out = np.mean((A[:20] @ x - b[:20]) ** 2)
    assert result.details["fold_errors"][0][-1] == pytest.approx(held_out, rel=1e-3)


def test_a_sigma_that_no_image_meets_is_not_called_optimal():
    result = dsrnode.simulate(*blocky(100), **BPDN | {"sigma": 0.5})
    assert result.status == "stopped" and "larger --sigma" in result.reason


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"partition": "columns"}, "needs rows split"),
        ({"shape": "7x7"}, "49 entries, but A has 48"),
        ({"basis": "dct"}, "what the penalty acts on"),
        ({"standardize": True}, "different units"),
        ({"weights": np.arange(48)}, "above 0"),
        ({"lambda_": 0}, "above 0"),
    ],
)
def test_refusals(options, said):
    with pytest.raises(dsrnode.InputError, match=said):
        dsrnode.simulate(*blocky(), **LASSO | options)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=4))
def test_the_differences_their_transpose_and_the_least_flow_agree(shape):
    grid, rng = Grid(tuple(shape)), np.random.default_rng(0)
    image, other = rng.standard_normal((2, grid.size))
    field = grid.differences(other)
    squares = sum(np.sum(np.diff(other.reshape(shape), axis=at) ** 2) for at in range(len(shape)))
    assert np.sum(field**2) == pytest.approx(squares)
    assert np.vdot(grid.differences(image), field) == pytest.approx(image @ grid.transposed(field))
    assert grid.transposed(grid.least_flow(image)) == pytest.approx(image - image.mean())
