"""Masks change no answer, for any model and at any scale.

DSRNODE_EXAMPLES=2000 makes the search longer.
"""

import dataclasses
import os
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from scipy import sparse

import dsrnode
from tests.methods.auto import test_properties as oracles
from tests.methods.auto.drawn import recipes
from tests.methods.auto.harness import assert_proved, distance, gaussian


@settings(
    max_examples=int(os.environ.get("DSRNODE_EXAMPLES", 30)),
    suppress_health_check=list(HealthCheck),
)
@given(recipes)
def test_any_model_of_any_data_passes_the_oracles(recipe):
    pose = oracles.pose

    def masked(recipe):
        A, b, job = pose(recipe)
        return A, b, job | {"masked": True}

    topology = "path:3" if recipe.seed % 2 else "star:4"
    # That oracle knows consecutive folds only. The next test has spread ones.
    with mock.patch.multiple(oracles, pose=masked, assert_fold_errors=mock.DEFAULT):
        result = oracles.judge(dataclasses.replace(recipe, partition="rows", topology=topology))
    assert result.masked


@pytest.mark.parametrize("columns", [8, 60])
def test_a_cross_validation_is_that_of_spread_folds_without_masks(columns):
    A, b, _ = gaussian(50, columns, 3, noise=0.1)
    job = {"problem": "lasso", "cv": 4, "path": 8, "intercept": True, "seed": 3, "tolerance": 1e-10}
    plain = dsrnode.simulate(A + 1e6, b, folds="spread", **job)
    masked = dsrnode.simulate(A + 1e6, b, masked=True, **job)
    assert masked.status == "optimal" and masked.job["folds"] == "spread"
    np.testing.assert_allclose(masked.details["fold_errors"], plain.details["fold_errors"], 1e-6)
    assert distance(masked.x, plain.x) < 1e-6


@pytest.mark.parametrize(("of_a", "of_b"), [(1e-45, 1e45), (1e45, 1e-45), (1e45, 1e45), (1e-45, 1)])
def test_the_proof_holds_at_the_limits_of_scale(of_a, of_b):
    A, b, x = gaussian(60, 600, 4)
    result = dsrnode.simulate(of_a * A, of_b * b, masked=True, tolerance=1e-10)
    assert_proved(result, of_a * A, of_b * b, tolerance=1e-10)
    assert distance(result.x * of_a / of_b, x) < 1e-9


def test_sites_and_columns_may_differ_by_many_orders():
    A, b, _ = gaussian(40, 10, 3, noise=0.1)
    by_site, by_column = np.repeat([1e-25, 1, 1e-9, 1], 10), np.logspace(-40, 40, 10)
    job = {"problem": "lasso", "alpha": 0.01, "standardize": True, "tolerance": 1e-11}
    plain, masked = (
        dsrnode.simulate(by_site[:, None] * A * by_column, by_site * b, masked=each, **job)
        for each in (False, True)
    )
    assert masked.status == "optimal" and masked.nonzeros
    np.testing.assert_allclose(masked.x, plain.x, rtol=1e-8)


def test_a_sparse_matrix_with_a_large_support_is_solved_without_its_pattern():
    A = sparse.random_array((900, 500), density=0.02, rng=0)
    b = np.random.default_rng(0).standard_normal(900)
    result = dsrnode.simulate(A, b, problem="lasso", lambda_=0.1, masked=True)
    assert_proved(result, A.toarray(), b, "lasso", lambda_=0.1)
    assert result.nonzeros > 400


def test_basis_pursuit_takes_few_more_rounds():
    A, b, _ = gaussian(500, 1000, 40)
    plain, masked = (
        dsrnode.simulate(A, b, topology="ring:9", masked=each) for each in (False, True)
    )
    assert_proved(masked, A, b)
    assert masked.rounds <= plain.rounds + 3
