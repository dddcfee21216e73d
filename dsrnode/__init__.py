"""Sparse recovery across a network of peers, with no server and with proof of optimality.

The names in `__all__`, and the estimators in `dsrnode.sklearn`, are the public interface.
Everything else is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from dsrnode.errors import InputError

if TYPE_CHECKING:
    from dsrnode.api import connect, simulate, solve
    from dsrnode.daemon.embedded import Node
    from dsrnode.problems.result import Result

__version__ = "0.1.0"
__all__ = ["InputError", "Node", "Result", "connect", "simulate", "solve"]
_HOMES = {"Node": "dsrnode.daemon.embedded", "Result": "dsrnode.problems.result"}


def __getattr__(name: str) -> Any:
    # numpy and ZeroMQ load on first use, which keeps `dsrnode --help` quick.
    if name not in __all__:
        raise AttributeError(f"module 'dsrnode' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "dsrnode.api")), name)
