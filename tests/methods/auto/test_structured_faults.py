"""The structured models go on after a fault, and report their last x if they are cut off."""

import numpy as np
import pytest

import dsrnode
from tests.methods.auto.structured import simulate
from tests.methods.auto.test_groups import grouped
from tests.methods.auto.test_joint import shared_support
from tests.methods.auto.test_variation import BPDN, LASSO, blocky

JOINT = {"problem": "lasso", "joint": True, "intercept": True}
CASES = {
    "groups": (*grouped()[:2], {"problem": "bpdn", "sigma": 2.0, "groups": grouped()[2]}),
    "joint": (*shared_support(), JOINT | {"lambda_": 2.0, "partition": "columns"}),
    "joint folds": (*shared_support(), JOINT | {"cv": 2, "path": 4, "lambda_": 5.0}),
    "variation": (*blocky(), BPDN | {"optimize": "bytes"}),
    "variation path": (*blocky(), LASSO | {"path": 4}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_crash_or_a_timeout_half_way(tmp_path, case):
    A, b, job = CASES[case]
    job = job | {"delay": 0.05, "topology": "ring:3"}
    calm = simulate(A, b, **job)
    half_way_s = 0.6 * calm.seconds["solve"]
    faults = tmp_path / "faults.toml"
    faults.write_text(
        f'[[fault]]\nkind = "crash"\nnodes = ["n0"]\nat = {half_way_s}\nduration = 1\n'
    )
    shaken = simulate(A, b, faults=faults, **job)
    assert any("Resumed" in note for note in shaken.notes)
    assert shaken.objective == pytest.approx(calm.objective, rel=3e-6)

    cut_off = dsrnode.simulate(A, b, timeout=half_way_s, **job)
    assert cut_off.status == "stopped" and np.isfinite(cut_off.objective)
    assert len(cut_off.x) == A.shape[1] and cut_off.x.any()
