"""Whatever the data and the model, an `optimal` is optimal, and a well-posed job reaches it.

DSRNODE_EXAMPLES=5000 makes the search longer.
"""

import os
from unittest import mock

import numpy as np
from hypothesis import HealthCheck, given, settings
from scipy.special import expit

import dsrnode
from dsrnode.methods.auto.model import design
from tests.methods.auto.drawn import STORAGE, matrix, recipes
from tests.methods.auto.oracle import EPSILON, Model

FOLDS, STEPS, SPARSITY = 3, 3, 3
TOLERANCE = 1e-6
HOPELESS_ITERATIONS = 12  # a job that may have no proof would otherwise take seconds to give up


def pose(recipe):
    """A, b and the job's options. A few columns explain b, so every constraint can be met."""
    rng = np.random.default_rng(recipe.seed)
    A, (rows, columns) = matrix(recipe, rng), recipe.shape
    job = {name: True for name in ("intercept", "standardize", "nonnegative") if recipe.has(name)}
    job |= {"problem": recipe.problem, "optimize": recipe.optimize}
    chosen = {"l1_ratio": 0.5, "path": STEPS, "basis": "dct", "loss": "logistic"}
    job |= {name: value for name, value in chosen.items() if recipe.has(name)}
    if recipe.has("cv"):
        job |= {"cv": FOLDS, "path": STEPS}
    if recipe.has("weights") or recipe.has("free"):
        job["weights"] = rng.uniform(0.5, 2, columns)
        job["weights"][rng.choice(columns, 2)] *= not recipe.has("free")
    model = Model(A, job)
    norms = np.linalg.norm(model.matrix, axis=0)
    z = np.zeros((columns, 2))
    for side in z.T:
        places = rng.choice(np.flatnonzero(norms), min(SPARSITY, np.count_nonzero(norms)), False)
        side[places] = rng.uniform(0.5, 2, len(places)) * np.sqrt(rows) / norms[places]
    noise = 0.1 * rng.standard_normal((rows, 2)) * (recipe.problem != "bp")
    b = model.matrix @ z + noise
    if recipe.has("loss"):
        b = 1.0 * (rng.random(b.shape) < expit(b / 2))
    elif recipe.has("intercept") and (recipe.problem != "bp" or recipe.side_offset < 10):
        b += recipe.side_offset  # a larger one would round b out of the range of A
    b = b if recipe.has("sides") else b[:, 0]
    if recipe.problem == "lasso":
        pull = np.abs(model.matrix.conj().T @ model.side(b))
        job["lambda_"] = (
            recipe.strength * np.median(pull[norms > 0]) * (not recipe.has("no penalty"))
        )
    elif recipe.problem == "bpdn":
        job["sigma"] = (1 + 10 * recipe.strength) * np.linalg.norm(noise, axis=0).max()
    elif recipe.problem == "ksparse":
        job["sparsity"] = SPARSITY
    if recipe.has("warm_start"):
        job["warm_start"] = rng.standard_normal(columns) / np.maximum(np.abs(A).max(), 1e-9)
    return A, b, job


def is_well_posed(recipe):
    """Whether double precision leaves room for a proof."""
    if recipe.has("intercept"):
        # The intercept must be written down, and an operator's products are centred afterwards.
        most_offset = 1e3 if recipe.storage == "operator" else 1e7
    else:
        most_offset = 3
    is_even = recipe.decades <= 1 or recipe.has("standardize")
    is_penalised = recipe.problem == "lasso" and not recipe.has("no penalty")
    is_plain = is_penalised and not recipe.has("basis") and not recipe.has("free")
    return recipe.offset <= most_offset and (is_even or is_plain) and not recipe.has("loss")


def assert_intercept(A, b, x, intercept):
    terms = np.abs(A) @ np.abs(x) + np.abs(b)
    best = np.mean(b - A.astype(np.result_type(A, np.longdouble)) @ x)
    assert abs(intercept - best) <= 64 * EPSILON * terms.max()


