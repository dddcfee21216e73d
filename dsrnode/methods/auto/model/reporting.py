"""From the solutions of a design to the user's x, which has the same bits at every node."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.link.messages import Message
from dsrnode.methods.auto.model.design import Design
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array


class Signal(Message, frozen=True):
    """Under a basis: x, since the last bits of a transform depend on the processor."""

    x: Array


class InterceptTerms(Term, frozen=True):
    """Columns split: what the node's columns add to the intercept."""

    terms: Sum[Array]


async def signals_of(task: Task, design: Design, xs: Sequence[Array], *, is_single: bool) -> Array:
    """With a column for each solution, unless there `is_single` one."""
    x = design.signal(xs[0]) if is_single else np.array([*map(design.signal, xs)]).T
    return (await task.network.broadcast(Signal(x), Signal)).x if design.basis else x


async def intercepts_of(task: Task, design: Design, xs: Sequence[Array]) -> Array:
    """What the centring of A and b has taken out, for each solution."""
    terms = np.array([*map(design.intercept_term, xs)])
    if task.share.partition == "columns":
        terms = (await task.network.reduce(InterceptTerms(terms))).terms
    return np.asarray(design.offsets + terms)
