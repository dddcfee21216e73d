"""A frame's outcome, as every node holds it, and the result that a follower gets."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsrnode.errors import listing
from dsrnode.link.messages import Record, narrow
from dsrnode.link.shapes import expect_indices
from dsrnode.methods.task import Answer, Task
from dsrnode.node.running.meter import Sent
from dsrnode.node.tracking.agreement import FrameVerdict
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.result import Result, to_plain
from dsrnode.topology.names import natural_key


class Estimate(Record, frozen=True):
    frame: int
    status: str
    reason: str
    objective: float | None
    residual: float | None
    gap: float | None
    nonzeros: int
    iterations: int
    intercept: Array | None
    columns: int
    support: Indices
    values: Array
    missing: tuple[str, ...]
    nodes: int
    rows: int
    rows_dropped: int
    notes: tuple[str, ...]
    details: dict[str, Any]  # in the types of JSON
    # Since the estimate before it:
    rounds: int = 0
    sent: Sent = Sent(0, 0, 0)
    # Frames, since the job began:
    solved: int = 0
    skipped: int = 0

    @classmethod
    def of(
        cls, answer: Answer, verdict: FrameVerdict, present: int, missing: tuple[str, ...]
    ) -> Estimate:
        """`present` nodes are in the tree, and `missing` are not."""
        absent = tuple(sorted((*missing, *verdict.left_out), key=natural_key))
        cause = f": {verdict.reason}" if verdict.reason else ""
        notes = [f"Solved without the data of {listing(absent)}{cause}."] if absent else []
        support = np.flatnonzero(answer.x)
        return cls(
            frame=verdict.frame,
            status=answer.status,
            reason=answer.reason,
            objective=answer.objective,
            residual=answer.residual,
            gap=answer.gap,
            nonzeros=answer.nonzeros or 0,
            iterations=answer.iterations,
            intercept=None if answer.intercept is None else np.asarray(answer.intercept),
            columns=len(answer.x),
            support=narrow(support),
            values=answer.x[support],
            missing=absent,
            nodes=present - len(verdict.left_out),
            rows=verdict.rows,
            rows_dropped=verdict.rows_dropped,
            notes=(*notes, *answer.notes),
            details=to_plain(answer.details),
        )

    @property
    def x(self) -> Array:
        x = np.zeros(self.columns, self.values.dtype)
        x[expect_indices(self.support, self.columns)] = self.values
        return x

    @property
    def measures(self) -> dict[str, float]:
        figures = {"residual": self.residual, "gap": self.gap, "nonzeros": self.nonzeros}
        return {name: value for name, value in figures.items() if value is not None}

    def result(self, task: Task, job: dict[str, Any], dual: Array | None, solve_s: float) -> Result:
        """`dual` is for this node's rows that had readings."""
        return Result(
            status=self.status,
            problem=task.job.problem,
            method=task.job.method,
            objective=self.objective,
            residual=self.residual,
            gap=self.gap,
            nonzeros=self.nonzeros,
            nodes=self.nodes,
            missing=[*self.missing],
            iterations=self.iterations,
            rounds=self.rounds,
            messages=self.sent.messages,
            values=self.sent.values,
            bytes_sent=self.sent.bytes_sent,
            seconds={"load": 0.0, "solve": solve_s},
            reason=self.reason,
            notes=[*self.notes],
            intercept=None if self.intercept is None else self.intercept.tolist(),
            details=self.details | {"solved": self.solved, "skipped": self.skipped},
            x=self.x,
            dual=dual,
            columns=task.share.column_names,
            rows=self.rows,
            rows_dropped=self.rows_dropped,
            job=dict(job),
            frame=self.frame,
        )
