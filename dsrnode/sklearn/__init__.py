"""scikit-learn estimators whose `fit` is a job on a network. docs/python.md is their manual."""

from dsrnode.errors import missing_extra

try:
    from sklearn.utils.validation import validate_data  # noqa: F401
except ImportError as error:  # also a scikit-learn that is too old
    raise ImportError(str(missing_extra("dsrnode.sklearn", "sklearn"))) from error

from dsrnode.sklearn.lasso import Lasso, LassoCV
from dsrnode.sklearn.logistic import LogisticLasso, LogisticLassoCV

__all__ = ["Lasso", "LassoCV", "LogisticLasso", "LogisticLassoCV"]
