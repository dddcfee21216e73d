import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode.collectives.aggregate import Joined, Sum, Term
from dsrnode.collectives.network import TREE
from dsrnode.collectives.offsets import offset_by_name
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Message
from tests.support.bench import make_networks, run_all


class Amount(Term, frozen=True):
    amount: Sum[float]


class Passers(Term, frozen=True):
    names: Joined[list[str]]


class Word(Message, frozen=True):
    text: str


trees = st.builds(nx.random_labeled_tree, st.integers(1, 12), seed=st.integers(0, 999))
seeds = st.integers(0, 999)


@settings(max_examples=25)
@given(trees, seeds)
def test_a_sum_has_the_same_bits_at_every_node_whatever_the_timing(tree, seed):
    amounts = np.random.default_rng(seed).normal(size=len(tree)) * 1e3

    async def total(network):
        return (await network.reduce(Amount(amounts[network.tree.index]))).amount

    in_order, shuffled = (run_all(total, make_networks(tree, each)) for each in (None, seed))
    assert len({*in_order, *shuffled}) == 1
    assert in_order[0] == pytest.approx(amounts.sum())


@settings(max_examples=25)
@given(trees, seeds)
def test_a_gather_reaches_any_node_with_one_message_from_each_other(tree, seed):
    networks, target = make_networks(tree, seed), seed % len(tree)
    parts = run_all(lambda network: network.gather(Passers([network.name]), target), networks)
    for network, part in zip(networks, parts, strict=True):
        assert network.mailbox.messages == (network.tree.index != target)
        if network.tree.index == target:
            assert sorted(part.names) == sorted(each.name for each in networks)


@settings(max_examples=25)
@given(trees, seeds)
def test_offsets_follow_the_names_and_not_the_tree(tree, seed):
    counts = np.random.default_rng(seed).integers(0, 5, len(tree)).tolist()
    networks = make_networks(tree, seed)  # n0, n1, ..., n10, n11
    offsets = run_all(lambda net: offset_by_name(net, counts[int(net.name[1:])]), networks)
    assert offsets == [sum(counts[:number]) for number in range(len(tree))]


@pytest.mark.parametrize("size", [1, 4])
def test_only_the_root_decides_and_each_sweep_or_exchange_is_one_round(size):
    totals_seen = []

    def choose(total):
        totals_seen.append(total.amount)
        return Word("go")

    async def run(network):
        decision = await network.decide(Amount(1.0), choose, Word)
        heard = await network.exchange(Word(network.name))
        assert heard == {peer: Word(peer) for peer in network.neighbours}
        return decision, network.rounds

    assert run_all(run, make_networks(nx.path_graph(size))) == [(Word("go"), 2)] * size
    assert totals_seen == [size]


@pytest.mark.parametrize(("count", "messages"), [(0, 0), (1, 1), (2, 1), (8, 1), (9, 2), (17, 3)])
def test_terms_travel_in_bundles_of_eight(count, messages):
    async def run(network):
        totals = await network.gather_all([Amount(float(n)) for n in range(count)])
        return await network.broadcast_all(totals, [(Amount,)] * count)

    networks = make_networks(nx.path_graph(2))
    assert run_all(run, networks) == [[Amount(2.0 * n) for n in range(count)]] * 2
    assert [network.mailbox.messages for network in networks] == [messages] * 2


def test_neighbours_messages_do_not_mix_with_the_trees():
    async def run(network):
        await network.send(network.neighbours, Word(network.name))
        total = await network.reduce(Amount(1.0))
        return total, await network.receive_any(network.neighbours, Amount, Word)

    assert run_all(run, make_networks(nx.path_graph(2))) == [
        (Amount(2.0), ("n1", Word("n1"))),
        (Amount(2.0), ("n0", Word("n0"))),
    ]


@pytest.mark.parametrize(
    ("expected", "sent"),
    [
        (1, 1.0),
        (1, Word("1")),
        (1, Amount("1")),
        (1, [Amount(1.0)]),
        (2, None),
        (2, np.ones(2)),
        (2, Amount(1.0)),
        (2, [Amount(1.0)] * 3),
        (2, [Amount(1.0), Word("1")]),
    ],
)
def test_the_wrong_message_or_bundle_is_refused_on_the_way_up_and_down(expected, sent):
    root, leaf = make_networks(nx.path_graph(2))
    run_all(lambda network: network.mailbox.send(network.neighbours, TREE, sent), [root, leaf])
    with pytest.raises(MalformedError):
        run_all(root.gather_all, [[Amount(1.0)] * expected])
    with pytest.raises(MalformedError):
        run_all(lambda net: net.broadcast_all([None] * expected, [(Amount,)] * expected), [leaf])
