"""Problems that do not depend on each other share their rounds."""

import numpy as np
import pytest

import dsrnode
from dsrnode.methods.auto import tuning
from tests.methods.auto.harness import both_partitions, gaussian


@both_partitions
@pytest.mark.parametrize("job", [{}, {"problem": "lasso", "lambda_": 0.01}])
def test_right_hand_sides_take_about_the_rounds_of_the_slowest(partition, job):
    A = gaussian(60, 120, 0)[0]
    sides = np.stack([A @ gaussian(60, 120, 2 + k % 5, seed=k)[2] for k in range(11)], axis=1)
    job = {"partition": partition, "topology": "path:3", **job}
    together = dsrnode.simulate(A, sides, **job)
    alone = [dsrnode.simulate(A, b, **job) for b in sides.T]
    assert together.status == "optimal"
    assert together.x == pytest.approx(np.stack([each.x for each in alone], axis=1), abs=1e-12)
    assert together.rounds <= max(each.rounds for each in alone) + 1


@both_partitions
def test_more_problems_than_lanes_take_turns(monkeypatch, partition):
    A, b, _ = gaussian(40, 20, 4, noise=0.1)
    job = {"problem": "lasso", "cv": 5, "path": 6, "intercept": True, "partition": partition}
    together = dsrnode.simulate(A, b, **job)
    monkeypatch.setattr(tuning, "MOST_LANES", 2)
    in_turns = dsrnode.simulate(A, b, **job)
    assert in_turns.details["fold_errors"] == together.details["fold_errors"]
    assert in_turns.rounds > together.rounds


def test_a_batch_that_is_cut_off_keeps_every_last_iterate():
    A = gaussian(60, 200, 0)[0]
    sides = np.stack([A @ gaussian(60, 200, 25, seed=k)[2] for k in range(3)], axis=1)
    whole = dsrnode.simulate(A, sides)
    cut = dsrnode.simulate(A, sides, timeout=0.6 * whole.seconds["solve"])
    assert (cut.status, cut.x.any(axis=0).tolist()) == ("stopped", [True] * 3)
    assert cut.residual == pytest.approx(np.linalg.norm(A @ cut.x - sides))
