import asyncio
import functools
import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.lockstep import in_lockstep
from dsrnode.link.messages import Message
from tests.support.bench import make_networks, run_all
from tests.support.inject import virtually


class Tally(Term, frozen=True):
    count: Sum[int]


class Call(Message, frozen=True):
    number: int


# A script is one problem's rounds: a sum of its number, or a broadcast where that is negative.
scripts = st.lists(st.integers(-9, 9), max_size=5)


async def play(script, dawdle, network):
    heard = []
    for number in script:
        while dawdle.random() < 0.5:
            await asyncio.sleep(0)
        if number < 0:
            call = await network.broadcast(Call(number) if network.is_root else None, Call)
            heard.append(call.number)
        else:
            heard.append((await network.reduce(Tally(number))).count)
    return heard


def expected(script, size):
    return [number if number < 0 else size * number for number in script]


def batch_of(lanes, dawdle):
    runs = [functools.partial(play, script, dawdle) for script in lanes]
    return lambda network: in_lockstep(network, runs)


@settings(max_examples=40)
@given(st.lists(scripts, max_size=10), st.integers(1, 6), st.integers(0, 999))
def test_lanes_get_their_own_answers_in_the_rounds_of_the_slowest(lanes, size, seed):
    networks = make_networks(nx.random_labeled_tree(size, seed=seed), seed)
    results = run_all(batch_of(lanes, random.Random(seed)), networks)
    assert results == [[expected(script, size) for script in lanes]] * size
    for network in networks:
        assert network.rounds == max(map(len, lanes), default=0)
        assert not any(network.mailbox.queues.values())


@settings(max_examples=30)
@given(st.lists(st.lists(scripts, max_size=3), max_size=3), st.integers(0, 999))
def test_lanes_within_lanes_share_the_rounds_too(groups, seed):
    networks, dawdle = make_networks(nx.path_graph(4), seed), random.Random(seed)
    runs = [batch_of(lanes, dawdle) for lanes in groups]
    results = run_all(lambda network: in_lockstep(network, runs), networks)
    assert results == [[[expected(script, 4) for script in lanes] for lanes in groups]] * 4
    slowest = max((len(script) for lanes in groups for script in lanes), default=0)
    assert {network.rounds for network in networks} == {slowest}


def test_eight_lanes_take_no_more_messages_than_one():
    def messages(lanes):
        networks = make_networks(nx.path_graph(3))
        run_all(batch_of([[1, 2, 3]] * lanes, random.Random(0)), networks)
        return [network.mailbox.messages for network in networks]

    assert messages(8) == messages(1)


def test_a_lane_tells_the_networks_rounds():
    async def run(lane):
        await lane.reduce(Tally(1))
        return lane.rounds

    async def main(network):
        await network.reduce(Tally(1))
        return await in_lockstep(network, [run, run])

    assert run_all(main, make_networks(nx.path_graph(2))) == [[2, 2]] * 2


def test_the_first_failure_is_raised_once_the_other_lanes_have_ended(caplog):
    ended = []

    async def fail(lane):
        await lane.reduce(Tally(1))
        raise ArithmeticError

    async def go_on(lane):
        try:
            while True:
                await lane.reduce(Tally(1))
        finally:
            ended.append(lane)

    async def main(network):
        with pytest.raises(ArithmeticError):
            await in_lockstep(network, [go_on, fail, fail, go_on])
        return len(ended)

    assert run_all(main, make_networks(nx.path_graph(1))) == [2]
    assert not caplog.records


@pytest.mark.parametrize("is_at_work", [False, True])
def test_cancelling_a_batch_leaves_no_lane_running(is_at_work):
    async def wait(lane):
        await lane.reduce(Tally(1))  # the other node never answers

    async def work(lane):
        await asyncio.sleep(100)

    async def main():
        network, _ = make_networks(nx.path_graph(2))
        runs = [wait, lambda lane: in_lockstep(lane, [wait, work if is_at_work else wait])]
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(1):
                await in_lockstep(network, runs)
        assert asyncio.all_tasks() == {asyncio.current_task()}

    virtually(main())
