"""The estimators' fitted attributes, side by side with scikit-learn's."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model

import dsrnode.sklearn
from dsrnode.sklearn import Lasso, LassoCV

RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((30, 5))
Y = X @ np.array([[2, 0], [0, 1], [-3, 0], [0, 0], [0, 2]]) + RANDOM.normal(4, 0.1, (30, 2))
SIMULATED = {"topology": "path:2", "backend": "simulation"}
TARGETS = {"vector": Y[:, 0], "column": Y[:, :1], "two": Y}


def assert_same_attributes(ours, theirs, matrix):
    names = {name for name in dir(theirs) if name.endswith("_") and not name.startswith("_")}
    pairs = {name: (getattr(ours, name), getattr(theirs, name)) for name in names - {"n_iter_"}}
    pairs["predictions"] = ours.predict(matrix), theirs.predict(matrix)
    for name, (our, their) in pairs.items():
        assert type(our) is type(their), name
        if sparse.issparse(their):
            our, their = our.toarray(), their.toarray()
        np.testing.assert_allclose(our, their, atol=1e-3, err_msg=name, strict=True)


@pytest.mark.parametrize(
    "options", [{}, {"fit_intercept": False}, {"sample_weight": 1 + Y[:, 0] ** 2}]
)
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_lasso(dtype, target, options):
    matrix, y, weights = X.astype(dtype), TARGETS[target], options.get("sample_weight")
    shared = {"alpha": 0.1, "tol": 1e-6, "fit_intercept": options.get("fit_intercept", True)}
    ours, theirs = Lasso(**shared, **SIMULATED), linear_model.Lasso(**shared)
    assert_same_attributes(ours.fit(matrix, y, weights), theirs.fit(matrix, y, weights), matrix)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_lasso_cv(dtype, kind):
    matrix, shared = kind(X.astype(dtype)), {"alphas": 3, "cv": 2, "eps": 0.05, "tol": 1e-6}
    ours, theirs = LassoCV(**shared, **SIMULATED), linear_model.LassoCV(**shared)
    assert_same_attributes(ours.fit(matrix, Y[:, 0]), theirs.fit(matrix, Y[:, 0]), matrix)


def test_an_estimator_that_is_not_fitted_has_no_sparse_coef():
    assert not hasattr(Lasso(), "sparse_coef_")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_tolerance_of_zero_goes_on_until_only_rounding_is_left():
    ours = Lasso(0.1, tol=0, **SIMULATED).fit(X, Y[:, 0])
    theirs = linear_model.Lasso(0.1, tol=0).fit(X, Y[:, 0])
    np.testing.assert_allclose(ours.coef_, theirs.coef_, rtol=1e-12)


def test_a_job_that_is_cut_off_raises_even_with_a_gap(monkeypatch):
    def cut_off(*data, **options):
        result = dsrnode.simulate(*data, **options)
        assert result.gap is not None
        return dataclasses.replace(result, status="stopped", reason="Out of time.", details={})

    monkeypatch.setitem(dsrnode.sklearn.base._BACKENDS, "simulation", cut_off)
    with pytest.raises(RuntimeError, match="Out of time"):
        Lasso(0.1, **SIMULATED).fit(X, Y)
