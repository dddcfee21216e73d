import numpy as np
import pytest
from scipy.optimize import minimize

from dsrnode.data.matrices.blocks import as_block
from dsrnode.methods.papers.consensus import projection
from dsrnode.methods.papers.consensus.projection import Projector
from dsrnode.methods.papers.consensus.whitening import whiten


@pytest.mark.parametrize("seed", range(3))
def test_repeated_projections_reach_the_nearest_feasible_point(seed):
    random = np.random.default_rng(seed)
    matrix, b = random.standard_normal((4, 9)), random.standard_normal(4)
    point = random.standard_normal((2, 9)) - 2
    projector = Projector(whiten(as_block(matrix), b, True), False)
    for _ in range(30):
        found = projector.project(point, 3.0)
    expected = minimize(
        lambda x: np.sum((x - point.ravel()) ** 2),
        np.zeros(18),
        bounds=[(0, None)] * 18,
        constraints={"type": "eq", "fun": lambda x: matrix @ (x[:9] - x[9:]) - b},
        method="SLSQP",
        tol=1e-12,
    ).x
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-5)


@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_working_set_meets_the_optimality_conditions_on_all_columns(is_noisy, monkeypatch):
    monkeypatch.setattr(projection, "_WORKING_SET_ENTRIES", 0)
    random = np.random.default_rng(0)
    matrix, b = random.standard_normal((10, 400)), random.standard_normal(10)
    centre = 0.01 * random.standard_normal(400)
    projector = Projector(whiten(as_block(matrix), b, not is_noisy), is_noisy)
    for _ in range(40):
        x = projector.shrink(centre, 1.0, 2.0)
    assert projector._working_set is not None
    y = projector.dual()
    np.testing.assert_allclose(b - matrix @ x, y if is_noisy else 0, atol=1e-9)
    subgradient = matrix.T @ y - 2.0 * (x - centre)
    assert np.abs(subgradient).max() <= 1 + 1e-9
    np.testing.assert_allclose(subgradient[x != 0], np.sign(x[x != 0]), atol=1e-9)
