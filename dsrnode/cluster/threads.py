"""Shares this machine's cores among its nodes: idle BLAS threads spin, and starve the others."""

from __future__ import annotations

import os
import sys
from pathlib import Path

_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def threads_per_node(nodes: int) -> int:
    return max(1, usable_cores() // max(1, nodes))


def thread_variables(threads: int) -> dict[str, str]:
    """Environment for that many threads. Empty if the user has chosen a number."""
    is_chosen = any(variable in os.environ for variable in _VARIABLES)
    return {} if is_chosen else dict.fromkeys(_VARIABLES, str(threads))


def limit_threads(threads: int) -> None:
    """For this process and its children. Cheapest before numpy is imported."""
    variables = thread_variables(threads)
    os.environ.update(variables)
    if variables and "numpy" in sys.modules:
        import threadpoolctl

        threadpoolctl.threadpool_limits(threads)


def can_fork() -> bool:
    """Whether a fork would meet no other thread, whose locks the child could never take."""
    if sys.platform != "linux":
        return False
    try:
        others = len(list(Path("/proc/self/task").iterdir())) - 1
    except OSError:
        return False
    return others == 0 or others <= _openblas_workers()


def _openblas_workers() -> int:
    """OpenBLAS ends these itself just before a fork, and starts them again when it needs them."""
    import threadpoolctl

    return sum(
        pool["num_threads"] - 1
        for pool in threadpoolctl.threadpool_info()
        if pool["internal_api"] == "openblas" and pool["threading_layer"] == "pthreads"
    )
