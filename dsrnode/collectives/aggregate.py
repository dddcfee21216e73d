"""Terms: the messages that go up the tree, where each field says how two of them combine.

    class Misfit(Term, frozen=True):
        '''The squared residual of the node's rows, and its largest entry.'''

        squares: Sum[float]
        largest: Max[float]

    total = await network.reduce(Misfit(r @ r, abs(r).max()))

`Network.gather` is the one way up. A field of the type `Rounded` travels with fewer bits; all
others are exact. In a masked job (masked/), a term can go up only if its fields are sums, or if its
class declares that it holds no data.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar, get_type_hints

import msgspec
import numpy as np

from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Message, Record
from dsrnode.problems.arrays import Array

T = TypeVar("T")

Rule: TypeAlias = Callable[[Any, Any], Any]


def _entrywise(rule: Rule) -> Rule:
    """The rule for numbers, applied through arrays, lists and records. None gives None."""

    def combine(left: Any, right: Any) -> Any:
        if left is None or right is None:
            return None
        if isinstance(left, np.ndarray):
            if left.shape != right.shape:
                raise MalformedError(f"a term of shape {right.shape} for one of {left.shape}")
        elif isinstance(left, Record):
            return type(left)(*combine(*map(msgspec.structs.astuple, (left, right))))
        elif isinstance(left, list | tuple):
            if len(left) != len(right):
                raise MalformedError(f"a term of length {len(right)} for one of {len(left)}")
            rebuild = getattr(left, "_make", type(left))  # a named tuple stays one
            return rebuild(map(combine, left, right))
        return rule(left, right)

    return combine


def _larger(left: Any, right: Any) -> Any:
    """NaN wins, so that a node that has diverged is not overlooked."""
    if isinstance(left, int) and isinstance(right, int):
        return max(left, right)  # numpy has no type for some pairs of them
    largest = np.maximum(left, right)
    return largest if isinstance(left, np.ndarray) else largest.item()


def _smaller(left: Any, right: Any) -> Any:
    """Of two numbers, or other values that compare. NaN wins here too."""
    return right if right < left or right != right else left


def _joined(left: Any, right: Any) -> Any:
    if left is None or right is None:
        return None
    if isinstance(left, dict):
        return right | left
    if not isinstance(left, np.ndarray):
        return left + right
    if left.ndim != right.ndim or left.shape[1:] != right.shape[1:]:
        raise MalformedError(f"a term of shape {right.shape} to follow one of {left.shape}")
    return np.concatenate([left, right])


def _nested(left: Term | None, right: Term | None) -> Term | None:
    if left is None or right is None:
        return right if left is None else left
    return left.merged(right)


_added = _entrywise(operator.add)

Sum: TypeAlias = Annotated[T, _added]
Max: TypeAlias = Annotated[T, _entrywise(_larger)]
Min: TypeAlias = Annotated[T, _smaller]
AnyOf: TypeAlias = Annotated[bool, operator.or_]
AllOf: TypeAlias = Annotated[bool, operator.and_]
# Lists and arrays end to end, in the tree's preorder. In maps, the earlier node's entry stays.
Joined: TypeAlias = Annotated[T, _joined]
# The first that is not None or empty.
First: TypeAlias = Annotated[T, lambda left, right: left or right]
# A term within a term, merged by its own rules. A node that has nothing to add gives None.
Nested: TypeAlias = Annotated[T, _nested]


class Term(Message, frozen=True):
    """One node's part of a total, or a subtree's."""

    # Whether it holds only names, settings and what all nodes know, and so needs no mask.
    holds_no_data: ClassVar[bool] = False

    def merged(self, other: Self) -> Self:
        """Field by field. A term whose fields depend on each other overrides this."""
        fields = msgspec.structs.astuple(self), msgspec.structs.astuple(other)
        return type(self)(*map(operator.call, _rules(type(self)), *fields))


class Latest(Term, frozen=True):
    """A term of which the most advanced node's stands, whole. Ties go to the earlier node."""

    iteration: int

    def merged(self, other: Self) -> Self:
        return other if other.iteration > self.iteration else self


class MaskedTerm(Term, frozen=True):
    """Another term, under its masks."""

    quantity: str  # the name of that term's class
    words: Array

    def merged(self, other: Self) -> Self:
        raise NotImplementedError


@functools.cache
def summed_fields(kind: type[Term]) -> frozenset[str]:
    """Those that a sum gives. A flag is set if the count of the nodes that set it is not 0."""
    if kind.merged is not Term.merged:
        return frozenset()
    pairs = zip(kind.__struct_fields__, _rules(kind), strict=True)
    return frozenset(name for name, rule in pairs if rule in (_added, operator.or_))


def prepare_messages(base: type[Record] = Record) -> None:
    """Work out now, and not in the middle of a job, how each message is checked and merged.

    That covers the classes that have been imported. Processes that are forked later share the work.
    """
    for kind in base.__subclasses__():
        msgspec.msgpack.Decoder(kind)  # msgspec keeps what it learns of a class
        if issubclass(kind, Term) and kind.merged is Term.merged:
            _rules(kind)
        prepare_messages(kind)


@functools.cache
def _rules(kind: type[Term]) -> list[Rule]:
    hints = get_type_hints(kind, include_extras=True)
    for name in kind.__struct_fields__:
        if not hasattr(hints[name], "__metadata__"):
            raise TypeError(f"{kind.__name__}.{name} needs a rule around its whole type, as Sum[T]")
    return [hints[name].__metadata__[-1] for name in kind.__struct_fields__]
