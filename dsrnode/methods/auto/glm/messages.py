"""Rows split, with a loss: the root's trials, and the sums that answer them."""

from __future__ import annotations

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.rounding import Rounded
from dsrnode.link.messages import Message, Record
from dsrnode.methods.auto.glm.ledger import Solution
from dsrnode.methods.auto.glm.sample import Probe
from dsrnode.problems.arrays import Array, Indices


class HessianRequest(Record, frozen=True):
    trial: int
    places: Indices  # among the columns of the trials
    damping: float
    bits: int


class ProbeRequest(Record, frozen=True):
    trial: int
    step: Array  # on the columns of the trials
    intercept_step: float


class Trials(Record, frozen=True):
    """Those of one series."""

    series: int
    columns: Indices  # all that any of them uses or may soon
    xs: Array  # a row for each
    intercepts: Array
    passes: list[int]  # the trials whose correlations with all other columns are wanted too
    pass_bits: int
    hessians: list[HessianRequest]
    probes: list[ProbeRequest]


class Shown(Record, frozen=True):
    present: Solution
    lambda_: float | None
    measures: dict[str, float]


class TryPoints(Message, frozen=True):
    """With a loss: the next x to try for each problem that is being solved, and the solutions
    that were found since the last round. One with no trials ends the rounds.
    """

    trials: list[Trials]
    solved: list[Solution]
    iterations: int
    shown: Shown | None = None
    lambdas: Array | None = None  # at the end, if every problem has been solved


class TrialSums(Term, frozen=True):
    """With a loss, for each x that is tried: the loss of the node's rows, and its gradient Aᵀy. For
    some, also **the Hessian AᵀDA** on the working set, where D has the rows' curvatures at that x.
    """

    figures: Sum[Array]  # for each trial: the `RowFigures`, then the correlations on the columns
    passes: Sum[list[Rounded]]
    hessians: Sum[list[Rounded]]  # lower halves, for columns of norm 1
    probes: Sum[list[Probe]]
