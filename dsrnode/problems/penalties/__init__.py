"""The penalties, one small class each. `base.Penalty` says what a class must give.

This module stays free of numpy, because `dsrnode --help` lists the names.
"""

# A name for `--penalty`, and its class in this package.
PENALTIES = {
    "l1": "l1.L1",
}
