"""Cross-validation gives scikit-learn's answers, by either route and with either kind of folds."""

import json

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.datasets import load_diabetes
from sklearn.model_selection import PredefinedSplit
from sklearn.preprocessing import scale

import dsrnode
from dsrnode.errors import InputError
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.model.folds import assign_folds
from tests.methods.auto.harness import both_partitions, distance, finish, gaussian, solve
from tests.methods.auto.test_restarts import ForgetfulHost, is_interrupted, tasks_for
from tests.support.bench import make_tasks, run_all
from tests.support.processes import run_command

EXACT = {"tol": 1e-13, "max_iter": 10**6}
CV = {"problem": "lasso", "cv": 5, "intercept": True}
SPREAD = {"folds": "spread", **CV}


def assert_as_scikit_learn(found, expected, tolerance=1e-5):
    assert found.status == "optimal", found.reason
    assert found.details["alphas"] == pytest.approx(expected.alphas_)
    assert found.details["fold_errors"] == pytest.approx(expected.mse_path_.T, rel=tolerance)
    assert found.details["alpha"] == pytest.approx(expected.alpha_)


def folds_of(rows, nodes, partition="rows", **job):
    tasks = make_tasks(np.ones((rows, 9)), np.ones(rows), nx.path_graph(nodes), partition, **job)
    return [folds.of_row for folds in run_all(assign_folds, tasks)]


@pytest.mark.parametrize(("partition", "most_rounds"), [("rows", 12), ("columns", 300)])
def test_a_small_table_takes_few_rounds(partition, most_rounds):
    A, b = load_diabetes(return_X_y=True, scaled=False)
    result = dsrnode.simulate(A, b, partition=partition, standardize=True, **CV)
    expected = linear_model.LassoCV(cv=5, **EXACT).fit(scale(A), b)
    assert_as_scikit_learn(result, expected)
    assert distance(result.x * A.std(axis=0), expected.coef_) < 1e-4
    assert result.rounds <= most_rounds


@both_partitions
def test_a_wide_table_agrees_with_scikit_learn(partition):
    A, b, _ = gaussian(30, 350, 3, noise=0.05)
    expected = linear_model.LassoCV(cv=5, alphas=30, eps=0.03, **EXACT).fit(A, b)
    job = {"path": 30, "alpha": expected.alphas_[-1], "tolerance": 1e-10, **CV}
    answer = solve(A, b, partition, 2, **job)
    assert_as_scikit_learn(answer, expected)
    assert distance(answer.x, expected.coef_) < 1e-5


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "model",
    [
        {"intercept": False},
        {"standardize": True},
        {"l1_ratio": 0.3},
        {"nonnegative": True},
        {"weights": np.arange(12) / 6},
        {"basis": "dct"},
        {"folds": "spread"},
    ],
    ids=lambda model: next(iter(model)),
)
def test_the_folds_gram_matrices_give_what_their_paths_give(monkeypatch, model, store):
    A, b, _ = gaussian(70, 12, 4, noise=0.1)
    job = {**CV, "path": 12, "tolerance": 1e-10, **model}
    by_grams = dsrnode.simulate(store(A + 0.1), b + 2, **job)
    monkeypatch.setattr(tuning, "NARROW_COLUMNS", 0)
    by_paths = dsrnode.simulate(store(A + 0.1), b + 2, **job)
    assert by_grams.status == by_paths.status == "optimal"
    assert by_grams.rounds < by_paths.rounds
    for name in ("lambdas", "fold_errors", "lambda"):
        assert by_grams.details[name] == pytest.approx(np.array(by_paths.details[name]), rel=1e-6)
    assert distance(by_grams.x, by_paths.x) < 1e-6


def test_a_fit_too_fine_for_gram_matrices_still_has_true_errors():
    A, b, _ = gaussian(60, 6, 3, noise=1e-9)
    expected = linear_model.LassoCV(cv=5, alphas=10, eps=1e-7, tol=1e-18, max_iter=3000)
    with pytest.warns(match="converge"):  # as its tolerance cannot be met
        expected.fit(A, b)
    answer = solve(A, b, path=10, alpha=expected.alphas_[-1], tolerance=1e-8, **CV)
    assert answer.status == "optimal"
    np.testing.assert_allclose(answer.details["fold_errors"], expected.mse_path_.T, rtol=1e-3)
    assert answer.details["mean_errors"][-1] < 1e-13 * np.var(b)


