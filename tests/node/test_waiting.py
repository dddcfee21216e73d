"""A job that waits for one node's data, while something else happens to the network."""

import asyncio

import pytest

from dsrnode import InputError
from dsrnode.node.states import State
from dsrnode.problems.job import Job
from tests.support.inject import make_world, virtually
from tests.support.problems import planted, relative_error

A, B, TRUTH = planted()


async def held_up_by(spoilt, job):
    """A world in which a job that was given to n1 waits for the data of `spoilt`."""
    world = make_world(A, B, "path:3", None)
    await asyncio.sleep(1)
    world.change_data(spoilt, None)
    outcome = asyncio.get_running_loop().create_future()
    world.nodes["n1"].submit(job, outcome.set_result)
    await asyncio.sleep(1)
    assert {node.state for node in world.nodes.values()} == {State.WAITING}
    return world, outcome


@pytest.mark.parametrize("spoilt", ["n1", "n2"])
def test_it_also_waits_for_a_node_that_then_goes_absent(spoilt):
    async def main():
        world, outcome = await held_up_by(spoilt, Job(wait=100))
        world.crash("n0", restart_at=30)
        await asyncio.sleep(20)
        assert not outcome.done() and world.nodes["n1"].jobs.verdict.missing == ("n0",)
        world.change_data(spoilt, world.origins[spoilt].share)
        return await outcome

    result = virtually(main())
    assert result.status == "optimal" and relative_error(result.x, TRUTH) < 1e-6


def test_it_is_refused_when_its_wait_is_over_although_a_node_is_absent():
    async def main():
        world, outcome = await held_up_by("n1", Job(wait=20))
        world.crash("n0")
        return await outcome, asyncio.get_running_loop().time()

    outcome, ended_at = virtually(main())
    assert isinstance(outcome, InputError) and "n1 cannot read its data" in str(outcome)
    assert ended_at == pytest.approx(21, abs=0.5)


@pytest.mark.parametrize("spoilt", ["n0", "n1", "n2"])
def test_its_time_limit_ends_it_at_all_nodes_at_once(spoilt):
    async def main():
        world, outcome = await held_up_by(spoilt, Job(timeout=5))
        await asyncio.sleep(4.5)
        return outcome.result(), [node.history.counts for node in world.nodes.values()]

    result, counts = virtually(main())
    assert f"time limit of 5 s was reached. {spoilt} cannot read its data" in result.reason
    assert counts == [{"stopped": 1}] * 3


def test_waiting_with_no_patience_left_for_an_absent_node_costs_no_elections():
    async def main():
        world, _ = await held_up_by("n1", Job(timeout=1000, wait=1000, allow_missing=1))
        world.crash("n0")
        (queued,) = world.nodes["n1"].jobs.queue
        queued.job = Job(timeout=1000, wait=5, allow_missing=1)
        await asyncio.sleep(20)
        before = world.nodes["n1"].overlay.epoch
        await asyncio.sleep(5)
        return world.nodes["n1"].state, world.nodes["n1"].overlay.epoch - before

    assert virtually(main()) == (State.WAITING, 0)
