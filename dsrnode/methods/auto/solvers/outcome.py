"""How a solve ends, and its count of iterations."""

from __future__ import annotations

from dataclasses import dataclass

from dsrnode.link.messages import Message
from dsrnode.methods.auto.operators.operator import Operator, Progress
from dsrnode.problems.arrays import Array

OUT_OF_RANGE = "the squares of these numbers overflow or vanish; rescale the data"
SMALLEST_SQUARES = 1e-200  # of b. Below this its products underflow, and a status could be false


class Outcome(Message, frozen=True):
    """How one solve ended: its status, objective, residual and gap. Under total variation, also
    the flow that proves it, which follows from x and Aᴴy over all the rows.
    """

    status: str
    iterations: int
    objective: float
    residual: float
    gap: float | None = None
    dual_scale: float | None = None  # y times this is the certificate
    inner_lambda: float = 0.0  # of the last lasso on the way
    reason: str = ""
    flow: Array | None = None


@dataclass
class Iterations:
    """Counts outer iterations, and tells all nodes of each."""

    operator: Operator
    limit: int
    count: int = 0
    is_quiet: bool = False

    def tick(
        self, measures: dict[str, float], inner_lambda: float = 0.0, step: Array | None = None
    ) -> None:
        """`step` is one that x has yet to take."""
        self.count += 1
        if not self.is_quiet:
            self.operator.report(Progress(self.count, inner_lambda, measures), step)

    def tick_aside(self, measures: dict[str, float]) -> None:
        """For an x that only this solver could go on from."""
        self.count += 1
        self.operator.report(Progress(self.count, 0.0, measures, is_starting_point=False), None)

    @property
    def is_spent(self) -> bool:
        return self.count >= self.limit

    @property
    def reason(self) -> str:
        return f"the limit of {self.limit} iterations was reached"
