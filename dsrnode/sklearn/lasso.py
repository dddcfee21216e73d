"""The estimators for least squares."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn import get_config
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import validate_data

from dsrnode import api
from dsrnode.data.matrices.operators import is_operator
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import DEFAULT_TOPOLOGY, Job
from dsrnode.sklearn.base import (
    DEFAULT_ALPHAS,
    DEFAULT_EPS,
    DEFAULT_ITERATIONS,
    X_RULES,
    NetworkLasso,
    checked_grid,
    checked_weights,
)


class _Regressor(RegressorMixin, NetworkLasso):  # type: ignore[misc]
    def predict(self, X: Any) -> Array:
        """X · coef_ + intercept_, computed here and not on the network."""
        return self._predictions(X)


class Lasso(MultiOutputMixin, _Regressor):  # type: ignore[misc]
    """Minimises ‖y − Xw‖² / (2 n_samples) + alpha ‖w‖₁, with X split over the nodes of `topology`.

    `partition` is "rows" or "columns". `backend` is "sockets" (real nodes in this process),
    "processes" (one for each node) or "simulation". `tol` bounds the duality gap relative to the
    objective. The other parameters and the attributes are those of scikit-learn's `Lasso`, and
    `result_` is the job's `dsrnode.Result`.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        max_iter: int = DEFAULT_ITERATIONS,
        tol: float = Job.tolerance,
        warm_start: bool = False,
        positive: bool = False,
        topology: api.FilePath = DEFAULT_TOPOLOGY,
        partition: str = "rows",
        backend: str = "sockets",
        timeout: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.topology = topology
        self.partition = partition
        self.backend = backend
        self.timeout = timeout

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """y may have a column for each of several targets, which are fitted independently."""
        X, y = validate_data(self, X, y, y_numeric=True, multi_output=True, **X_RULES)
        is_column = y.shape[1:] == (1,)
        y = y[:, 0] if is_column else y
        start = self.coef_.T if self.warm_start and hasattr(self, "coef_") else None
        options = {"alpha": self.alpha, "warm_start": start}
        if sample_weight is None:
            result = self._solve(X, y, intercept=self.fit_intercept, **options)
            x, intercept = np.asarray(result.x), result.intercept
        else:
            weights = checked_weights(sample_weight, len(y))
            # The nodes centre without weights, so weighted rows reach them already centred.
            means, offsets = (self.fit_intercept * (part.T @ weights) / len(y) for part in (X, y))
            roots = np.sqrt(weights)
            matrix, b = _centred_and_scaled(X, means, roots), (roots * (y - offsets).T).T
            if self.backend == "processes" and is_operator(matrix):
                raise InputError(
                    "backend='processes' cannot centre a sparse X with sample_weight. "
                    "Use backend='sockets', a dense X, or fit_intercept=False."
                )
            result = self._solve(matrix, b, **options)
            x = np.asarray(result.x)
            intercept = offsets - means @ x if self.fit_intercept else None
        if is_column and intercept is not None:
            intercept = [intercept]
        return self._keep(result, X, x, intercept)

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix, with a row for each target."""
        wants_array = get_config().get("sparse_interface") == "sparray"
        return (sparse.csr_array if wants_array else sparse.csr_matrix)(np.atleast_2d(self.coef_))


class LassoCV(_Regressor):
    """`Lasso` with alpha chosen by cross-validation, all in one job.

    `alphas` is how many values to try, from the least that gives w = 0 down to `eps` times that.
    `cv` is the number of folds, which are consecutive rows. Fitting also sets `alpha_`, `alphas_`
    and `mse_path_`, as scikit-learn's `LassoCV` does.
    """

    def __init__(
        self,
        *,
        eps: float = DEFAULT_EPS,
        alphas: int = DEFAULT_ALPHAS,
        cv: int | None = None,
        fit_intercept: bool = True,
        max_iter: int = DEFAULT_ITERATIONS,
        tol: float = Job.tolerance,
        positive: bool = False,
        topology: api.FilePath = DEFAULT_TOPOLOGY,
        partition: str = "rows",
        backend: str = "sockets",
        timeout: float | None = None,
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.positive = positive
        self.topology = topology
        self.partition = partition
        self.backend = backend
        self.timeout = timeout

    def fit(self, X: Any, y: Any) -> Self:
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2, **X_RULES)
        folds = checked_grid(self.alphas, self.cv, self.eps, "Lasso")
        least = self.eps * self._largest_alpha(X, y.astype(float))
        result = self._solve(
            X, y, intercept=self.fit_intercept, alpha=least, path=self.alphas, cv=folds
        )
        self.alpha_ = np.float64(result.details["alpha"])
        self.alphas_ = np.array(result.details["alphas"])
        self.mse_path_ = np.array(result.details["fold_errors"]).T
        return self._keep(result, X, np.asarray(result.x), result.intercept)

    def _largest_alpha(self, X: Any, y: Array) -> float:
        correlations = X.T @ (y - y.mean() if self.fit_intercept else y) / len(y)
        return float((correlations if self.positive else np.abs(correlations)).max(initial=0))


def _centred_and_scaled(X: Any, means: Array, scales: Array) -> Any:
    """diag(scales) (X − means), which for a sparse X is never written out."""
    if not sparse.issparse(X):
        return scales[:, None] * (X - means)
    scaled = sparse.diags_array(scales) @ X
    if not means.any():
        return scaled
    return aslinearoperator(scaled) - aslinearoperator(scales[:, None]) @ aslinearoperator(
        means[None]
    )
