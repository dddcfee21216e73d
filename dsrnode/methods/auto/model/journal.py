"""What each series of a job has solved so far. It shows progress, and is the job's checkpoint."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsrnode.link.messages import Record, read_value
from dsrnode.methods.auto.model.design import Design
from dsrnode.methods.auto.solvers.outcome import Outcome
from dsrnode.methods.task import Checkpoint, Task
from dsrnode.problems.arrays import Array, Indices

_STATE_FORMAT = 2


class Iterate(Record, frozen=True):
    """An x of a design, by its nonzeros."""

    iteration: int
    inner_lambda: float  # that a constrained problem had come down to
    places: Indices
    values: Array

    @classmethod
    def of(cls, x: Array, iteration: int, inner_lambda: float) -> Iterate:
        places = np.flatnonzero(x != 0)
        return cls(iteration, inner_lambda, places, x[places])

    def x(self, design: Design) -> Array:
        x = np.zeros(design.block.shape[1], design.measurements.dtype)
        fits = self.places < len(x)  # an intercept's column moves with the root
        x[self.places[fits]] = self.values[fits]
        return x


class Solved(Record, frozen=True):
    iterate: Iterate
    outcome: Outcome
    dual: Array | None = None


class Entry(Record, frozen=True):
    """One series."""

    finished: tuple[Solved, ...] = ()
    present: Iterate | None = None


class Journal:
    def __init__(self, task: Task, series: int) -> None:
        self.passes = 0
        self._host = task.host
        self._entries = [Entry()] * series
        saved = _read_entries(task.host.saved)[:series] if task.resuming and task.host.saved else []
        self._entries[: len(saved)] = saved
        self._iterations = [0] * series
        self._running: set[int] = set()
        # With several right-hand sides, x has a column for each series.
        self._has_sides = task.share.measurements.ndim > 1
        self._signals: list[Array] = [np.zeros(task.share.matrix.shape[1])] * series

    @property
    def iterations(self) -> int:
        return sum(self._iterations)

    def entry(self, number: int) -> Entry:
        return self._entries[number]

    def record(self, number: int, entry: Entry, iterations: int) -> None:
        """`iterations` are all of that series so far."""
        self._entries[number], self._iterations[number] = entry, iterations
        (self._running.add if entry.present else self._running.discard)(number)
        self._host.save(self.iterations, {"format": _STATE_FORMAT, "series": [*self._entries]})

    def show(
        self, number: int, signal: Array, lambda_: float | None, measures: dict[str, float]
    ) -> None:
        """Of the series that share a round, only the first is reported."""
        self.remember(number, signal)
        if number == min(self._running, default=number):
            x = np.stack(self._signals, axis=1) if self._has_sides else signal
            self._host.report(self.iterations, x, lambda_, **measures)

    def remember(self, number: int, signal: Array) -> None:
        if self._has_sides:
            self._signals[number] = signal


def _read_entries(saved: Checkpoint) -> list[Entry]:
    state: dict[str, Any] = saved.state
    if state.get("format") == 1:  # one list of solves, each [iterate, outcome, dual]
        first = state["finished"][0][0] if state["finished"] else state["present"]
        return [_starting_point(read_value(first, Iterate) if first else None)]
    if state.get("format") != _STATE_FORMAT:
        return []
    entries = [read_value(entry, Entry) for entry in state["series"]]
    if saved.is_of_same_data:
        return entries
    return [_starting_point(e.finished[0].iterate if e.finished else e.present) for e in entries]


def _starting_point(iterate: Iterate | None) -> Entry:
    """Only its x is of use: its count and its λ belong to another problem."""
    return Entry(present=iterate and Iterate(0, 0.0, iterate.places, iterate.values))
