"""Vectors with an entry for each row, on their way up and down the tree."""

from __future__ import annotations

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.link.messages import Message
from dsrnode.link.shapes import expect_reals
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array


class BlockImage(Term, frozen=True):
    """A_p x_p: in each subgradient step of `smbbp`, where it is often a multiple of a single
    column, and once when `gauss-seidel` resumes.
    """

    image: Sum[Array]


class DualVector(Message, frozen=True):
    """The new multipliers of the equations, which are one number for each row."""

    dual: Array


async def broadcast_dual(task: Task, dual: Array) -> Array:
    """The root's dual vector, at every node."""
    arrived = await task.network.broadcast(DualVector(dual), DualVector)
    return expect_reals(arrived.dual, task.rows)
