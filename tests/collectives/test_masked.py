"""A masked sum is the exact sum, at any scale, and nothing else can go up the tree."""

import asyncio
import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode.collectives.aggregate import AnyOf, Max, Sum, Term
from dsrnode.collectives.masked import digits, ring
from dsrnode.collectives.masked.fields import fields_of
from dsrnode.collectives.masked.partners import partners_of
from dsrnode.collectives.masked.windows import Scales, Window
from dsrnode.collectives.offsets import CountsByName
from dsrnode.collectives.rounding import Errors, Rounded
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Message
from dsrnode.methods.auto.operators.rows_messages import SetSums, SparseHalf
from dsrnode.node.declarations import messages_between_nodes
from dsrnode.problems.arrays import EPSILON, Array
from tests.support.bench import make_networks, run_all
from tests.support.inject import Total
from tests.support.masked import masked

WORDS = st.sampled_from([0, 1, 2**63, 2**64 - 2, 2**64 - 1]) | st.integers(0, 2**64 - 1)


class Mixed(Term, frozen=True):
    count: Sum[int]
    pair: Sum[tuple[float, float]]
    vectors: Sum[list[Array]]
    flag: AnyOf
    absent: Sum[Array | None] = None


class Rough(Term, frozen=True):
    vector: Sum[Rounded]


class Peak(Term, frozen=True):
    largest: Max[float]


class Question(Message, frozen=True):
    number: int


def summed(graph, *rounds, scales=None, is_complex=False):
    """The root's total for each round, which has a term for each node; and its count of rounds."""
    networks = make_networks(graph)

    async def take_part(number):
        network = await masked(networks[number])
        network.learn_of_data(scales, is_complex=is_complex)
        return [await network.gather(terms[number]) for terms in rounds]

    totals = run_all(take_part, range(len(networks)))
    root = next(number for number, network in enumerate(networks) if network.is_root)
    return totals[root], networks[root].rounds


def whole(words):
    return int.from_bytes(words.tobytes(), "little")


@given(st.lists(st.tuples(WORDS, WORDS), min_size=1, max_size=6))
def test_the_ring_adds_and_subtracts_as_whole_numbers_do(pairs):
    left, right = np.array(pairs, ring.WORD).T.copy()
    for operation, sign in ((ring.add_to, 1), (ring.subtract_from, -1)):
        total = left.copy()
        operation(total, right)
        assert whole(total) == (whole(left) + sign * whole(right)) % 2 ** (64 * len(left))


@settings(max_examples=60)
@given(
    st.integers(3, 6),
    st.lists(
        st.tuples(st.integers(-290, 290), st.sampled_from([0, 3, 300])), min_size=1, max_size=3
    ),
    st.integers(0, 99),
)
def test_a_total_is_as_exact_as_double_precision_allows_at_any_scale(nodes, scales, seed):
    random = np.random.default_rng(seed)
    rounds = []
    for decade, spread in scales:
        decades = np.clip(decade + random.uniform(-spread, spread, (nodes, 40)), -323, 300)
        terms = random.standard_normal((nodes, 40)) * 10.0**decades * (random.random(40) < 0.9)
        terms[1, :5] = -terms[0, :5]
        rounds.append(terms)
    totals, _ = summed(nx.star_graph(nodes - 1), *([*map(Total, terms)] for terms in rounds))
    for terms, total in zip(rounds, totals, strict=True):
        exact = np.array([float(sum(map(Fraction, column))) for column in terms.T])
        assert (np.abs(total.vector - exact) <= 4 * EPSILON * np.abs(exact)).all()


def test_fields_keep_their_types_and_a_real_array_may_meet_a_complex_one():
    terms = [
        Mixed(2**40 + n, (0.1 * n, -1e-200), [np.eye(2) * z, np.zeros(0), np.arange(3)], n == 1)
        for n, z in enumerate([1.0, 2.0, 1j])
    ]
    (total,), _ = summed(nx.path_graph(3), terms, is_complex=True)
    assert (total.count, total.flag, total.absent) == (3 * 2**40 + 3, True, None)
    assert type(total.count) is int and total.pair == (0.1 + 0.2, -3e-200)
    assert [each.tolist() for each in total.vectors] == [[[3 + 1j, 0], [0, 3 + 1j]], [], [0, 3, 6]]


@pytest.mark.parametrize("jump", [1.0, 1e-30, 1e30])
def test_a_rough_total_keeps_its_bits_and_its_error_is_a_bound(jump):
    first, second = np.random.default_rng(0).standard_normal((2, 9, 20_000))
    rounds = [
        [Rough(Rounded(v, 16, Errors.WORST)) for v in each] for each in (first, jump * second)
    ]
    (_, total), count = summed(nx.path_graph(9), *rounds, scales=Scales(1, 0))
    exact = jump * second.sum(axis=0)
    assert np.abs(total.vector.total - exact).max() <= total.vector.error
    assert total.vector.error <= 9 * np.abs(exact).max() / 2**14
    assert (count > 1) == (jump != 1)  # one for the keys, and one for each sum that was retaken


