"""What each series of a job has solved so far. It shows progress, and is the job's checkpoint."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dsrnode.link.messages import Record, read_value
from dsrnode.methods.auto.model.design import Design, has_separate_sides
from dsrnode.methods.auto.model.selection import Curve
from dsrnode.methods.auto.solvers.outcome import Outcome
from dsrnode.methods.task import Checkpoint, Task
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.job import Job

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
        x = np.zeros(design.size, design.measurements.dtype)
        fits = self.places < len(x)  # an intercept's column moves with the root
        x[self.places[fits]] = self.values[fits]
        return x


class Solved(Record, frozen=True):
    iterate: Iterate
    outcome: Outcome
    dual: Array | None = None


class Entry(Record, frozen=True):
    """One series. The list is that series' own: a copy at each step would take quadratic time."""

    finished: Sequence[Solved] = ()
    present: Iterate | None = None


class Selection(Record, frozen=True):
    """What a cross-validation has found."""

    lambdas: Array
    errors: Array  # the mean squared error on held-out rows, for each fold and λ
    x: Array | None = None  # of the design at the chosen λ, where that has yet to be proved

    def chosen_step(self, job: Job) -> int:
        return Curve.of(self.errors).chosen_step(job)

    def chosen_lambda(self, job: Job) -> float:
        return float(self.lambdas[self.chosen_step(job)])


class Journal:
    def __init__(self, task: Task, series: int) -> None:
        self.passes = self.iterations = 0  # of all series
        self.path: Iterable[Array] = ()  # of a cross-validation, on all rows, where it is known
        self._host, self._job = task.host, task.job
        self._entries = [Entry()] * series
        saved = _read_entries(task.host.saved)[:series] if task.resuming and task.host.saved else []
        self._entries[: len(saved)] = saved
        self.selection = _read_selection(task.host.saved) if task.resuming else None
        self._iterations = [0] * series
        self._running: set[int] = set()
        # With several right-hand sides, x has a column for each series.
        self._signals: Array | None = None
        if has_separate_sides(task):
            shape = task.share.matrix.shape[1], series
            self._signals = np.zeros(shape, complex if task.is_complex else float, order="F")

    def entry(self, number: int) -> Entry:
        return self._entries[number]

    def record(self, number: int, entry: Entry, iterations: int) -> None:
        """`iterations` are all of that series so far."""
        self.iterations += iterations - self._iterations[number]
        self._entries[number], self._iterations[number] = entry, iterations
        (self._running.add if entry.present else self._running.discard)(number)
        self._save()

    def record_selection(self, selection: Selection, signal: Array) -> None:
        """All folds have been solved at once, and each of their problems counts as an iteration."""
        self.selection = selection
        self.iterations += selection.errors.size
        self._save()
        self._host.report(self.iterations, signal, selection.chosen_lambda(self._job))

    def _save(self) -> None:
        state = {"format": _STATE_FORMAT, "series": self._entries, "selection": self.selection}
        self._host.save(self.iterations, state)

    def show(
        self, number: int, signal: Array, lambda_: float | None, measures: dict[str, float]
    ) -> None:
        """Of the series that share a round, only the first is reported."""
        self.remember(number, signal)
        if number == min(self._running, default=number):
            x = signal if self._signals is None else self._signals
            self._host.report(self.iterations, x, lambda_, **measures)

    def remember(self, number: int, signal: Array) -> None:
        if self._signals is not None:
            self._signals[:, number] = signal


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


def _read_selection(saved: Checkpoint | None) -> Selection | None:
    selection = saved.state.get("selection") if saved and saved.is_of_same_data else None
    return None if selection is None else read_value(selection, Selection)


def _starting_point(iterate: Iterate | None) -> Entry:
    """Only its x is of use: its count and its λ belong to another problem."""
    return Entry(present=iterate and Iterate(0, 0.0, iterate.places, iterate.values))
