"""The group norms and total variation as the manual defines them, solved by cvxpy on raw data."""

import cvxpy
import numpy as np
import pytest

import dsrnode


def norm_of_groups(z, job):
    weights = job.get("weights", np.ones(z.shape[0]))
    labels = np.asarray(job.get("groups", np.arange(z.shape[0])))
    groups = [np.flatnonzero((labels == label) & (weights > 0)) for label in np.unique(labels)]
    return sum(np.linalg.norm(weights[g]) * cvxpy.norm(z[g], "fro") for g in groups if len(g))


def total_variation(z, job):
    shape = tuple(map(int, job.get("shape", str(z.shape[0])).split("x")))
    places = np.arange(z.shape[0]).reshape(shape)
    nexts = [np.take(places, range(1, n + 1), axis, mode="clip") for axis, n in enumerate(shape)]
    differences = cvxpy.vstack([z[each.ravel(), 0] - z[:, 0] for each in nexts])
    return job.get("weights", np.ones(z.shape[0])) @ cvxpy.norm(differences, axis=0)


def best(A, b, **job):
    """The least objective, and the x that has it."""
    A, sides = np.asarray(A), b.reshape(len(b), -1)
    spread = A.std(axis=0)
    units = np.where(spread > 1e-12, spread, 1.0) if job.get("standardize") else np.ones(A.shape[1])
    if job.get("intercept"):
        A, sides = A - A.mean(axis=0), sides - sides.mean(axis=0)
    z = cvxpy.Variable((A.shape[1], sides.shape[1]), complex=np.iscomplexobj(A @ A.T @ sides))
    misfit = A / units @ z - sides
    goal = (total_variation if job.get("penalty") == "tv" else norm_of_groups)(z, job)
    constraints = [z >= 0] if job.get("nonnegative") else []
    if job["problem"] == "lasso":
        share = job.get("l1_ratio", 1.0)
        goal = share * goal + (1 - share) * cvxpy.sum_squares(z) / 2
        goal = cvxpy.sum_squares(misfit) / 2 + job["lambda_"] * goal
    else:
        constraints.append(
            cvxpy.norm(misfit, "fro") <= job["sigma"] if job["sigma"] else misfit == 0
        )
    problem = cvxpy.Problem(cvxpy.Minimize(goal), constraints)
    problem.solve("CLARABEL")
    return problem.value, (z.value / units[:, None]).reshape(A.shape[1], *b.shape[1:])


def simulate(A, b, **job):
    result = dsrnode.simulate(A, b, **{"topology": "path:3"} | job)
    assert result.status == "optimal", result.reason
    assert not any("final check" in note for note in result.notes), result.notes
    return result


def assert_agrees(A, b, given=None, **job):
    """`given` is A in the form that dsrnode gets."""
    result = simulate(A if given is None else given, b, **job)
    objective, x = best(A, b, **job)
    assert result.objective == pytest.approx(objective, rel=3e-6)
    assert np.linalg.norm(result.x - x) <= 3e-3 * np.linalg.norm(x) + 1e-6
    return result
