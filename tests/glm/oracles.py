"""Tables with each kind of outcome, and what cvxpy makes of a job on them."""

import cvxpy
import numpy as np
from scipy.special import expit

import dsrnode

DELTA = 0.7
LOSSES = {"logistic": {}, "poisson": {}, "huber": {"delta": DELTA}}


def table(loss, rows=90, columns=6, seed=0):
    random = np.random.default_rng(seed)
    A = random.standard_normal((rows, columns)) * random.uniform(0.5, 2, columns) + 0.5
    signal = (A[:, :3] - 0.5) @ [0.6, -0.5, 0.3] + 0.2
    if loss == "logistic":
        return A, 1.0 * (random.random(rows) < expit(signal))
    if loss == "poisson":
        return A, 1.0 * random.poisson(np.exp(signal))
    return A, signal + random.standard_t(2, rows) / 2


def fit(A, b, loss, row_weights=None, offset=None, store=np.asarray, **options):
    """Row weights and an offset go as further columns, which the job names by their numbers."""
    for name, column in (("row_weights", row_weights), ("offset", offset)):
        if column is not None:
            A, options[name] = np.column_stack([A, column]), str(A.shape[1])
            for each in options.keys() & {"weights", "groups"}:
                options[each] = np.append(options[each], 99)
    return dsrnode.simulate(
        store(A), b, problem="lasso", loss=loss, **LOSSES.get(loss, {}), **options
    )


def losses(loss, predictions, b):
    """Of each row, as cvxpy writes them."""
    if loss == "logistic":
        return cvxpy.logistic(predictions) - cvxpy.multiply(b, predictions)
    if loss == "poisson":
        return cvxpy.exp(predictions) - cvxpy.multiply(b, predictions)
    errors = predictions - b
    return cvxpy.huber(errors, DELTA) / 2 if loss == "huber" else cvxpy.square(errors) / 2


def sites_of(rows, sites):
    """A column for each site, with 1 in its rows."""
    sizes = [len(part) for part in np.array_split(np.arange(rows), sites)]
    return np.repeat(np.eye(sites), sizes, axis=0)


class Model:
    """The job's objective on the raw data. `constants` has a column for each intercept."""

    def __init__(self, A, b, loss, constants, row_weights=None, offset=None, **job):
        v = np.ones(len(b)) if row_weights is None else row_weights
        self.x, self.intercepts = cvxpy.Variable(A.shape[1]), cvxpy.Variable(constants.shape[1])
        self.predictions = (
            A @ self.x + constants @ self.intercepts + (0 if offset is None else offset)
        )
        units = np.ones(A.shape[1])
        if job.get("standardize"):
            units = np.sqrt(np.average((A - np.average(A, 0, v)) ** 2, 0, v))
        z, weights = cvxpy.multiply(np.where(units > 1e-12, units, 1), self.x), job.get("weights")
        weights = np.ones(A.shape[1]) if weights is None else weights
        labels = np.arange(A.shape[1]) if job.get("groups") is None else job["groups"]
        groups = [np.flatnonzero((labels == label) & (weights > 0)) for label in set(labels)]
        norm = sum(np.linalg.norm(weights[g]) * cvxpy.norm(z[g]) for g in groups if len(g))
        share, self._alpha = job.get("l1_ratio", 1.0), cvxpy.Parameter(nonneg=True)
        penalty = share * norm + (1 - share) / 2 * cvxpy.sum_squares(z)
        self._objective = v @ losses(loss, self.predictions, b) + self._alpha * v.sum() * penalty
        self._constraints = [self.x >= 0] if job.get("nonnegative") else []

    def objective(self, alpha, x, intercepts):
        self._alpha.value, self.x.value, self.intercepts.value = alpha, x, np.ravel(intercepts)
        return self._objective.value

    def least(self, alpha):
        self._alpha.value = alpha
        problem = cvxpy.Problem(cvxpy.Minimize(self._objective), self._constraints)
        try:
            problem.solve(solver="CLARABEL")
        except cvxpy.SolverError:  # as it may on exponential cones
            problem.solve(solver="SCS", eps=1e-9)
        return self._objective.value
