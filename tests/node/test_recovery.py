"""Faults told as stories, in the simulator. tests/campaign draws them at random."""

import asyncio
import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest

from dsrnode import InputError
from dsrnode.faults.plan import Fault
from dsrnode.problems.job import Job
from dsrnode.simulation.world import MemoryCheckpointStore
from dsrnode.topology import parse_topology
from tests.support.inject import Total, as_method, make_world, outcomes_of, virtually
from tests.support.problems import planted, relative_error

A, B, TRUTH = planted(60, 100)
DIHT = Job(problem="ksparse", sparsity=3, method="diht")
RING = ("n0", "n1", "n2", "n3", "n4")


def at_iteration(iteration, action, job, topology="ring:5", partition="rows"):
    """Call `action(world)` once n0 has saved that iteration, and give every node's outcome."""

    async def main():
        reached = asyncio.Event()

        def watch(name, progress):
            if name == "n0" and progress.iteration >= iteration:
                reached.set()

        world = make_world(A, B, topology, job, partition, on_progress=watch)
        await reached.wait()
        action(world)
        await world.over.wait()
        return world.outcomes

    return virtually(main())


def crash_all(world):
    for name in list(world.nodes):
        world.nodes[name].runner.store_checkpoint()
        world.crash(name, asyncio.get_running_loop().time() + 1)


def assert_recovered(outcomes, note=""):
    assert len(outcomes) == 5
    for result in outcomes.values():
        assert result.ok and relative_error(result.x, TRUTH) < 1e-3
        assert note in " ".join(result.notes)


@pytest.mark.parametrize("job", [Job(), DIHT], ids=["auto", "diht"])
def test_the_tree_is_rebuilt_round_any_link_that_fails_for_good(job):
    for link in zip(RING, [*RING[1:], RING[0]], strict=True):
        assert_recovered(outcomes_of(A, B, "ring:5", job, faults=(Fault("cut", 0.04, link=link),)))


@pytest.mark.parametrize("job", [Job(optimize="bytes"), DIHT], ids=["auto", "diht"])
def test_a_restart_of_all_nodes_resumes(job):
    assert_recovered(at_iteration(2, crash_all, job), "Resumed from the checkpoint")


def test_a_method_that_cannot_resume_starts_over_and_says_so():
    outcomes = at_iteration(3, crash_all, Job(method="dadmm", tolerance=1e-5))
    assert_recovered(outcomes, "dadmm cannot resume, so it started over")


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda content: content[:-1], "is damaged"),
        (lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:], "is damaged"),
        (lambda content: b"junk", "is damaged"),
        (lambda content: content.replace(b"checkpoint 2", b"checkpoint 7"), "format"),
    ],
)
def test_a_damaged_checkpoint_is_named_and_not_used(damage, said):
    def action(world):
        crash_all(world)
        world.checkpoint_stores["n3"].content = damage(world.checkpoint_stores["n3"].content)

    outcomes = at_iteration(2, action, DIHT)
    assert_recovered(outcomes, said)
    assert_recovered(outcomes, "of n3")


def test_no_node_resumes_once_any_data_has_changed():
    def action(world):
        crash_all(world)
        share = world.origins["n3"].share
        world.change_data("n3", dataclasses.replace(share, measurements=share.measurements + 1e-7))

    outcomes = at_iteration(2, action, DIHT)
    assert_recovered(outcomes, "was made from other data")
    assert "Resumed" not in str(outcomes["n0"].notes)


def test_a_full_disk_costs_only_the_checkpoints(monkeypatch, caplog):
    def refuse(self, content):
        raise InputError("checkpoint: cannot be written: No space left on device.")

    monkeypatch.setattr(MemoryCheckpointStore, "write", refuse)
    outcomes = outcomes_of(A, B, "ring:5", DIHT)
    assert_recovered(outcomes, "n3 could not save its checkpoint. Its log has the cause.")
    assert "No space left" in caplog.text and "No space left" not in str(outcomes["n0"].notes)


