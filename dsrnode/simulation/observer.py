"""Watches a simulation from outside. Only it, and never a method, sees the true signal."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from dsrnode.data.share import Share
from dsrnode.node.facilities import Progress
from dsrnode.problems.arrays import Array


class Observer:
    """The error is ‖x − truth‖ / ‖truth‖: with rows split, at the node where it is largest."""

    def __init__(
        self, shares: dict[str, Share], truth: Array | None, totals: Callable[[], dict[str, Any]]
    ) -> None:
        self.trace: list[dict[str, Any]] = []
        self.latest: dict[str, Progress] = {}
        self._shares = shares
        self._truth = truth
        self._totals = totals
        self._by_rows = next(iter(shares.values())).partition == "rows"
        self._scale = 1.0 if truth is None else float(np.linalg.norm(truth)) or 1.0
        self._errors = {name: self._node_error(name, None) for name in shares}
        self._awaited = dict.fromkeys(shares)

    def see(self, name: str, progress: Progress, running: Collection[str]) -> bool:
        """Returns whether the trace grew, which it does when all running nodes have reported."""
        self.latest[name] = progress
        self._errors[name] = self._node_error(name, progress.x, progress.iteration)
        self._awaited.pop(name, None)
        if any(other in running for other in self._awaited):
            return False
        self._awaited = dict.fromkeys(self._shares)
        row = {"iteration": progress.iteration, "rounds": progress.rounds, **self._totals()}
        if self._truth is not None:
            errors = self._errors.values()
            row["error"] = max(errors) if self._by_rows else math.hypot(*errors)
        self.trace.append({**progress.measures, **row})
        return True

    def error_of(self, x: Array | None) -> float | None:
        if self._truth is None or x is None or x.shape != self._truth.shape:
            return None
        return float(np.linalg.norm(x - self._truth)) / self._scale

    def _node_error(self, name: str, x: Array | None, iteration: int = 0) -> float:
        if self._truth is None:
            return math.nan
        share = self._shares[name]
        truth = self._truth[share.first_column or 0 :][: share.matrix.shape[1]]
        scale = self._scale
        if x is not None and x.ndim < truth.ndim:  # when tracking, the iteration is the frame
            truth = truth[:, min(iteration, truth.shape[1] - 1)]
            scale = float(np.linalg.norm(truth)) or 1.0
        difference = truth if x is None or x.shape != truth.shape else x - truth
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(difference)) / scale
