"""Nodes that take job after job, in the simulator."""

import asyncio
import gc
import sys

import numpy as np
import pytest

from dsrnode import InputError, limits
from dsrnode.node.status import describe_node
from dsrnode.problems.job import Job
from tests.support.inject import Total, as_method, make_world, virtually
from tests.support.problems import planted, relative_error

A, B, TRUTH = planted()
ENDLESS = Job(problem="ksparse", sparsity=3, method="diht", step=1e-6, max_iterations=10**9)


def submit(node, job):
    outcome = asyncio.get_running_loop().create_future()
    node.submit(job, outcome.set_result)
    return outcome


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_jobs_given_at_all_nodes_at_once_each_get_their_own_whole_answer(partition):
    async def main():
        world = make_world(A, B, "ring:5", None, partition, jitter_s=0.005)
        jobs = [Job(problem="ksparse", sparsity=1 + number % 3) for number in range(10)]
        nodes = list(world.nodes.values()) * 2
        return jobs, await asyncio.gather(*map(submit, nodes, jobs))

    for job, result in zip(*virtually(main()), strict=True):
        assert result.ok and result.x.shape == (60,)
        assert np.count_nonzero(result.x) == job.sparsity
        assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - B), abs=1e-9)


def test_a_job_is_cancelled_at_another_node_and_the_next_one_runs():
    async def main():
        nodes = make_world(A, B, "path:3", None).nodes
        endless = submit(nodes["n0"], ENDLESS)
        await asyncio.sleep(0.5)
        queued, next_one = submit(nodes["n1"], Job()), submit(nodes["n1"], Job())
        hurried = submit(nodes["n1"], Job(timeout=0.1))
        nodes["n1"].cancel(nodes["n1"].jobs.queue.ids[0])
        await asyncio.sleep(0.5)
        nodes["n2"].cancel()
        results = await asyncio.gather(endless, queued, hurried, next_one)
        await asyncio.sleep(1)
        with pytest.raises(InputError, match="No job"):
            nodes["n2"].cancel()
        return results

    endless, queued, hurried, next_one = virtually(main())
    assert (endless.status, endless.reason) == ("stopped", "Cancelled at n2.")
    assert (queued.status, queued.x) == ("stopped", None)
    assert "still ahead" in hurried.reason
    assert relative_error(next_one.x, TRUTH) < 1e-6


def test_all_nodes_show_a_waiting_job_and_who_gave_it_until_it_is_cancelled():
    async def main():
        world = make_world(A, B, "path:3", None)
        world.crash("n2")
        submit(world.nodes["n0"], Job(problem="lasso", lambda_=0.5, weights=np.ones(60)))
        await asyncio.sleep(30)
        waiting = describe_node(world.nodes["n1"])["waiting"]
        world.nodes["n0"].cancel()
        await asyncio.sleep(1)
        return waiting, describe_node(world.nodes["n1"])["waiting"]

    (job,), afterwards = virtually(main())
    assert job["submitter"] == "n0" and afterwards == []
    assert job["options"] == {"problem": "lasso", "lambda": 0.5, "weights": "60 values"}


def test_a_job_waits_for_a_node_that_is_down_and_the_one_after_is_not_harmed():
    async def main():
        world = make_world(A, B, "path:3", None)
        await asyncio.sleep(5)
        world.crash("n2", restart_at=40)
        impatient = submit(world.nodes["n0"], Job(wait=10))
        patient = submit(world.nodes["n1"], Job())
        return await asyncio.gather(impatient, patient)

    impatient, patient = virtually(main())
    assert (impatient.status, impatient.missing) == ("unreachable", ["n2"])
    assert patient.status == "optimal"


def test_an_idle_network_adds_nothing_to_the_next_job():
    async def main():
        node = make_world(A, B, "path:3", None).nodes["n0"]
        results = []
        for idle_s in (1, 1000):
            await asyncio.sleep(idle_s)
            results.append(await submit(node, Job()))
        return results

    soon, late = virtually(main())
    assert late.bytes_sent == pytest.approx(soon.bytes_sent, rel=0.02)
    assert late.seconds["solve"] == pytest.approx(soon.seconds["solve"], rel=0.1)


def test_the_queue_is_bounded():
    async def main():
        node = make_world(A, B, "path:2", None).nodes["n0"]
        for _ in range(limits.WAITING_JOBS):
            submit(node, Job())
        with pytest.raises(InputError, match="already holds"):
            submit(node, Job())

    virtually(main())


def test_memory_is_flat_over_a_thousand_jobs():
    async def method(task):
        task.host.report(1, (await task.network.reduce(Total(np.ones(60)))).vector)

    async def main():
        nodes = list(make_world(A, B, "path:2", None).nodes.values())
        blocks = []
        for _ in range(5):
            for number in range(200):
                assert (await submit(nodes[number % 2], Job())).ok
            gc.collect()
            blocks.append(sys.getallocatedblocks())
        return blocks

    with as_method(method):
        blocks = virtually(main())
    assert blocks[-1] - blocks[0] < 800  # fewer than one object per job
