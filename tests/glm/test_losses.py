"""The lasso with each loss, and with every model option, against independent solvers.

DSRNODE_EXAMPLES=2000 makes the search longer.
"""

import os
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import LogisticRegression, PoissonRegressor

import dsrnode
from dsrnode import InputError
from dsrnode.faults.plan import Fault
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.glm import run as glm
from dsrnode.methods.auto.glm.plan import Plan
from dsrnode.problems.job import Job
from tests.campaign.oracles import spread_folds
from tests.glm.oracles import LOSSES, Model, fit, losses, sites_of, table
from tests.support.inject import outcomes_of

SITES = 3
OPTIONS = ("intercept", "standardize", "nonnegative", "weights", "free", "l1_ratio", "groups")
OPTIONS += ("row_weights", "offset", "site_effects", "masked", "path", "warm_start", "far", "twin")
ENGINES = {
    "narrow": {},
    "wide": {"NARROW_HESSIAN": 0, "FEWEST_ADDED": 2},
    "outgrown": {"NARROW_HESSIAN": 0, "GRAM_COLUMNS": 3},
    "columns": {},
    "columns without a span": {"SPAN_SHARE": 0},
}


def posed(loss, seed, chosen, by_rows):
    random, columns = np.random.default_rng(seed), 6
    A, b = table(loss, seed=seed)
    A *= random.random(A.shape) < 0.7
    job = {name: True for name in ("intercept", "standardize", "nonnegative") if name in chosen}
    job |= {name: True for name in ("site_effects", "masked") if name in chosen and by_rows}
    drawn = {
        "weights": random.uniform(0.5, 2, columns),
        "l1_ratio": 0.6,
        "groups": np.arange(columns) // 2,
        "row_weights": random.integers(4, size=len(b)) * 1.0 if by_rows else None,
        "offset": random.standard_normal(len(b)) / 3 if by_rows else None,
        "path": 5,
        "warm_start": random.standard_normal(columns),
    }
    job |= {name: value for name, value in drawn.items() if name in chosen and value is not None}
    if "free" in chosen:
        job["weights"] = job.get("weights", np.ones(columns)) * (np.arange(columns) > 0)
    if "twin" in chosen:
        A[:, 4], A[:, 5] = A[:, 1], 0.0
    if loss is None and not job.keys() & {"row_weights", "offset", "site_effects"}:
        job["offset" if by_rows else "intercept"] = np.zeros(len(b)) if by_rows else True
    return A, b, job


