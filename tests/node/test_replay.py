"""`simulate` with `track`: the columns of b are frames."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import dsrnode
from dsrnode.methods.auto.tracking import solver
from tests.node.tracked import LAMBDA, drifting, fresh

A, B = drifting(frames=4)
LASSO = {"problem": "lasso", "lambda_": LAMBDA}


def assert_fresh(result, A, B, lambda_=LAMBDA):
    assert result.status == "optimal" and result.gap <= 1e-6
    expected = np.array([fresh(A, b, lambda_) for b in B.T]).T
    np.testing.assert_allclose(result.x, expected, atol=1e-5)


def test_a_noisy_lasso_on_nine_nodes_takes_at_most_three_rounds_a_frame():
    A, B = drifting(513, 1000, nonzeros=40, frames=15)
    result = dsrnode.simulate(A, B, topology="ring:9", problem="lasso", lambda_=0.03, track=True)
    assert result.rounds <= 3 * 15
    assert_fresh(result, A, B, 0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"problem": "bpdn", "sigma": 0.1},
        {"problem": "lasso", "alpha": 0.002, "nonnegative": True},
        LASSO | {"l1_ratio": 0.5, "weights": np.arange(60) % 3, "warm_start": np.ones(60)},
        LASSO | {"intercept": True, "standardize": True},
        LASSO | {"basis": "dct"},
        LASSO | {"groups": np.arange(60) // 3},
        LASSO | {"penalty": "tv", "shape": "6x10", "tolerance": 1e-3},
        LASSO | {"loss": "huber", "delta": 0.1},
        LASSO | {"masked": True},
    ],
    ids=lambda options: "-".join(options),
)
def test_each_frame_of_any_model_is_what_a_job_on_its_rows_alone_gives(options):
    gapped = B[:, :3].copy()
    gapped[[2, 30], 1] = gapped[[2, 30], 1] if options.get("masked") else np.nan
    result = dsrnode.simulate(A, gapped, topology="ring:3", track=True, **options)
    assert result.status == "optimal"
    for frame, b in enumerate(gapped.T):
        used = ~np.isnan(b)
        alone = dsrnode.simulate(A[used], b[used], topology="path:1", **options | {"masked": False})
        assert result.details["objectives"][frame] == pytest.approx(
            alone.objective, rel=3 * result.job["tolerance"]
        )


@pytest.mark.parametrize("kind", [scipy.sparse.csc_array, aslinearoperator])
def test_a_window_and_missing_readings_work_on_any_kind_of_matrix(kind):
    gapped = B.copy()
    gapped[5, 1] = np.nan
    result = dsrnode.simulate(kind(A), gapped, topology="path:2", track=True, window=2, **LASSO)
    assert result.details["frame_rows"] == [36, 71, 71, 72]
    for frame in (1, 2, 3):
        expected = fresh(np.vstack([A, A]), gapped[:, frame - 1 : frame + 1].T.ravel())
        np.testing.assert_allclose(result.x[:, frame], expected, atol=1e-5)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(2, 30), st.integers(2, 30), st.booleans(), st.booleans())
def test_the_optimality_conditions_hold_with_complex_data_and_equal_columns(
    seed, rows, columns, is_complex, has_twins
):
    random = np.random.default_rng(seed)
    data = random.standard_normal((2, rows, columns + 3))
    A, B = np.split(data[0] + 1j * data[1] if is_complex else data[0], [columns], axis=1)
    A[:, 0] = A[:, 1] if has_twins else 0
    x = dsrnode.simulate(A, B, topology="path:3", problem="lasso", lambda_=0.5, track=True).x
    correlations = A.conj().T @ (B - A @ x)
    assert np.abs(correlations).max() <= 0.5 * (1 + 1e-4)
    np.testing.assert_allclose(correlations[x != 0], 0.5 * np.sign(x[x != 0]), atol=1e-4)


def test_a_root_with_little_room_swaps_its_columns(monkeypatch):
    for name, value in [("_KEPT_ENTRIES", 200 * 40), ("_FEWEST_KEPT", 1), ("_FETCHED_ENTRIES", 1)]:
        monkeypatch.setattr(solver, name, value)
    A, B = drifting(100, 200, frames=40)
    result = dsrnode.simulate(A, B, topology="path:2", track=True, **LASSO)
    assert_fresh(result, A, B)
    assert np.median(result.details["frame_rounds"]) <= 3


def test_the_check_catches_a_wrong_x_and_the_frame_is_solved_again(monkeypatch):
    right = solver.FrameSolution
    monkeypatch.setattr(solver.FrameSolver, "_advance", lambda *_: right(np.arange(1), np.ones(1)))
    assert_fresh(dsrnode.simulate(A, B, track=True, **LASSO), A, B)


def test_the_observer_measures_each_frame_against_its_own_truth():
    truth = np.array([fresh(A, b) for b in B.T]).T
    result = dsrnode.simulate(A, B, track=True, truth=truth, **LASSO)
    assert [row["error"] < 1e-5 for row in result.trace] == [True] * 4 and result.error < 1e-5


def test_under_masks_a_frame_with_a_missing_reading_has_no_x():
    gapped = B.copy()
    gapped[0, 2] = np.nan
    result = dsrnode.simulate(A, gapped, track=True, masked=True, **LASSO)
    assert result.details["statuses"] == ["optimal", "optimal", "skipped", "optimal"]
    assert np.isnan(result.x[:, 2]).all() and "n0 lacked a reading" in "".join(result.notes)
    np.testing.assert_allclose(result.x[:, 3], fresh(A, B[:, 3]), atol=1e-5)


def test_it_resumes_after_a_crash_and_keeps_its_frames_at_a_time_limit(tmp_path):
    A, B = drifting(frames=30)
    plan = tmp_path / "faults.toml"
    plan.write_text('[[fault]]\nkind = "crash"\nnodes = ["n1"]\nat = 0.15\nduration = 1\n')
    result = dsrnode.simulate(A, B, track=True, faults=plan, **LASSO)
    assert_fresh(result, A, B)
    assert "Resumed" in result.notes[0]
    cut = dsrnode.simulate(A, B, track=True, timeout=0.15, **LASSO)
    done = cut.details["solved"]
    assert cut.status == "stopped" and 0 < done < 30 and np.isnan(cut.x[:, done:]).all()
    np.testing.assert_allclose(cut.x[:, :done], result.x[:, :done], atol=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"track": True, "partition": "columns"}, "needs rows split"),
        ({"track": True, "path": 5}, "one x"),
        ({"track": True, "masked": True, "window": 2}, "cannot protect"),
        ({"track": True, "weights": np.ones(3)}, "has 3 entries"),
        ({"track": True, "warm_start": np.ones((60, 4))}, "has the shape"),
        ({"deadline": 1}, "about frames"),
    ],
)
def test_what_cannot_be_tracked_is_refused_by_cause(options, cause):
    with pytest.raises(dsrnode.InputError, match=cause):
        dsrnode.simulate(A, B, **LASSO, **options)