CBDIHT = dataclasses.replace(DIHT, method="cbdiht", wait=60)
ONE_WAY_RING = str(Path(__file__).parents[2] / "topologies" / "one-way-ring.toml")


def test_a_schedule_goes_on_without_a_link_that_is_down(tmp_path):
    path = tmp_path / "graph.toml"
    path.write_text(
        '[[phases]]\nlinks = [["n0", "n1"], ["n2", "n3"], ["n4", "n0"]]\n'
        '[[phases]]\nlinks = [["n1", "n2"], ["n3", "n4"]]'
    )
    faults = (Fault("cut", 0.03, link=("n0", "n1")),)
    assert_recovered(outcomes_of(A, B, str(path), CBDIHT, faults=faults))


@pytest.mark.parametrize(("end_s", "status"), [(30, "stationary"), (math.inf, "stopped")])
def test_a_one_way_ring_waits_for_a_link_that_it_cannot_do_without(end_s, status):
    faults = (Fault("cut", 0.03, end_s, link=parse_topology(ONE_WAY_RING).links[0]),)
    for result in outcomes_of(A, B, ONE_WAY_RING, CBDIHT, faults=faults).values():
        assert result.status == status
        assert result.ok or "one-way links that remain" in result.reason


def test_absent_nodes_are_named_even_beyond_other_absent_ones():
    faults = (Fault("crash", 0.03, nodes=("n3", "n4")),)
    outcomes = outcomes_of(A, B, "path:5", Job(timeout=20), faults=faults)
    assert {name: (r.status, r.missing, r.x) for name, r in outcomes.items()} == dict.fromkeys(
        RING[:3], ("unreachable", ["n3", "n4"], None)
    )


def test_a_node_that_falls_silent_just_before_the_timeout_is_named_by_all():
    faults = (Fault("pause", 0.03, nodes=("n4",)),)
    outcomes = outcomes_of(A, B, "path:5", Job(timeout=1), faults=faults)
    assert all(outcomes[name].missing == ["n4"] for name in RING[:4])


def test_only_the_majority_of_a_split_network_answers():
    faults = (Fault("partition", 0.03, nodes=("n0", "n1")),)
    outcomes = outcomes_of(A, B, "ring:5", Job(allow_missing=4, wait=15), faults=faults)
    assert [outcomes[name].status for name in RING] == ["unreachable"] * 2 + ["optimal"] * 3
    assert "needs a majority" in outcomes["n0"].reason
    assert (outcomes["n2"].nodes, outcomes["n2"].missing) == (3, ["n0", "n1"])
    assert "without the data of n0, n1" in outcomes["n2"].notes[0]
    assert relative_error(outcomes["n2"].x, TRUTH) < 1e-6


def test_neither_half_of_an_even_split_answers():
    faults = (Fault("partition", 0, math.inf, nodes=("n0", "n1")),)
    outcomes = outcomes_of(A, B, "ring:4", Job(allow_missing=2, timeout=30), faults=faults)
    assert {result.status for result in outcomes.values()} == {"unreachable"}


def test_the_time_limit_keeps_the_last_iterate_and_its_true_residual():
    job = dataclasses.replace(DIHT, step=1e-3, timeout=1)
    for result in outcomes_of(A, B, "ring:5", job).values():
        assert result.status == "stopped" and "time limit" in result.reason
        assert result.iterations > 0 and result.x.any()
        assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - B))


@pytest.mark.parametrize(
    ("error", "said"),
    [(MemoryError("73519"), "ran out of memory"), (KeyError("73519"), "failed")],
)
def test_a_method_that_fails_at_one_node_stops_all_and_names_it(error, said, caplog):
    async def method(task):
        if task.network.name == "n3":
            raise error
        await task.network.reduce(Total(np.ones(1)))

    with as_method(method):
        outcomes = outcomes_of(A, B, "ring:5", Job())
    assert {(r.status, r.reason) for r in outcomes.values()} == {
        ("stopped", f"auto {said} at n3. Its log has the cause.")
    }
    assert [record.node for record in caplog.records if "73519" in record.getMessage()] == ["n3"]
