"""Standing jobs in the simulator: what becomes of each frame, and of other jobs meanwhile."""

import asyncio
import functools
import json

import numpy as np
import pytest

from dsrnode import InputError, limits
from dsrnode.config.policy import Policy
from dsrnode.node.status import describe_node
from tests.node.tracked import Sensors, Watch, drifting, fresh
from tests.support.inject import virtually

A, B = drifting()
DATA_SUMS = {"MaskedSum", "FrameCorrelations", "FrameRows", "WholeGramColumns", "CheckedRows"}


def simulated(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        virtually(test(*arguments, **keywords))

    return run


def with_gaps(*places):
    gapped = B.copy()
    for row, frame in places:
        gapped[row, frame] = np.nan
    return gapped


def sums_sent(sensors):
    messages = (message for name in sensors.rows for _, message in sensors.sent_by(name))
    return sum(type(message).__name__ in DATA_SUMS for message in messages)


@simulated
async def test_every_node_gets_each_frame_with_its_certificate_in_two_rounds():
    sensors = Sensors(A, B)
    await sensors.feed([0])  # before there is a job
    sensors.track()
    watches = [Watch(node) for node in sensors.nodes.values()]
    await sensors.feed(range(1, 6))
    sensors.check(watches[0].results)
    assert [result.rounds for result in watches[0].results[1:]] == [2] * 5
    for frame in range(6):
        results = [watch.results[frame] for watch in watches]
        assert all(np.array_equal(result.x, results[0].x) for result in results)
        y, b = np.concatenate([result.dual for result in results]), B[:, frame]
        assert np.abs(A.T @ y).max() <= 0.05 * (1 + 1e-9)
        assert b @ y - y @ y / 2 == pytest.approx(results[0].objective, rel=1e-6)


@simulated
async def test_a_missing_reading_drops_its_row_and_a_dead_sensor_soon_costs_no_more_rounds():
    sensors = Sensors(A, with_gaps((3, 1), (20, 1), *((7, frame) for frame in range(3, 9))))
    watch = sensors.track()
    await sensors.feed(range(10))
    sensors.check(watch.results)
    assert [result.rows_dropped for result in watch.results] == [0, 2, 0, *[1] * 6, 0]
    assert [result.rounds for result in watch.results[6:]] == [2] * 4


@pytest.mark.parametrize("late", ["n0", "n1", "n2", "n3"])
@simulated
async def test_a_late_site_is_left_out_at_the_deadline_and_is_told_the_estimate(late):
    sensors = Sensors(A, B, "path:4")
    sensors.track(deadline=2.0, allow_missing=1)
    watch = Watch(sensors.nodes[late])
    await sensors.feed([0])
    await sensors.feed([1], but=[late], pause_s=1.9)
    assert watch.frames == [0]
    await asyncio.sleep(0.2)
    assert not sensors.nodes[late].feed(1, B[sensors.rows[late], 1])
    await sensors.feed([2])
    sensors.check(watch.results)
    assert [result.missing for result in watch.results] == [[], [late], []]
    assert f"{late} missed the deadline" in watch.results[1].notes[0]


@simulated
async def test_a_frame_is_skipped_when_more_sites_lack_it_than_are_allowed_to():
    sensors = Sensors(A, B)
    watch = sensors.track(deadline=0.5, allow_missing=1)
    await sensors.feed([0])
    await sensors.feed([1], but=["n1", "n2"])
    await sensors.feed([2])
    assert watch.frames == [0, 2]
    assert watch.notices == [
        "Frame 1 was skipped: n1, n2 missed the deadline, and --allow-missing is 1."
    ]
    assert (watch.results[1].details["skipped"], watch.results[1].notes) == (1, watch.notices)


@simulated
async def test_with_no_deadline_a_frame_waits_for_days_unless_a_site_has_gone_past_it():
    sensors = Sensors(A, B, delay_s=100.0)
    watch = sensors.track()
    await sensors.feed([0], but=["n2"], pause_s=200_000)
    assert not watch.results and not watch.endings
    await sensors.feed([0], but=["n0", "n1", "n3"], pause_s=0)
    await sensors.feed([1], but=["n2"], pause_s=0)
    await sensors.feed([2], pause_s=20_000)
    assert watch.frames == [0, 2]
    assert "n2 had no such frame" in watch.notices[0]


@simulated
async def test_frames_that_come_too_fast_are_skipped_up_to_the_newest_and_counted():
    sensors = Sensors(A, B)
    watch = sensors.track()
    for frame in range(500):
        await sensors.feed([frame], pause_s=0.0005)
        assert all(len(n.standing.readings) <= limits.QUEUED_FRAMES for n in sensors.nodes.values())
    await asyncio.sleep(5)
    counts = describe_node(sensors.nodes["n2"])["tracking"]
    solved = len(watch.results)
    assert counts == {"frame": 499, "solved": solved, "skipped": 500 - solved, "queued": 0}
    assert solved < 200 and "faster than they were solved" in watch.notices[0]
    sensors.check(watch.results[::10])


@pytest.mark.parametrize("options", [{}, {"deadline": 0.5}])
@simulated
async def test_bad_frames_and_a_mistyped_number_cost_no_other_frame(options):
    sensors = Sensors(A, B)
    watch, node, own = sensors.track(**options), sensors.nodes["n1"], B[9:18, 1]
    await sensors.feed([0])
    for frame, readings, cause in [
        (1, own[:-1], "has 8 readings, but this node has 9 rows"),
        (1, np.append(own[:-1], np.inf), "reading 9 is infinite"),
        (1, own * 1e80, "outside the limits"),
        (1, own * 1j, "is complex"),
        (1, ["a"] * 9, "holds text"),
        (-1, own, "whole number"),
        (1.5, own, "whole number"),
    ]:
        with pytest.raises(InputError, match=cause):
            node.feed(frame, readings)
    node.feed(1_000_001, own)
    with pytest.raises(InputError, match="was given already"):
        node.feed(1_000_001, own)
    await asyncio.sleep(1)
    await sensors.feed(range(1, 4))
    assert watch.frames == [0, 1, 2, 3]
    sensors.check(watch.results)


@simulated
async def test_a_frame_that_the_loss_refuses_is_skipped_and_the_job_goes_on():
    labels = (B > 0) * 1.0
    labels[0, 1] = 7.0
    sensors = Sensors(A, labels)
    watch = sensors.track(problem="ksparse", lambda_=None, sparsity=1, loss="logistic")
    await sensors.feed(range(3))
    assert (watch.frames, watch.endings) == ([0, 2], [])


@simulated
async def test_a_window_counts_the_new_rows_of_the_latest_frames():
    sensors = Sensors(A, B)
    watch = sensors.track(window=2)
    frames = [drifting(frames=1, seed=seed) for seed in range(4)]
    for number, (rows, b) in enumerate(frames):
        for name, node in sensors.nodes.items():
            node.feed(number, b[sensors.rows[name], 0], rows[sensors.rows[name]])
    await asyncio.sleep(2)
    assert watch.frames == [0, 1, 2, 3]
    for number, result in enumerate(watch.results):
        rows, b = map(np.vstack, zip(*frames[max(number - 1, 0) : number + 1], strict=True))
        np.testing.assert_allclose(result.x, fresh(rows, b[:, 0]), atol=1e-5)


@simulated
async def test_other_jobs_get_their_turn_between_frames_that_never_stop():
    sensors = Sensors(A, B)
    watch = sensors.track()
    feeding = asyncio.ensure_future(sensors.feed(range(60), pause_s=0.02))
    for name in sensors.nodes:
        await asyncio.sleep(0.1)
        assert (await sensors.submit(name, problem="ksparse", sparsity=1)).ok
    assert not feeding.done()
    with pytest.raises(InputError, match="stands already"):
        sensors.track("n3")
    await feeding
    await asyncio.sleep(2)
    assert watch.frames[-1] == 59 and len(watch.frames) > 50
    sensors.check(watch.results[::5])


@simulated
async def test_frames_go_on_while_another_job_waits_for_an_absent_node():
    sensors = Sensors(A, B)
    watch = sensors.track(deadline=0.5, allow_missing=1)
    sensors.crash("n3")
    await asyncio.sleep(15)
    other = sensors.submit("n1", wait=8)
    await sensors.feed(range(5))
    assert [job["submitter"] for job in describe_node(sensors.nodes["n2"])["waiting"]] == ["n1"]
    assert watch.frames == [*range(5)] and not other.done()
    await sensors.feed(range(5, 10))
    assert (other.result().status, watch.frames) == ("unreachable", [*range(10)])


@simulated
async def test_frames_go_on_while_another_job_waits_for_approval_but_not_on_unreadable_data():
    sensors = Sensors(A, B, policies={"n2": Policy(approve=True)})
    watch, owner = sensors.track(deadline=0.1, allow_missing=1), sensors.nodes["n2"]
    sensors.submit("n3")
    await sensors.feed([0], pause_s=10)
    assert not watch.frames and owner.overlay.epoch < 10
    for _ in range(2):
        owner.answer(owner.consent.question.job_id, is_approved=True)
        await asyncio.sleep(1)
    other = sensors.submit("n1")
    await sensors.feed([1, 2])
    assert watch.frames == [0, 1, 2] and not other.done()
    share = sensors.origins["n3"].share
    sensors.change_data("n3", None)
    await sensors.feed([3], pause_s=10)
    assert watch.frames == [0, 1, 2] and owner.overlay.epoch < 30
    sensors.change_data("n3", share)
    await asyncio.sleep(1)
    owner.answer(owner.consent.question.job_id, is_approved=True)
    await sensors.feed([4])
    assert other.result().ok and watch.frames == [0, 1, 2, 3, 4]


@simulated
async def test_any_node_ends_the_job_and_the_next_one_counts_from_zero_again():
    sensors = Sensors(A, B)
    first = sensors.track()
    await sensors.feed(range(3))
    sensors.nodes["n2"].cancel()
    await asyncio.sleep(1)
    second = sensors.track("n1", timeout=5)
    await sensors.feed(range(2), pause_s=4)
    assert [(end.reason, end.frame) for end in first.endings + second.endings] == [
        ("Cancelled at n2.", 2),
        ("The time limit of 5 s was reached.", 1),
    ]
    assert all(describe_node(node)["state"] == "idle" for node in sensors.nodes.values())


@simulated
async def test_under_masks_nothing_is_summed_of_a_frame_with_a_late_site_or_a_missing_reading():
    sensors = Sensors(A, with_gaps((30, 1)))
    watch = sensors.track(masked=True, deadline=0.5, allow_missing=1)
    await sensors.feed([0])
    before = sums_sent(sensors)
    await sensors.feed([1])
    await sensors.feed([2], but=["n1"])
    for name, node in sensors.nodes.items():
        node.feed(3, B[sensors.rows[name], 3], A[:9] if name == "n2" else None)
    await asyncio.sleep(1)
    assert sums_sent(sensors) == before > 0
    await sensors.feed([4])
    assert watch.frames == [0, 4] and watch.results[1].masked
    causes = ["n3 lacked a reading", "n1 missed the deadline", "n2 brought new rows"]
    assert all(cause in notice for cause, notice in zip(causes, watch.notices, strict=True))
    sensors.check(watch.results)
    assert set().union(*map(sensors.kinds_sent_by, sensors.rows)) & DATA_SUMS == {"MaskedSum"}


@simulated
async def test_a_masked_job_waits_for_a_node_that_is_away():
    sensors = Sensors(A, B)
    watch = sensors.track(masked=True, deadline=0.5, allow_missing=1)
    await sensors.feed([0])
    sensors.crash("n3", restart_at=asyncio.get_running_loop().time() + 200)
    await sensors.feed([1, 2], pause_s=110)
    await sensors.feed([3], pause_s=5)
    assert watch.frames == [0, 3]
    sensors.check(watch.results)


@simulated
async def test_min_sites_holds_for_each_frame_and_nothing_is_sent_until_it_is_known_to():
    sensors = Sensors(A, B, "star:4", policies={f"n{n}": Policy(min_sites=4) for n in range(4)})
    watch = sensors.track(deadline=0.5, allow_missing=2)
    await sensors.feed([0], but=["n2"])
    sent = [message for name in sensors.rows for _, message in sensors.sent_by(name)]
    correlations = [each for each in sent if type(each).__name__ == "FrameCorrelations"]
    assert correlations and all(each.values is None for each in correlations)
    await sensors.feed([1])
    assert watch.frames == [1] and "min_sites = 4" in watch.notices[0]
    sensors.check(watch.results)


@simulated
async def test_a_site_with_too_few_readings_for_its_policy_is_left_out_of_that_frame():
    sensors = Sensors(A, with_gaps((9, 0), (9, 1), (10, 1)), policies={"n1": Policy(min_rows=8)})
    watch = sensors.track(allow_missing=1)
    await sensors.feed(range(3))
    assert [result.missing for result in watch.results] == [[], ["n1"], []]
    sensors.check(watch.results)


@simulated
async def test_a_policy_that_is_changed_holds_from_the_next_frame(tmp_path):
    sensors = Sensors(A, B, audit_in=tmp_path)
    watch = sensors.track()
    await sensors.feed(range(30), pause_s=0.1)
    sensors.policies["n2"] = Policy(require_masked=True)
    await sensors.feed([30])
    assert watch.frames[-1] == 29 and "require_masked" in str(watch.endings[0])
    lines = [*map(json.loads, (tmp_path / "n2" / "audit.jsonl").read_text().splitlines())]
    decisions = [line["decision"] for line in lines if line["event"] == "decision"]
    assert decisions == ["allowed", "refused"]
    assert sum(line.get("quantity") == "FrameOffer" for line in lines) < 10
