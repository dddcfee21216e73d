"""What the estimators share: running the job, and keeping its result."""

from __future__ import annotations

import functools
import numbers
import re
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from dsrnode import api
from dsrnode.errors import InputError, suggest
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result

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
X_RULES = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}
# scikit-learn's own defaults.
DEFAULT_ITERATIONS = 1000
DEFAULT_EPS = 1e-3
DEFAULT_ALPHAS = 100
_DEFAULT_FOLDS = 5
_LEAST_TOLERANCE = float(np.finfo(float).eps)  # for tol=0: rounding hides any smaller gap


class NetworkLasso(BaseEstimator):  # type: ignore[misc]
    def _predictions(self, X: Any) -> Array:
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, reset=False, **X_RULES)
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


def _with_parameter_names(message: str) -> str:
    """A node's messages name flags, and a complaint about a value starts with its keyword."""

    def parameter(option: re.Match[str]) -> str:
        name = option[0].removeprefix("--").replace("-", "_")
        return _PARAMETER_OF_OPTION.get(name, name)

    return re.sub(r"--[a-z][a-z-]*|^[a-z_]+(?= )", parameter, message)


def checked_weights(sample_weight: Any, samples: int) -> Array:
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


def checked_grid(alphas: Any, cv: Any, eps: Any, plain: str) -> int:
    """The number of folds. `plain` names the estimator that takes one alpha."""
    folds = _DEFAULT_FOLDS if cv is None else cv
    for name, value in {"alphas": alphas, "cv": folds}.items():
        if not isinstance(value, numbers.Integral):
            raise InputError(
                f"{name} must be a whole number, not a {type(value).__name__}. "
                f"For your own alphas or folds, use {plain} in a GridSearchCV."
            )
    if not (isinstance(eps, numbers.Real) and 0 < float(eps) < 1):
        raise InputError(f"eps must be a number above 0 and below 1, not {eps!r}.")
    return int(folds)