def assert_optimal(model, b, x, lambda_):
    z, best = model.coefficients(x), model.solve(b, lambda_)
    size, sigma = np.linalg.norm(model.side(b)), model.job.get("sigma")
    assert not model.job.get("nonnegative") or (x >= 0).all()
    if model.job["problem"] != "lasso":
        allowed = (sigma or TOLERANCE * size) + 1e-12 * size + 8 * EPSILON * np.linalg.norm(b)
        assert model.residual(b, z) <= allowed
        if best is not None and model.residual(b, best) > (sigma or 0) * (1 + 1e-7) + 1e-11 * size:
            return
    if best is not None:
        # A free column's rounding must not count against an objective of 0.
        floor = 1e-14 * (size**2 if model.job["problem"] == "lasso" else np.abs(z).sum())
        least = model.objective(b, best, lambda_)
        assert model.objective(b, z, lambda_) <= (1 + 5 * TOLERANCE) * least + floor


def assert_stationary(model, A, b, x, intercept):
    z = model.coefficients(x)
    support = np.abs(z) > (1e-12 * np.abs(z).max() if "basis" in model.job else 0)
    assert support.sum() <= SPARSITY
    assert not model.job.get("nonnegative") or (x >= 0).all()
    columns = model.matrix[:, support]
    if "loss" in model.job:
        residual, size = b - expit(A.astype(np.longdouble) @ x + intercept), np.sqrt(len(b))
    else:
        residual, size = model.side(b) - model.matrix @ z, np.linalg.norm(model.side(b))
    slopes = np.abs(columns.conj().T @ residual) / np.linalg.norm(columns, axis=0)
    assert (slopes <= 20 * TOLERANCE * size + 8 * EPSILON * np.linalg.norm(intercept + 0 * b)).all()


def assert_fold_errors(A, b, job, details):
    """Where a fold's fit has one best answer, so does its error on the rows held out."""
    for held, errors in zip(
        np.array_split(np.arange(len(b)), FOLDS), details["fold_errors"], strict=True
    ):
        rows = np.delete(np.arange(len(b)), held)
        model = Model(A, job, rows)
        present = model.matrix[rows][:, model.matrix[rows].any(axis=0)]
        if len(present.T) >= len(rows) or np.linalg.cond(present / abs(present).max(0)) > 30:
            continue
        z = model.solve(b, details["alphas"][-1] * len(rows))
        if z is not None:
            z *= model.matrix[rows].any(axis=0)
            error = np.mean(np.abs(model.matrix @ z - model.side(b))[held] ** 2)
            assert abs(errors[-1] - error) <= 0.01 * error


def judge(recipe):
    A, b, job = pose(recipe)
    if not is_well_posed(recipe):
        job["max_iterations"] = HOPELESS_ITERATIONS
    with mock.patch.object(design, "_WRITTEN_OUT", -1 if recipe.is_large else 1 << 20):
        result = dsrnode.simulate(
            STORAGE[recipe.storage](A),
            b,
            partition=recipe.partition,
            topology=recipe.topology,
            **job,
        )
    assert result.ok or not is_well_posed(recipe), f"{result.status}: {result.reason}"
    if not result.ok:
        return result
    model, xs = Model(A, job), np.atleast_2d(result.x.T)
    sides = b.T if b.ndim > 1 else [b] * len(xs)
    lambdas = [result.details.get("lambda", job.get("lambda_"))] * len(xs)
    if recipe.has("cv"):
        assert_fold_errors(A, b, job, result.details)
    elif recipe.has("path"):
        lambdas = result.details["lambdas"]
    intercepts = np.ravel(result.intercept) if recipe.has("intercept") else np.zeros(len(xs))
    for x, side, lambda_, intercept in zip(xs, sides, lambdas, intercepts, strict=True):
        if recipe.has("intercept") and not recipe.has("loss"):
            assert_intercept(A, side, x, intercept)
        if recipe.problem == "ksparse":
            assert_stationary(model, A, side, x, intercept)
        else:
            assert_optimal(model, side, x, lambda_)
    return result


@settings(
    max_examples=int(os.environ.get("DSRNODE_EXAMPLES", 120)),
    suppress_health_check=list(HealthCheck),
)
@given(recipes)
def test_any_model_of_any_data_is_solved_and_nothing_false_is_claimed(recipe):
    judge(recipe)