def test_the_tail_of_a_blur_does_not_cost_every_place():
    tail = np.exp(-(np.linspace(0, 27, 3000) ** 2))
    networks = make_networks(nx.path_graph(3))

    async def take_part(network):
        network = await masked(network)
        network.learn_of_data(Scales(1, 0), is_complex=False)
        await network.gather(Total(tail))
        before = network.mailbox.bytes
        return await network.gather(Total(tail)), network.mailbox.bytes - before

    (_, sent_bytes), (total, _), _ = run_all(take_part, networks)
    assert np.abs(total.vector - 3 * tail)[tail < 1e-70].max() < 1e-75
    np.testing.assert_allclose(total.vector[tail > 1e-60], 3 * tail[tail > 1e-60], rtol=EPSILON)
    assert sent_bytes < 50 * len(tail)


def test_a_number_that_is_not_finite_spoils_its_own_field_only():
    terms = [Mixed(1, (1.0, 2.0), [np.array([1.0, x])], False) for x in (1.0, np.inf, 1.0)]
    (total,), _ = summed(nx.path_graph(3), terms)
    assert np.isnan(total.vectors[0]).all() and (total.count, total.pair) == (3, (3.0, 6.0))


def test_a_node_whose_numbers_do_not_fit_hides_the_sum_of_the_others():
    total = None
    for number, size in enumerate([1.0, 2.0, 1e30]):
        layout = digits.Layout(fields_of(Total(np.full(50, size)), False), [Window(-20, 1, 8)])
        total = np.zeros(layout.words, ring.WORD) if total is None else total
        layout.add_term_to(total, is_root=number == 0)
    assert layout.read(total, 3)[0].values is None
    assert len(np.unique(total.view(np.uint32))) > 45


def test_a_root_that_asks_two_nodes_different_things_gets_noise():
    networks = make_networks(nx.star_graph(3))
    send = networks[0].mailbox.send

    async def two_faced(peers, channel, value):
        for peer in peers:
            is_victim = peer == "n1" and isinstance(value, Question)
            await send((peer,), channel, Question(2) if is_victim else value)

    async def take_part(network):
        network = await masked(network)
        await network.broadcast(Question(1), Question)
        await network.gather(Total(np.ones(3)))

    networks[0].mailbox.send = two_faced
    with pytest.raises(MalformedError, match="do not cancel"):
        run_all(take_part, networks)


SPARSE = SparseHalf(np.ones(1), np.zeros(1, int), np.arange(2))


@pytest.mark.parametrize(
    "attempt",
    [
        lambda network: network.gather(Peak(1.0)),
        lambda network: network.gather(CountsByName({"n0": 8})),
        lambda network: network.gather(SetSums(Rounded(np.ones(1), 0), np.ones(1), SPARSE)),
        lambda network: network.send(network.neighbours, Question(1)),
        lambda network: network.exchange(Total(np.ones(2))),
    ],
    ids=["a maximum", "a list", "a sparse matrix", "to a neighbour", "an exchange"],
)
def test_what_cannot_be_masked_is_not_sent(attempt):
    leaf, *_ = run_all(masked, make_networks(nx.path_graph(3)))
    before = leaf.mailbox.bytes
    with pytest.raises(TypeError, match="cannot be masked"):
        asyncio.run(attempt(leaf))
    assert leaf.mailbox.bytes == before


def test_only_these_terms_go_up_without_masks():
    """One that joins this list must hold nothing that depends on a site's rows."""
    terms = [kind for kind in messages_between_nodes() if issubclass(kind, Term)]
    assert {kind.__name__ for kind in terms if kind.holds_no_data} == {
        *("CensusEntries", "Headings", "ColumnNames", "TargetNames", "Complaint", "DataTrouble"),
        *("ScheduleIntact", "WorkingArcs", "Tally", "Receipt", "CheckpointOffer", "FinishedCount"),
        *("SavedIterate", "SavedSelection", "LastIterate"),
        *("FrameOffer", "LatestEstimate", "ReplayedCount"),
    }


@pytest.mark.parametrize("nodes", [*range(3, 13), 17, 70])
def test_partners_stay_connected_without_any_three_nodes(nodes):
    graph = nx.DiGraph((a, b) for a in range(nodes) for b in partners_of(a, nodes))
    assert all(graph.has_edge(b, a) for a, b in graph.edges)
    assert nx.node_connectivity(graph.to_undirected()) >= min(4, nodes - 1)


def test_partners_and_the_keys_on_a_link_grow_with_the_logarithm():
    growth = math.log(1000) / math.log(9)
    assert len(partners_of(0, 1000)) <= growth * len(partners_of(0, 9))
    sent_bytes = []
    for nodes in (9, 300):
        networks = make_networks(nx.path_graph(nodes))
        run_all(masked, networks)
        sent_bytes.append(max(network.mailbox.bytes for network in networks))
    assert sent_bytes[1] <= growth * sent_bytes[0]


@pytest.mark.parametrize(("nodes", "seed"), [*itertools.product([3, 5, 6, 23], range(2))])
def test_masks_cancel_on_any_tree(nodes, seed):
    graph = nx.random_labeled_tree(nodes, seed=seed)
    (total,), _ = summed(graph, [Total(np.full(3, float(n))) for n in range(nodes)])
    assert total.vector.tolist() == [nodes * (nodes - 1) / 2] * 3