@settings(
    max_examples=int(os.environ.get("DSRNODE_EXAMPLES", 50)),
    suppress_health_check=list(HealthCheck),
)
@given(
    st.sampled_from([*LOSSES, None]),
    st.integers(0, 999),
    st.sets(st.sampled_from(OPTIONS)),
    st.sampled_from([*ENGINES]),
    st.sampled_from([np.asarray, sparse.csr_array, aslinearoperator]),
    st.sampled_from([0.1, 0.003, 0.0]),
)
@example(
    "huber",
    575,
    {"intercept", "row_weights", "far", "standardize"},
    "wide",
    sparse.csr_array,
    0.003,
)
@example("huber", 362, {"warm_start", "twin"}, "narrow", np.asarray, 0.0)
def test_any_model_reaches_the_least_objective(loss, seed, chosen, engine, store, alpha):
    by_rows = not engine.startswith("columns")
    A, b, job = posed(loss, seed, chosen, by_rows)
    if job.keys() & {"row_weights", "offset"} and store is aslinearoperator:
        store = np.asarray
    has_intercept = job.keys() & {"intercept", "site_effects"}
    shift = np.array([0, 0, 1e5, 0, 0, 0]) * ("far" in chosen and bool(has_intercept))
    if "warm_start" in job:
        job["warm_start"] *= shift == 0
    network = {"topology": f"path:{SITES}", "partition": "rows" if by_rows else "columns"}
    with mock.patch.multiple(tuning, REAL_GAIN=tuning.REAL_GAIN, **ENGINES[engine]):
        result = fit(A + shift, b, loss, store=store, alpha=alpha, **network, **job)
    assert result.status == "optimal", result.reason
    assert not any("final check" in note for note in result.notes), result.notes

    constants = sites_of(len(b), SITES if "site_effects" in job else 1) * bool(has_intercept)
    model, alphas = Model(A, b, loss, constants, **job), result.details.get("alphas", [alpha])
    xs, intercepts = np.atleast_2d(result.x.T), np.reshape(result.intercept or 0.0, (-1, 1))
    if "site_effects" in job:
        assert result.intercept is None
        by_site = result.details["site_intercepts"]
        if len(by_site) < SITES:  # under masks, each stays with its site
            assert job["masked"] and len(by_site) == 1
            assert result.objective == pytest.approx(model.least(alphas[-1]), rel=2e-6, abs=1e-5)
            return
        intercepts = np.reshape([*by_site.values()], (SITES, -1)).T
    for step in {0, len(xs) // 2, len(xs) - 1}:
        x = xs[step]
        constant = intercepts[min(step, len(intercepts) - 1)] + shift @ x
        reached = model.objective(alphas[step], x, constant)
        assert reached <= model.least(alphas[step]) + 2e-6 * (abs(reached) + len(b))
        assert not job.get("nonnegative") or (x >= 0).all()
    assert result.objective == pytest.approx(
        model.objective(alphas[-1], xs[-1], intercepts[-1] + shift @ xs[-1]), rel=1e-7, abs=1e-6
    )


def test_alpha_means_what_it_does_in_scikit_learn():
    A, b = table("logistic")
    exact = {"tol": 1e-12, "max_iter": 10**5}
    theirs = LogisticRegression(C=1 / (0.02 * len(b)), l1_ratio=1, solver="saga", **exact).fit(A, b)
    for labels in (b, 2 * b - 1):
        ours = fit(A, labels, "logistic", alpha=0.02, intercept=True, tolerance=1e-10)
        assert [*ours.x, ours.intercept] == pytest.approx(
            [*theirs.coef_[0], *theirs.intercept_], abs=1e-6
        )
    A, b = table("poisson")
    weights = np.arange(len(b)) % 3 * 1.0
    theirs = PoissonRegressor(alpha=0.3, solver="newton-cholesky", **exact).fit(A, b, weights)
    job = {"l1_ratio": 1e-12, "intercept": True, "tolerance": 1e-12}
    assert fit(A, b, "poisson", weights, alpha=0.3, **job).x == pytest.approx(
        theirs.coef_, abs=1e-6
    )


@pytest.mark.parametrize("loss", LOSSES)
def test_a_wide_path_begins_at_zero_and_takes_few_rounds(loss):
    A, b = table(loss, rows=60, columns=700)
    result = fit(A, b, loss, path=30, alpha=0.03, intercept=True, topology="path:2")
    assert result.status == "optimal" and result.notes == [] and result.rounds < 90
    assert np.abs(result.x[:, 0]).max() < 1e-6 < np.abs(result.x[:, 1]).max()
    model = Model(A, b, loss, np.ones((len(b), 1)), groups=None)
    assert result.objective == pytest.approx(model.least(0.03), rel=2e-6)


@pytest.mark.parametrize(
    ("loss", "job"),
    [
        ("logistic", {"site_effects": True, "masked": True, "one_se": True}),
        ("poisson", {"intercept": True, "row_weights": np.arange(90) % 3 * 1.0}),
        ("huber", {"intercept": True, "partition": "columns", "folds": "consecutive"}),
    ],
)
def test_a_cross_validation_has_the_held_out_deviance_of_each_fold(loss, job):
    A, b = table(loss)
    job = {"folds": "spread", "cv": 3, "path": 12, "alpha": 0.002, **job}
    result = fit(A, b, loss, topology=f"path:{SITES}", tolerance=1e-9, **job)
    details, v = result.details, job.get("row_weights", np.ones(len(b)))
    folds = np.repeat(np.arange(3), 30)
    if job["folds"] == "spread":
        folds = spread_folds({f"n{site}": 30 for site in range(SITES)}, 3, seed=0)
    constants = sites_of(len(b), SITES if "site_effects" in job else 1)
    best_fit = b - b * np.log(np.maximum(b, 1)) if loss == "poisson" else 0
    for fold, errors in enumerate(details["fold_errors"]):
        model = Model(A, b, loss, constants, row_weights=v * (folds != fold))
        for step in (2, 11):
            model.least(details["alphas"][step])
            excess = losses(loss, model.predictions, b).value - best_fit
            assert errors[step] == pytest.approx(
                2 * np.average(excess, 0, v * (folds == fold)), rel=1e-3
            )
    means, spread = np.mean(details["fold_errors"], 0), np.std(details["fold_errors"], 0, ddof=1)
    best = means.argmin()
    within = np.flatnonzero(means <= means[best] + spread[best] / np.sqrt(3))[0]
    assert details["lambda_1se"] == details["lambdas"][within]
    assert within < best or "one_se" not in job
    assert details["lambda"] == details["lambdas"][within if "one_se" in job else best]
    least = Model(A, b, loss, constants, row_weights=v).least(details["alpha"])
    assert result.status == "optimal" and result.objective == pytest.approx(least, rel=1e-6)


def test_least_squares_has_the_one_standard_error_choice_and_its_path():
    A, b = table(None)
    job = {"problem": "lasso", "path": 20, "intercept": True}
    chosen, path = dsrnode.simulate(A, b, cv=4, one_se=True, **job), dsrnode.simulate(A, b, **job)
    details = chosen.details
    assert (
        details["lambda"]
        == details["lambda_1se"]
        > details["lambdas"][np.argmin(details["mean_errors"])]
    )
    assert chosen.x == pytest.approx(
        path.x[:, details["lambdas"].index(details["lambda"])], abs=1e-5
    )
    shown = details["path"]
    assert np.array(shown["values"]) == pytest.approx(path.x[shown["columns"]].T, abs=1e-5)


@pytest.mark.parametrize("network", [{}, {"masked": True}, {"partition": "columns"}], ids=str)
@pytest.mark.parametrize("kind", ["wholly", "a rare sign", "counts"])
def test_separation_is_named_with_its_columns(network, kind):
    loss = "poisson" if kind == "counts" else "logistic"
    A, b = table(loss)
    A[:, 3] = (b == 0) * (np.arange(len(b)) % 4 == 0)
    if kind == "wholly":
        A[:, 3] = b * 2 - 1 + A[:, 4] / 20
    result = fit(A, b, loss, alpha=0, intercept=True, **network)
    assert result.status == "stopped" and "separated" in result.reason
    assert "by column 4" in result.reason and "standard_errors" not in result.details
    assert kind == "wholly" or "by column 4, so" in result.reason
    assert fit(A, b, loss, alpha=1e-3, intercept=True, **network).status == "optimal"


def test_a_free_column_that_separates_ends_a_whole_path():
    A, b = table("logistic")
    A[:, 0] = b * (np.arange(len(b)) % 4 == 0)
    result = fit(A, b, "logistic", path=40, weights=np.arange(6.0), intercept=True)
    assert "separated by column 1, so" in result.reason and result.rounds < 60


@pytest.mark.parametrize(("loss", "scale"), [("poisson", 1e9), ("poisson", 1e-9), ("huber", 1e4)])
def test_an_outcome_of_any_size_is_fitted(loss, scale):
    A, b = table(loss)
    result = fit(
        A, scale * b, loss, alpha=0.01 * (scale if loss == "poisson" else 1), intercept=True
    )
    assert result.status == "optimal" and result.nonzeros >= 3
    if loss == "poisson":
        assert result.x == pytest.approx(fit(A, b, loss, alpha=0.01, intercept=True).x, abs=1e-4)


@pytest.mark.parametrize(
    ("loss", "change", "job", "cause"),
    [
        ("poisson", lambda b: b - 1, {}, "negative number"),
        ("logistic", lambda b: b + 1, {}, "another label"),
        ("logistic", np.ones_like, {"intercept": True}, "rows all have the same outcome"),
        ("logistic", np.sort, {"intercept": True, "cv": 2}, "outside fold"),
        ("logistic", np.sort, {"site_effects": True}, "its rows all have the same outcome"),
        (
            "logistic",
            lambda b: b,
            {"site_effects": True, "partition": "columns"},
            "Use --intercept",
        ),
        ("logistic", lambda b: np.column_stack([b, b]), {}, "one right-hand side"),
        ("huber", lambda b: b + 1j, {}, "real data"),
        ("logistic", lambda b: b, {"row_weights": np.zeros(90)}, "weight"),
    ],
)
def test_what_has_no_answer_is_refused_by_cause(loss, change, job, cause):
    A, b = table(loss)
    with pytest.raises(InputError, match=cause):
        fit(A, change(b), loss, alpha=0.01, **job)


@pytest.mark.parametrize("fault", ["no weights", "no offset", "another lambda", "an intercept"])
def test_the_final_check_refuses_the_answer_to_another_problem(monkeypatch, fault):
    run, problem = glm.run, Plan.problem

    async def broken(task):
        dropped = {"no weights": {"row_weights": None}, "no offset": {"offsets": None}}
        answer = await run(replace(task, share=replace(task.share, **dropped.get(fault, {}))))
        answer.intercept += 1e-6 * (fault == "an intercept" and task.network.name == "n1")
        return answer

    monkeypatch.setattr(glm, "run", broken)
    if fault == "another lambda":
        monkeypatch.setattr(Plan, "problem", lambda *given: replace(problem(*given), lambda_=2.0))
    A, b = table("poisson")
    result = fit(
        A, b, "poisson", 1.0 + np.arange(90) % 2, A[:, 5] / 9, alpha=0.01, site_effects=True
    )
    assert result.status == "stopped" and "final check refused" in result.reason


@pytest.mark.parametrize(("partition", "at_s"), [("rows", 0.06), ("columns", 0.3)])
def test_a_path_goes_on_after_a_crash(partition, at_s):
    A, b = table("logistic")
    job = Job(problem="lasso", loss="logistic", path=40, intercept=True)
    crash = Fault("crash", at_s, at_s + 0.1, nodes=("n0",))
    calm, hit = (
        outcomes_of(A, b, "path:3", job, partition, faults=f)["n1"] for f in ((), (crash,))
    )
    assert hit.status == "optimal" and "Resumed" in hit.notes[0]
    assert hit.x == pytest.approx(calm.x, abs=1e-4)
