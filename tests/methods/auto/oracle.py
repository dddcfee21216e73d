"""A job's problem as the manual defines it, in extended precision, and solved by Clarabel."""

import warnings

import cvxpy
import numpy as np
from scipy import fft

EPSILON = np.finfo(float).eps


def _wide(values):
    return values.astype(np.clongdouble if np.iscomplexobj(values) else np.longdouble)


def centred(values, rows=slice(None)):
    """Less the mean of some rows."""
    shifted = _wide(values) - _wide(values)[rows][0]
    return (shifted - shifted[rows].mean(axis=0)).astype(values.dtype)


def deviations(A, rows=slice(None)):
    """0 for a constant column."""
    spread = np.sqrt(np.mean(np.abs(centred(A, rows)[rows]) ** 2, axis=0))
    return spread * (spread > 2 * EPSILON * np.abs(A[rows].mean(axis=0)))


class Model:
    """Minimises over z, the coefficients that the penalty sees. `rows` are those that it fits."""

    def __init__(self, A, job, rows=slice(None)):
        self.job, self.rows, width = job, rows, A.shape[1]
        spread = deviations(A)
        self.units = np.where((spread > 0) & job.get("standardize", False), spread, 1.0)
        self.basis = fft.idct(np.eye(width), axis=0, norm="ortho") if "basis" in job else None
        if job.get("intercept"):
            A = centred(A, rows) * (deviations(A, rows) > 0)
        self.matrix = A / self.units if self.basis is None else A @ self.basis
        self.weights = job.get("weights", np.ones(width))

    def side(self, b):
        return centred(b, self.rows) if self.job.get("intercept") else b

    def coefficients(self, x):
        return x * self.units if self.basis is None else self.basis.T @ x

    def residual(self, b, z):
        return np.linalg.norm((_wide(self.matrix) @ z - self.side(b))[self.rows]).astype(float)

    def objective(self, b, z, lambda_):
        l1_norm, share = self.weights @ np.abs(z), self.job.get("l1_ratio", 1.0)
        if self.job["problem"] != "lasso":
            return l1_norm
        penalty = share * l1_norm + (1 - share) * np.linalg.norm(z) ** 2 / 2
        return self.residual(b, z) ** 2 / 2 + lambda_ * penalty

    def solve(self, b, lambda_):
        """The best z, or None if Clarabel is not sure of one. It gets numbers near 1."""
        matrix, b = self.matrix[self.rows], self.side(b)[self.rows]
        size = np.linalg.norm(b) or 1.0
        norms = np.linalg.norm(matrix, axis=0)
        norms = np.where(norms > 0, norms, norms.max() or 1.0)
        u = cvxpy.Variable(len(norms), complex=np.iscomplexobj(matrix) or np.iscomplexobj(b))
        misfit, costs = matrix / norms @ u - b / size, self.weights / norms
        constraints = [u >= 0] if self.job.get("nonnegative") else []
        if self.job["problem"] == "lasso":
            share = self.job.get("l1_ratio", 1.0)
            goal = cvxpy.sum_squares(misfit) / 2 + lambda_ * share / size * costs @ cvxpy.abs(u)
            goal += cvxpy.sum_squares(cvxpy.multiply(np.sqrt(lambda_ * (1 - share) / 2) / norms, u))
        else:
            goal, sigma = costs / np.median(costs) @ cvxpy.abs(u), self.job.get("sigma")
            constraints.append(cvxpy.norm(misfit) <= sigma / size if sigma else misfit == 0)
        problem = cvxpy.Problem(cvxpy.Minimize(goal), constraints)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of an inaccurate answer, which its status shows
            try:
                problem.solve("CLARABEL", tol_feas=1e-10, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
            except cvxpy.SolverError:
                return None
        if problem.status != "optimal":
            return None
        return (np.maximum(u.value, 0) if self.job.get("nonnegative") else u.value) * size / norms
