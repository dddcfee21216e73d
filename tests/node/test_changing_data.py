"""Data that is replaced between jobs and during them, in the simulator."""

import asyncio
import dataclasses
import itertools

import numpy as np
import pytest
from sklearn.linear_model import Lasso

from dsrnode import InputError
from dsrnode.data.matrices.blocks import as_block
from dsrnode.link.codec import encode
from dsrnode.node.checkpoints import file_format, saved_state
from dsrnode.node.status import describe_node
from dsrnode.problems.job import Job
from tests.support.inject import make_world, virtually
from tests.support.problems import planted

A, B, _ = planted(30, 12)
PATH = Job(problem="lasso", path=12, lambda_=0.01, tolerance=1e-9)
NAMES = ("n0", "n1", "n2")


def submit(world, job, name="n0"):
    outcome = asyncio.get_running_loop().create_future()
    world.nodes[name].submit(job, outcome.set_result)
    return outcome


def change(world, name, is_noticed=True, **fields):
    share = dataclasses.replace(world.origins[name].share, **fields)
    world.change_data(name, share, is_noticed=is_noticed)


def scale_b(world, factor, is_noticed=True):
    change(world, "n2", is_noticed, measurements=factor * B[20:])


async def reach_iteration(world, iteration):
    async with asyncio.timeout(5):  # of simulated time, in which the whole job takes 0.1 s
        while not (job := describe_node(world.nodes["n0"])["job"]) or job["iteration"] < iteration:
            await asyncio.sleep(0.001)


def assert_is_path_of(result, matrix, b):
    assert result.status == "optimal", result.reason
    assert result.details["lambdas"][0] == pytest.approx(np.abs(matrix.T @ b).max())
    for x, penalty in zip(result.x.T, result.details["lambdas"], strict=True):
        oracle = Lasso(penalty / len(b), fit_intercept=False, tol=1e-14, max_iter=10**5)
        assert x == pytest.approx(oracle.fit(matrix, b).coef_, abs=1e-3)
    assert "final check" not in str(result.notes)


def scaled_b(factor):
    return np.concatenate([B[:20], factor * B[20:]])


def test_a_site_extends_its_data_between_jobs():
    async def main():
        world = make_world(A, B, "path:3", None)
        assert (await submit(world, PATH)).ok
        await asyncio.sleep(1)
        matrix, b = np.vstack([A[20:], A[:4] + 1]), np.concatenate([B[20:], np.ones(4)])
        change(world, "n2", matrix=as_block(matrix), measurements=b)
        return await submit(world, PATH)

    result = virtually(main())
    assert_is_path_of(result, np.vstack([A, A[:4] + 1]), np.concatenate([B, np.ones(4)]))
    assert not result.notes


@pytest.mark.parametrize("is_noticed", [True, False], ids=["at once", "before the result"])
def test_a_change_under_a_job_makes_it_start_again(is_noticed):
    async def main():
        world = make_world(A, B, "path:3", None)
        outcome = submit(world, PATH)
        await reach_iteration(world, 6)
        scale_b(world, -2, is_noticed)
        return await outcome

    result = virtually(main())
    assert_is_path_of(result, A, scaled_b(-2))
    assert "The data of n2 changed during the job" in str(result.notes)
    assert "only a starting point" in str(result.notes)


@pytest.mark.parametrize("is_read_in_place", [False, True], ids=["copied", "mapped"])
def test_files_that_never_rest_do_not_hold_the_job_for_ever(is_read_in_place):
    async def main():
        world = make_world(A, B, "path:3", None)
        world.origins["n2"].is_read_in_place = is_read_in_place
        outcome = submit(world, PATH)
        used, factor = None, 2
        while not outcome.done():
            if host := world.nodes["n2"].runner.host:
                used = host.task.share.measurements
            scale_b(world, factor := factor + 0.01)
            await asyncio.sleep(0.01)
        return outcome.result(), used

    result, used = virtually(main())
    if is_read_in_place:
        assert (result.status, result.gap) == ("stopped", None)
        assert result.reason == "The files of n2 kept changing while the job ran."
    else:
        assert_is_path_of(result, A, np.concatenate([B[:20], used]))
        assert "The files of n2 keep changing" in str(result.notes)


