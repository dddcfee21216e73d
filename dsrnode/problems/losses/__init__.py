"""The losses, one small class each. `base.Loss` says what a class must give.

This module stays free of numpy, because `dsrnode --help` lists the names.
"""

# A name for `--loss`, and its class in this package. Without that option, the loss is `Squares`.
LOSSES = {
    "logistic": "logistic.Logistic",
    "poisson": "poisson.Poisson",
    "huber": "huber.Huber",
    "custom": "custom.Custom",
}
