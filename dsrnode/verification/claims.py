"""What a method claims of one solution, and what the check finds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from dsrnode.problems.arrays import Array


@dataclass(frozen=True, eq=False)
class Claim:
    """One solution: of a job, of one step of a path, or of one right-hand side."""

    status: str
    x: Array  # in the user's units; with columns split, this node's block
    side: int = 0  # which column of b it is for
    lambda_: float | None = None  # None: the job's own
    intercept: complex | None = None  # None: the best one for this x, if the job has one
    dual: Array | None = None  # for this node's rows; None: the residual serves
    flow: Array | None = None  # under total variation, at the root: see `variation`


class Finding(NamedTuple):
    """It has the same bits at every node."""

    objection: str  # why the claimed status is not true; empty if it is
    objective: float
    residual: float | None  # None under a loss other than least squares
    gap: float | None
    nonzeros: int  # coefficients, under a basis
    intercept: complex
    dual_scale: float  # the dual vector times this is the certificate
