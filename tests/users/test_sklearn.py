"""The estimators, against scikit-learn's checks and scikit-learn's own estimators."""

import importlib
import sys

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from dsrnode import InputError
from dsrnode.sklearn import Lasso, LassoCV, LogisticLasso, LogisticLassoCV

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

X, Y = (array[:60] for array in load_diabetes(return_X_y=True))
X = np.where(X > -0.02, X, 0)  # zeros to leave out, and means to subtract
EXACT = {"tol": 1e-14, "max_iter": 1_000_000}
SIMULATED = {"topology": "path:2", "backend": "simulation"}
dense_and_sparse = pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])


def assert_same_model(ours, theirs):
    assert np.shape(ours.coef_) == np.shape(theirs.coef_)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, rtol=1e-6)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), rtol=1e-6, atol=1e-6)


@parametrize_with_checks(
    # The checks are about the interface and fit a hundred times, so LassoCV gets the least work.
    [
        Lasso(**SIMULATED),
        LassoCV(alphas=2, eps=0.1, cv=2, topology="path:1", backend="simulation"),
        LogisticLasso(tol=1e-10, topology="path:1", backend="simulation"),
        LogisticLassoCV(alphas=2, eps=0.1, cv=2, topology="path:1", backend="simulation"),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_defaults_fit_on_four_nodes_with_real_sockets():
    ours, theirs = Lasso().fit(X, Y), linear_model.Lasso(**EXACT).fit(X, Y)
    assert_same_model(ours, theirs)
    assert (ours.result_.status, ours.result_.nodes, ours.result_.ticks) == ("optimal", 4, None)


@dense_and_sparse
def test_the_logistic_lasso_agrees(kind):
    labels, weights = np.where(Y > 140, "high", "low"), np.arange(60) % 4
    Z = X / X.std(axis=0)  # on which saga converges
    ours = LogisticLasso(0.03, tol=1e-10, **SIMULATED).fit(kind(Z), labels, weights)
    theirs = linear_model.LogisticRegression(
        C=1 / (0.03 * weights.sum()), l1_ratio=1, solver="saga", tol=1e-10, max_iter=10**5
    )
    theirs.fit(Z.repeat(weights, axis=0), labels.repeat(weights))
    np.testing.assert_allclose(ours.predict_proba(Z), theirs.predict_proba(Z), atol=1e-6)
    assert (ours.predict(Z) == theirs.predict(Z)).all() and ours.coef_.shape == theirs.coef_.shape


def test_the_logistic_lasso_chooses_the_alpha_of_least_deviance():
    chosen = LogisticLassoCV(alphas=8, eps=0.03, cv=3, **SIMULATED).fit(X, Y > 140)
    assert chosen.alpha_ == chosen.alphas_[chosen.deviance_path_.mean(axis=1).argmin()]
    assert chosen.alphas_[-1] == pytest.approx(0.03 * chosen.alphas_[0])
    again = LogisticLasso(chosen.alpha_, **SIMULATED).fit(X, Y > 140)
    np.testing.assert_allclose(chosen.coef_, again.coef_, atol=1e-3)


def test_a_process_for_each_node():
    ours = Lasso(0.1, tol=1e-12, topology="path:2", backend="processes").fit(X, Y)
    assert_same_model(ours, linear_model.Lasso(0.1, **EXACT).fit(X, Y))


@dense_and_sparse
@pytest.mark.parametrize("weights", [None, np.arange(60) % 4], ids=["plain", "weighted"])
@pytest.mark.parametrize(
    ("partition", "options"),
    [("rows", {}), ("columns", {"positive": True}), ("rows", {"fit_intercept": False})],
)
def test_lasso_agrees(kind, partition, weights, options):
    ours = Lasso(0.05, tol=1e-12, partition=partition, **options, **SIMULATED)
    theirs = linear_model.Lasso(0.05, **options, **EXACT)
    assert_same_model(ours.fit(kind(X), Y, weights), theirs.fit(X, Y, weights))


@pytest.mark.parametrize("targets", [1, 2])
@pytest.mark.parametrize("weights", [None, np.arange(60) % 4], ids=["plain", "weighted"])
def test_several_targets(targets, weights):
    y = np.column_stack([Y, Y[::-1]])[:, :targets]
    ours = Lasso(0.1, tol=1e-12, **SIMULATED).fit(X, y, weights)
    theirs = linear_model.Lasso(0.1, **EXACT).fit(X, y, weights)
    assert_same_model(ours, theirs)
    assert np.shape(ours.dual_gap_) == np.shape(theirs.dual_gap_)


@pytest.mark.parametrize(
    ("kind", "partition", "options"),
    [
        (np.asarray, "rows", {}),
        (sparse.csc_array, "columns", {"cv": 3, "eps": 0.02}),
        (np.asarray, "rows", {"cv": 2, "fit_intercept": False, "positive": True}),
    ],
)
def test_lasso_cv_agrees(kind, partition, options):
    ours = LassoCV(alphas=3, tol=1e-12, partition=partition, **options, **SIMULATED).fit(kind(X), Y)
    theirs = linear_model.LassoCV(alphas=3, **options, **EXACT).fit(X, Y)
    for name in ("alpha_", "alphas_", "mse_path_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
    assert_same_model(ours, theirs)


def test_a_grid_search_over_a_pipeline():
    ours, theirs = (
        GridSearchCV(
            make_pipeline(StandardScaler(), lasso), {"lasso__alpha": [0.1, 5, 50]}, cv=2
        ).fit(X, Y)
        for lasso in (Lasso(tol=1e-12, topology="path:2"), linear_model.Lasso(**EXACT))
    )
    assert ours.best_params_ == theirs.best_params_
    np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in (ours, theirs)), 1e-6)


def test_a_warm_start_begins_at_the_last_answer():
    model = Lasso(0.01, warm_start=True, **SIMULATED)
    cold = model.fit(X, Y).n_iter_
    assert model.fit(X, Y).n_iter_ < cold


def test_an_early_stop_warns_and_its_gap_bounds_the_excess():
    random = np.random.default_rng(0)
    wide, y = random.standard_normal((30, 300)), random.standard_normal(30)
    with pytest.warns(ConvergenceWarning, match="not proved optimal.*'stopped'"):
        ours = Lasso(0.01, max_iter=1, **SIMULATED).fit(wide, y)
    reached, least = (
        np.mean((y - model.predict(wide)) ** 2) / 2 + 0.01 * np.abs(model.coef_).sum()
        for model in (ours, linear_model.Lasso(0.01, **EXACT).fit(wide, y))
    )
    assert 0 < reached - least <= ours.dual_gap_ <= reached * (1 + 1e-9)


@pytest.mark.parametrize("model", [Lasso, LassoCV])
def test_a_job_that_is_cut_off_raises(model):
    estimator = model(timeout=1e-4, **SIMULATED)
    with pytest.raises(RuntimeError, match=r"ended as 'stopped'\. The time limit"):
        estimator.fit(X, Y)
    assert not hasattr(estimator, "coef_")


@pytest.mark.parametrize("weights", [np.full(60, -1), np.zeros(60), np.ones(59)])
def test_bad_weights_are_refused(weights):
    with pytest.raises(InputError, match="sample_weight must be 60 numbers"):
        Lasso().fit(X, Y, weights)


def test_processes_are_not_given_up_silently():
    with pytest.raises(InputError, match="cannot centre a sparse X"):
        Lasso(backend="processes").fit(sparse.csr_array(X), Y, np.arange(60))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (Lasso(-1), "^alpha must be a number of at least 0"),
        (Lasso(tol=-1), "^tol must be a number above 0"),
        (Lasso(max_iter=0), "^max_iter must be a whole number"),
        (Lasso(backend="process"), "Did you mean 'processes'"),
        (Lasso(partition="row"), "Did you mean 'rows'"),
        (LassoCV(eps=2), "^eps must be"),
        (LassoCV(alphas=1), "^alphas must be a whole number of at least 2"),
        (LassoCV(alphas=[0.1, 1]), "not a list.*GridSearchCV"),
        (LassoCV(cv=KFold(3)), "not a KFold.*GridSearchCV"),
        (LassoCV(cv=61, **SIMULATED), "cv 61 needs as many rows"),
    ],
)
def test_a_bad_parameter_is_refused_by_its_own_name(estimator, message):
    with pytest.raises(InputError, match=message):
        estimator.fit(X, Y)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "dsrnode.sklearn")
    monkeypatch.setitem(sys.modules, "sklearn.utils.validation", None)
    with pytest.raises(ImportError, match=r"pip install 'dsrnode\[sklearn\]'"):
        importlib.import_module("dsrnode.sklearn")