def test_a_job_waits_for_files_that_are_half_written_and_says_whose():
    async def main():
        world = make_world(A, B, "path:3", None)
        await asyncio.sleep(1)
        world.change_data("n2", None)
        outcome = submit(world, PATH)
        await asyncio.sleep(30)
        statuses = [describe_node(world.nodes[name]) for name in ("n0", "n2")]
        scale_b(world, 3)
        return await outcome, statuses

    result, (far, own) = virtually(main())
    assert (far["state"], own["state"]) == ("waiting", "waiting")
    assert far["reason"] == "n2 cannot read its data. Its log has the cause."
    assert "half written" in own["reason"] and "half written" not in str(far)
    assert_is_path_of(result, A, scaled_b(3))


@pytest.mark.parametrize(("holder", "spoilt"), [*itertools.product(NAMES, repeat=2)])
def test_files_that_stay_bad_end_each_job_in_their_nodes_name(holder, spoilt):
    async def main():
        world = make_world(A, B, "path:3", None)
        running = submit(world, dataclasses.replace(PATH, timeout=5), holder)
        await reach_iteration(world, 3)
        world.change_data(spoilt, None)
        outcomes = [await running, await submit(world, Job(wait=5), holder)]
        world.change_data(spoilt, world.origins[spoilt].share)
        return *outcomes, await submit(world, PATH, holder)

    timed_out, refused, mended = virtually(main())
    said = f"{spoilt} cannot read its data. Its log has the cause."
    assert (timed_out.status, timed_out.residual) == ("stopped", None)
    assert timed_out.reason == f"The time limit of 5 s was reached. {said}"
    assert isinstance(refused, InputError) and str(refused) == said
    assert_is_path_of(mended, A, B)


def after_a_restart(edit):
    """The result of a path that all nodes leave half done, with `edit(world)` between lives."""

    async def main():
        world = make_world(A, B, "path:3", PATH, edit=name_columns)
        await reach_iteration(world, 6)
        for name in NAMES:
            world.nodes[name].runner.store_checkpoint()
            world.crash(name, restart_at=5)
        edit(world)
        await world.over.wait()
        return world.outcomes["n0"]

    return virtually(main())


def name_columns(shares):
    shares[:] = [dataclasses.replace(share, column_names=[*"abcdefghijkl"]) for share in shares]


def test_finished_steps_are_kept_for_the_same_data():
    result = after_a_restart(lambda world: None)
    assert_is_path_of(result, A, B)
    assert result.notes[0].startswith("Resumed from the checkpoint")


def test_a_checkpoint_knows_of_a_change_at_a_node_that_has_none():
    def edit(world):
        scale_b(world, 1 + 1e-12)
        world.checkpoint_stores["n2"].clear()

    result = after_a_restart(edit)
    assert_is_path_of(result, A, B)
    assert "made from other data, so it was only a starting point" in result.notes[0]


@pytest.mark.parametrize("kind", ["order", "rows", "complex"])
def test_a_checkpoint_of_another_layout_is_not_used(kind):
    def edit(world):
        share = world.origins["n0"].share
        fields = {
            "order": {"matrix": as_block(A[:10, ::-1]), "column_names": share.column_names[::-1]},
            "rows": {"matrix": as_block(A[:9]), "measurements": B[:9]},
            "complex": {"measurements": B[:10] + 0j},
        }
        change(world, "n0", **fields[kind])

    result = after_a_restart(edit)
    assert result.status == "optimal" and "was not used" in str(result.notes)


def test_a_released_checkpoint_is_a_starting_point():
    def edit(world):
        for name, checkpoint_store in world.checkpoint_stores.items():
            record = file_format.unpack_checkpoint(checkpoint_store.content)
            key = f"{record.setting.job_key} {record.setting.shape}"
            fingerprint = saved_state.fingerprint(world.origins[name].share)
            body, _ = encode([key, fingerprint, record.iteration, record.state])
            checkpoint_store.content = (
                b"dsrnode checkpoint 1\n" + file_format._checksum(body) + body
            )
        scale_b(world, 1 + 1e-12)

    result = after_a_restart(edit)
    assert_is_path_of(result, A, B)
    assert "from an earlier release, so it was only a starting point" in result.notes[0]


def test_an_abandoned_iterate_has_the_names_of_the_networks_order():
    def edit(shares):
        name_columns(shares)
        names = shares[2].column_names[::-1]
        shares[2] = dataclasses.replace(
            shares[2], matrix=as_block(A[20:, ::-1]), column_names=names
        )

    async def main():
        world = make_world(A, B, "path:3", PATH, edit=edit)
        await reach_iteration(world, 6)
        world.nodes["n2"].stop("Stopped.")
        return world.outcomes["n2"]

    result = virtually(main())
    assert result.x.any() and result.columns == [*"abcdefghijkl"]
