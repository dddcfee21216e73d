import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode.collectives.aggregate import AllOf, AnyOf, First, Joined, Latest, Max, Min, Sum, Term
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Record
from dsrnode.problems.arrays import Array
from tests.support.bench import make_networks, run_all


class Pair(Record, frozen=True):
    count: int
    vector: Array


class Everything(Term, frozen=True):
    total: Sum[int]
    pairs: Sum[list[Pair]]
    largest: Max[int]
    peaks: Max[Array]
    least: Min[int]
    any_odd: AnyOf
    all_odd: AllOf
    order: Joined[list[int]]
    entries: Joined[Array]
    first_with_parity: Joined[dict[str, int]]
    first_even: First[str]


class Nested(Term, frozen=True):
    maybe: Sum[float | None] = None
    both: Sum[tuple[int, float]] = (0, 0.0)
    items: Sum[list[float] | None] = None
    vector: Sum[Array | None] = None
    entries: Joined[Array | None] = None


class Extremes(Term, frozen=True):
    largest: Max[float]
    least: Min[float]
    whole: Max[int] = 0


class Iterate(Latest, frozen=True):
    holder: str


def term_of(number):
    vector, is_odd = np.array([number, -number]), number % 2 == 1
    return Everything(
        total=number,
        pairs=[Pair(1, vector)],
        largest=number,
        peaks=vector,
        least=number,
        any_odd=is_odd,
        all_odd=is_odd,
        order=[number],
        entries=np.array([number]),
        first_with_parity={str(is_odd): number},
        first_even="" if is_odd else str(number),
    )


@settings(max_examples=30)
@given(st.lists(st.integers(-99, 99), min_size=1, max_size=8), st.integers(0, 999))
def test_every_rule_over_any_tree_agrees_with_the_nodes_numbers_in_preorder(numbers, seed):
    networks = make_networks(nx.random_labeled_tree(len(numbers), seed=seed), seed)
    evens, odds = ([n for n in numbers if n % 2 == parity] for parity in (0, 1))
    for total in run_all(lambda net: net.reduce(term_of(numbers[net.tree.index])), networks):
        assert (total.total, total.largest) == (sum(numbers), max(numbers))
        assert total.least == min(numbers)
        assert total.pairs[0].count == len(numbers)
        assert total.pairs[0].vector.tolist() == [sum(numbers), -sum(numbers)]
        assert total.peaks.tolist() == [max(numbers), -min(numbers)]
        assert (total.any_odd, total.all_odd) == (bool(odds), not evens)
        assert total.order == total.entries.tolist() == numbers
        assert sorted(total.first_with_parity.values()) == sorted(evens[:1] + odds[:1])
        assert total.first_even == (str(evens[0]) if evens else "")


def test_none_spreads_and_a_tuple_stays_one():
    some = Nested(1.0, (1, 0.5), entries=np.ones(1))
    none = Nested(None, (2, 0.25))
    assert some.merged(none) == none.merged(some) == Nested(None, (3, 0.75))


def test_a_node_that_has_diverged_is_not_overlooked_wherever_it_is():
    diverged, sound = Extremes(math.nan, math.nan), Extremes(1.0, 1.0)
    for total in (diverged.merged(sound), sound.merged(diverged)):
        assert math.isnan(total.largest) and math.isnan(total.least)


def test_whole_numbers_of_any_size_keep_their_bits():
    total = Extremes(0.0, 0.0, whole=-1).merged(Extremes(0.0, 0.0, whole=2**64 - 1))
    assert total.whole == 2**64 - 1


def test_the_latest_iterate_wins_and_a_tie_goes_to_the_earlier_node():
    assert Iterate(1, "a").merged(Iterate(2, "b")).merged(Iterate(2, "c")) == Iterate(2, "b")


@pytest.mark.parametrize(
    ("own", "other"),
    [
        (Nested(items=[1.0]), Nested(items=[1.0, 2.0])),
        (Nested(vector=np.ones(3)), Nested(vector=np.ones(2))),
        (Nested(vector=np.ones(3)), Nested(vector=np.ones(1))),
        (Nested(vector=np.ones(3)), Nested(vector=np.ones((3, 1)))),
        (Nested(entries=np.ones(3)), Nested(entries=np.ones((3, 1)))),
        (Nested(entries=np.ones(3)), Nested(entries=np.ones(()))),
        (Nested(entries=np.ones((1, 2))), Nested(entries=np.ones((1, 3)))),
    ],
)
def test_a_term_of_another_shape_is_refused(own, other):
    with pytest.raises(MalformedError):
        own.merged(other)


def test_a_field_without_a_rule_is_named():
    class Forgetful(Term, frozen=True):
        count: int

    with pytest.raises(TypeError, match=r"Forgetful\.count"):
        Forgetful(1).merged(Forgetful(2))
