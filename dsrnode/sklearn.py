"""scikit-learn estimators whose `fit` is a job on a network. docs/python.md is their manual."""

from __future__ import annotations

import functools
import numbers
import re
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from dsrnode import api
from dsrnode.data.matrices.operators import is_operator
from dsrnode.errors import InputError, missing_extra, suggest
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import DEFAULT_TOPOLOGY, Job
from dsrnode.problems.result import Result

try:
    from sklearn import get_config
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:  # also a scikit-learn that is too old
    raise ImportError(str(missing_extra("dsrnode.sklearn", "sklearn"))) from error

__all__ = ["Lasso", "LassoCV"]

_BACKENDS: dict[str, Callable[..., Result]] = {
    "sockets": functools.partial(api.solve, processes=False),
    "processes": functools.partial(api.solve, processes=True),
    "simulation": api.simulate,
}
_PARAMETER_OF_OPTION = {
    "intercept": "fit_intercept",
    "max_iterations": "max_iter",
    "nonnegative": "positive",
    "path": "alphas",
    "tolerance": "tol",
}
_X_RULES = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}
# scikit-learn's own defaults.
_DEFAULT_ITERATIONS = 1000
_DEFAULT_EPS = 1e-3
_DEFAULT_ALPHAS = 100
_DEFAULT_FOLDS = 5
_LEAST_TOLERANCE = float(np.finfo(float).eps)  # for tol=0: rounding hides any smaller gap


class _NetworkLasso(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    def predict(self, X: Any) -> Array:
        """X · coef_ + intercept_, computed here and not on the network."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, reset=False, **_X_RULES)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _solve(self, X: Any, y: Array, **options: Any) -> Result:
        """A result that has an x. If that x is not proved optimal, the caller is warned."""
        if self.backend not in _BACKENDS:
            remedy = suggest(str(self.backend), _BACKENDS)
            raise InputError(f"unknown backend {self.backend!r}. {remedy}")
        options |= {"topology": self.topology, "partition": self.partition, "timeout": self.timeout}
        tolerance = _LEAST_TOLERANCE if self.tol == 0 else self.tol
        options |= {"tolerance": tolerance, "max_iterations": self.max_iter}
        try:
            result = _BACKENDS[self.backend](
                X, y, problem="lasso", nonnegative=self.positive, **options
            )
        except InputError as error:
            raise InputError(_with_parameter_names(str(error))) from None
        ending = f"The job ended as {result.status!r}. {_with_parameter_names(result.reason)}"
        # Only a method that ended by itself counts its passes. Otherwise x may be a fold's.
        if result.x is None or "passes" not in result.details:
            raise RuntimeError(ending)
        if result.status != "optimal":
            warnings.warn(
                f"coef_ is not proved optimal. {ending}", ConvergenceWarning, stacklevel=3
            )
        return result

    def _keep(self, result: Result, X: Any, x: Array, intercept: Any) -> Self:
        """Set the fitted attributes, which have the precision of X as in scikit-learn."""
        gaps, objectives = (
            np.array(result.details.get(f"{name}s", getattr(result, name)), float)
            for name in ("gap", "objective")
        )
        self.coef_ = x.T.astype(X.dtype, copy=False)
        self.intercept_ = 0.0 if intercept is None else np.array(intercept, X.dtype)[()]
        self.dual_gap_ = (gaps * objectives / X.shape[0]).astype(X.dtype)
        self.n_iter_ = result.iterations
        self.result_ = result
        return self


class Lasso(MultiOutputMixin, _NetworkLasso):  # type: ignore[misc]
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
        max_iter: int = _DEFAULT_ITERATIONS,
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
        X, y = validate_data(self, X, y, y_numeric=True, multi_output=True, **_X_RULES)
        is_column = y.shape[1:] == (1,)
        y = y[:, 0] if is_column else y
        start = self.coef_.T if self.warm_start and hasattr(self, "coef_") else None
        options = {"alpha": self.alpha, "warm_start": start}
        if sample_weight is None:
            result = self._solve(X, y, intercept=self.fit_intercept, **options)
            x, intercept = np.asarray(result.x), result.intercept
        else:
            weights = _checked_weights(sample_weight, len(y))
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


class LassoCV(_NetworkLasso):
    """`Lasso` with alpha chosen by cross-validation, all in one job.

    `alphas` is how many values to try, from the least that gives w = 0 down to `eps` times that.
    `cv` is the number of folds, which are consecutive rows. Fitting also sets `alpha_`, `alphas_`
    and `mse_path_`, as scikit-learn's `LassoCV` does.
    """

    def __init__(
        self,
        *,
        eps: float = _DEFAULT_EPS,
        alphas: int = _DEFAULT_ALPHAS,
        cv: int | None = None,
        fit_intercept: bool = True,
        max_iter: int = _DEFAULT_ITERATIONS,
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
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2, **_X_RULES)
        folds = _DEFAULT_FOLDS if self.cv is None else self.cv
        for name, value in {"alphas": self.alphas, "cv": folds}.items():
            if not isinstance(value, numbers.Integral):
                raise InputError(
                    f"{name} must be a whole number, not a {type(value).__name__}. "
                    "For your own alphas or folds, use Lasso in a GridSearchCV."
                )
        if not (isinstance(self.eps, numbers.Real) and 0 < self.eps < 1):
            raise InputError(f"eps must be a number above 0 and below 1, not {self.eps!r}.")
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


def _with_parameter_names(message: str) -> str:
    """A node's messages name flags, and a complaint about a value starts with its keyword."""

    def parameter(option: re.Match[str]) -> str:
        name = option[0].removeprefix("--").replace("-", "_")
        return _PARAMETER_OF_OPTION.get(name, name)

    return re.sub(r"--[a-z][a-z-]*|^[a-z_]+(?= )", parameter, message)


def _checked_weights(sample_weight: Any, samples: int) -> Array:
    """Weights whose mean is 1, so that alpha keeps its meaning."""
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(samples, sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (samples,) or weights.min() < 0 or not weights.any():
        raise InputError(
            f"sample_weight must be {samples} numbers, one for each sample, "
            "none negative and not all zero."
        )
    return np.asarray(weights / weights.mean())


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