def test_the_choice_of_lambda_survives_a_fault():
    A, b, _ = gaussian(70, 12, 4, noise=0.1)
    hosts = [ForgetfulHost() for _ in range(3)]
    hosts[1].saves_left = 1
    assert is_interrupted(tasks_for(hosts, A, b, "rows", 0, CV))
    hosts[1].saves_left = np.inf
    # Other numbers, said to be the same data, show whether the folds are summed again.
    resumed = finish(tasks_for(hosts, A, 1.01 * b, "rows", 1, CV))
    assert resumed.status == "optimal"
    assert resumed.details["fold_errors"] == solve(A, b, **CV).details["fold_errors"]


@both_partitions
@pytest.mark.parametrize("columns", [8, 60])
def test_spread_folds_agree_with_scikit_learn_on_the_same_folds(partition, columns):
    A, b, _ = gaussian(47, columns, 3, noise=0.1)
    own = folds_of(47, 3, partition, seed=4, **SPREAD)
    split = PredefinedSplit(np.concatenate(own) if partition == "rows" else own[0])
    expected = linear_model.LassoCV(cv=split, alphas=8, eps=0.05, **EXACT).fit(A, b)
    job = {"path": 8, "alpha": expected.alphas_[-1], "seed": 4, "tolerance": 1e-10, **SPREAD}
    assert_as_scikit_learn(solve(A, b, partition, **job), expected)


@pytest.mark.parametrize(("rows", "nodes"), [(47, 3), (8, 8), (5, 5), (6, 3), (100, 1), (11, 4)])
def test_spread_folds_take_even_parts_of_each_site_and_none_is_empty(rows, nodes):
    sites = folds_of(rows, nodes, **SPREAD)
    for folds in sites:
        assert np.ptp(np.bincount(folds, minlength=5)) <= 1
    assert np.bincount(np.concatenate(sites), minlength=5).all()


def test_the_seed_deals_the_rows():
    first, again, other = (folds_of(40, 2, seed=seed, **SPREAD) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert not np.array_equal(*first)  # sites of one size are dealt differently


def test_sites_that_differ_are_noted_and_spread_folds_choose_a_smaller_penalty():
    random = np.random.default_rng(0)
    site = np.repeat(np.arange(4), 50)
    A = random.standard_normal((200, 10)) + 2 * random.standard_normal((4, 10))[site]
    b = A[:, :3].sum(axis=1) + 8 * (-1) ** site + random.standard_normal(200)
    by_site, spread = (dsrnode.simulate(A, b, **job | {"cv": 4}) for job in (CV, SPREAD))
    assert ["--folds spread" in note for note in by_site.notes] == [True]
    assert spread.notes == [] and spread.job["folds"] == "spread"
    assert spread.details["lambda"] < by_site.details["lambda"] / 5


@pytest.mark.parametrize(
    "network", [{"topology": "path:1"}, {"topology": "path:2"}, {"partition": "columns"}], ids=str
)
def test_folds_that_cut_across_the_sites_need_no_note(network):
    A, b, _ = gaussian(70, 12, 4, noise=0.1)
    assert dsrnode.simulate(A, b, path=5, **network, **CV).notes == []


def test_the_commands_one_seed_also_deals_the_folds(tmp_path):
    A, b, _ = gaussian(70, 12, 4, noise=0.1)
    np.save(tmp_path / "A.npy", A)
    np.save(tmp_path / "b.npy", b)
    line = "simulate --matrix A.npy --measurements b.npy --problem lasso --cv 5 --intercept"
    line += " --folds spread --seed 7 --json"
    printed = json.loads(run_command(*line.split(), cwd=tmp_path).stdout)
    same, other = (dsrnode.simulate(A, b, seed=seed, **SPREAD).details for seed in (7, 8))
    assert printed["job"]["seed"] == 7
    assert printed["details"]["fold_errors"] == same["fold_errors"] != other["fold_errors"]


def test_folds_need_a_cross_validation():
    with pytest.raises(InputError, match="Add cv"):
        dsrnode.simulate(np.eye(6), np.ones(6), problem="lasso", path=3, folds="spread")
