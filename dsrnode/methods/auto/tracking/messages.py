"""What the solver of frames sends."""

from __future__ import annotations

from typing import TypeAlias

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.link.messages import Message
from dsrnode.problems.arrays import Array, Indices


class FrameCorrelations(Term, frozen=True):
    """When tracking: Aᴴb and ‖b‖² over the node's rows, for one frame's readings b."""

    values: Sum[Array | None] = None  # None from a node that must first know who takes part
    squares: Sum[float] = 0.0


class WholeGramColumns(Term, frozen=True):
    """When tracking: whole columns of **the Gram matrix AᴴA** of the node's rows. Over many
    frames, these may come to be all of it.
    """

    entries: Sum[Array]  # a row for each column


class AskCorrelations(Message, frozen=True):
    """A request for the correlations of the frame that has been agreed on."""


class AskGramColumns(Message, frozen=True):
    """The columns of the Gram matrix that the root lacks."""

    columns: Indices


class FrameSolution(Message, frozen=True):
    """A frame's x, by its nonzeros."""

    support: Indices
    values: Array


class NoFrameSolution(Message, frozen=True):
    """That the root's columns of the Gram matrix give no x for this frame."""

    was_tried: bool = True


Word: TypeAlias = AskCorrelations | AskGramColumns | FrameSolution | NoFrameSolution
WORDS = (AskCorrelations, AskGramColumns, FrameSolution, NoFrameSolution)
