"""The estimators for a yes/no outcome."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import validate_data

from dsrnode import api
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import DEFAULT_TOPOLOGY, Job
from dsrnode.problems.result import Result
from dsrnode.sklearn.base import (
    DEFAULT_ALPHAS,
    DEFAULT_EPS,
    DEFAULT_ITERATIONS,
    X_RULES,
    NetworkLasso,
    checked_grid,
    checked_weights,
)

_DEFAULT_ALPHA = 0.01  # for columns of variance 1, an alpha of ½ or more leaves every one out


class _Classifier(ClassifierMixin, NetworkLasso):  # type: ignore[misc]
    def decision_function(self, X: Any) -> Array:
        """The log-odds of `classes_[1]`, computed here and not on the network."""
        return self._predictions(X)[:, 0]

    def predict(self, X: Any) -> Array:
        is_second = self.decision_function(X) > 0
        return np.asarray(self.classes_[is_second.astype(int)])

    def predict_proba(self, X: Any) -> Array:
        return np.asarray(expit(np.outer(self.decision_function(X), (-1, 1))))

    def predict_log_proba(self, X: Any) -> Array:
        return np.asarray(log_expit(np.outer(self.decision_function(X), (-1, 1))))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _labelled(self, X: Any, y: Any, sample_weight: Any = None) -> tuple[Any, Array, Array]:
        """X, y as 0 and 1, and the weights."""
        X, y = validate_data(self, X, y, **X_RULES)
        check_classification_targets(y)
        if (kind := type_of_target(y, input_name="y", raise_unknown=True)) != "binary":
            raise InputError(
                f"Only binary classification is supported, and y is {kind}. "
                "Wrap this estimator in a OneVsRestClassifier."
            )
        self.classes_, labels = np.unique(y, return_inverse=True)
        weights = checked_weights(1.0 if sample_weight is None else sample_weight, len(y))
        if len(np.unique(labels[weights > 0])) < 2:
            raise InputError("y has only one class, or only one that has any weight. Give two.")
        return X, labels.astype(float), weights

    def _fit(self, X: Any, labels: Array, weights: Array, **options: Any) -> Result:
        options |= {"loss": "logistic", "intercept": self.fit_intercept, "l1_ratio": self.l1_ratio}
        matrix = X
        if (weights != 1).any():  # they reach the nodes as a last column
            stack = sparse.hstack if sparse.issparse(X) else np.hstack
            matrix, options["row_weights"] = stack([X, weights[:, None]]), str(X.shape[1])
        result = self._solve(matrix, labels, **options)
        self._keep(result, X, np.asarray(result.x)[:, None], [result.intercept or 0.0])
        return result


class LogisticLasso(_Classifier):
    """Minimises the mean logistic loss + alpha (l1_ratio ‖w‖₁ + ½ (1 − l1_ratio) ‖w‖²), as glmnet
    does. scikit-learn's `LogisticRegression` has C = 1 / (alpha n_samples).

    The other parameters are those of `dsrnode.sklearn.Lasso`, and the attributes those of
    `LogisticRegression` for two classes.
    """

    def __init__(
        self,
        alpha: float = _DEFAULT_ALPHA,
        *,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        max_iter: int = DEFAULT_ITERATIONS,
        tol: float = Job.tolerance,
        positive: bool = False,
        topology: api.FilePath = DEFAULT_TOPOLOGY,
        partition: str = "rows",
        backend: str = "sockets",
        timeout: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.positive = positive
        self.topology = topology
        self.partition = partition
        self.backend = backend
        self.timeout = timeout

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        self._fit(*self._labelled(X, y, sample_weight), alpha=self.alpha)
        return self


class LogisticLassoCV(_Classifier):
    """`LogisticLasso` with alpha chosen by the held-out deviance, all in one job.

    `alphas`, `eps` and `cv` are as in `LassoCV`, but each node's rows are spread over the folds,
    from `seed`. With `one_se` it takes the largest alpha within one standard error of the best.
    Fitting also sets `alpha_`, `alphas_` and `deviance_path_`, which has a column for each fold.
    """

    def __init__(
        self,
        *,
        eps: float = DEFAULT_EPS,
        alphas: int = DEFAULT_ALPHAS,
        cv: int | None = None,
        one_se: bool = False,
        seed: int = 0,
        l1_ratio: float = 1.0,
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
        self.one_se = one_se
        self.seed = seed
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.positive = positive
        self.topology = topology
        self.partition = partition
        self.backend = backend
        self.timeout = timeout

    def fit(self, X: Any, y: Any) -> Self:
        X, labels, weights = self._labelled(X, y)
        folds = checked_grid(self.alphas, self.cv, self.eps, "LogisticLasso")
        correlations = X.T @ (labels - (labels.mean() if self.fit_intercept else 0.5)) / len(labels)
        largest = float((correlations if self.positive else np.abs(correlations)).max(initial=0))
        options = {"path": self.alphas, "cv": folds, "one_se": self.one_se, "seed": self.seed}
        least = self.eps * largest / (self.l1_ratio or 1.0)
        result = self._fit(X, labels, weights, alpha=least, folds="spread", **options)
        self.alpha_ = np.float64(result.details["alpha"])
        self.alphas_ = np.array(result.details["alphas"])
        self.deviance_path_ = np.array(result.details["fold_errors"]).T
        return self
