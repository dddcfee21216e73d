"""The states that a node goes through."""

import asyncio
from itertools import groupby, pairwise
from unittest import mock

import pytest

from dsrnode.faults.plan import Fault
from dsrnode.node.node import Node
from dsrnode.node.states import State
from dsrnode.problems.job import Job
from tests.support.inject import make_world, virtually
from tests.support.problems import planted

A, B, _ = planted()


def states_of_n0(faults=()):
    """Without repeats, in a network that is configured with one job."""
    states, enter = [State.LOADING], Node._enter

    def watched(node, state):
        enter(node, state)
        if node.identity.name == "n0":
            states.append(node.state)

    async def main():
        world = make_world(A, B, "path:2", Job(), faults=faults)
        await world.over.wait()
        assert world.outcomes["n0"].ok

    with mock.patch.object(Node, "_enter", watched):
        virtually(main())
    return [state for state, _ in groupby(states)]


def test_a_node_with_one_job():
    names = [state.name for state in states_of_n0()]
    assert names == ["LOADING", "ELECTING", "ROLL_CALL", "RUNNING", "FINISHING", "STOPPED"]


def test_a_node_whose_neighbour_crashes_waits_and_then_runs_again():
    states = states_of_n0((Fault("crash", 0.015, 30, nodes=("n1",)),))
    working = [state for state in states if state in (State.RUNNING, State.WAITING)]
    assert [state.name for state, _ in groupby(working)] == ["RUNNING", "WAITING", "RUNNING"]
    assert all(state.may_lead_to(following) for state, following in pairwise(states))


def test_a_node_cannot_run_without_a_roll_call():
    async def main():
        node = make_world(A, B, "path:2", None).nodes["n0"]
        await asyncio.sleep(1)
        with pytest.raises(AssertionError, match="RUNNING cannot follow IDLE"):
            node._enter(State.RUNNING)

    virtually(main())
