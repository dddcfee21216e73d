"""Standing jobs through crashes, cuts and late sites, against fresh solves of their frames."""

import asyncio
import random

import pytest

from dsrnode.faults.plan import Fault
from dsrnode.node.status import describe_node
from tests.node.tracked import Sensors, Watch, drifting
from tests.support.inject import virtually

A, B = drifting(rows=40)
NAMES = [f"n{number}" for number in range(5)]
PERIOD_S = 1.0


def run_through_faults(seed):
    draw = random.Random(seed)
    options = draw.choice([{}, {"deadline": 0.3}, {"deadline": 0.3}, {"masked": True}])
    options |= draw.choice([{}, {"allow_missing": 1}, {"allow_missing": 2}])
    faults = [Fault("loss", 0, 40, probability=draw.choice([0, 0.03]))]
    for victim in draw.sample(NAMES, 3):
        # Just after a frame has been fed, so that some fall within its rounds.
        start_s = draw.randrange(2, 25) * PERIOD_S + draw.uniform(0, 0.02)
        kind = draw.choice(["crash", "crash", "partition", "pause"])
        faults.append(Fault(kind, start_s, start_s + draw.uniform(0.1, 15), nodes=(victim,)))

    async def main():
        topology = draw.choice(["ring:5", "star:5", "complete:5"])
        sensors = Sensors(A, B, topology, faults=tuple(faults), seed=seed, jitter_s=0.001)
        sensors.track(draw.choice(NAMES), **options)
        watches, others = {}, {}
        for frame in range(60):
            watches |= {node: Watch(node) for node in sensors.nodes.values() if node not in watches}
            silent = [name for name in NAMES if frame < 40 and draw.random() < 0.05]
            if frame < 40 and draw.random() < 0.1:
                name = draw.choice([*sensors.nodes])
                others[sensors.submit(name, timeout=10)] = sensors.nodes[name]
            await sensors.feed([frame], but=silent, pause_s=PERIOD_S)
        assert all(job.done() for job, node in others.items() if node in sensors.nodes.values())
        return sensors, watches

    sensors, watches = virtually(main())
    by_frame = {}
    for node, watch in watches.items():
        assert watch.frames == sorted(set(watch.frames)) and not watch.endings
        if node in sensors.nodes.values():
            assert watch.frames[-3:] == [57, 58, 59] and not watch.results[-1].missing
        assert not node.overlay.traffic.dropped
        for result in watch.results:
            assert len(result.missing) <= options.get("allow_missing", 0) * (not result.masked)
            by_frame[result.frame, *result.missing, result.x.tobytes()] = result
    sensors.check(by_frame.values())


@pytest.mark.parametrize("seed", range(4))
def test_every_estimate_is_right_and_the_job_goes_on(seed):
    run_through_faults(seed)


def test_the_job_outlives_the_node_that_was_given_it():
    async def main():
        sensors = Sensors(A, B, "ring:5")
        job_id = sensors.track("n0") and sensors.nodes["n0"].jobs.queue.ids[0]
        await sensors.feed([0])
        sensors.crash("n0", restart_at=500)
        await asyncio.sleep(510)
        watch = Watch(sensors.nodes["n0"], job_id)
        await sensors.feed([1])
        return sensors, watch

    sensors, watch = virtually(main())
    assert watch.frames == [0, 1] and watch.results[1].details["solved"] == 2
    sensors.check(watch.results)


def test_a_job_that_was_cancelled_is_not_brought_back_by_a_node_that_was_cut_off():
    async def main():
        sensors = Sensors(A, B, "ring:5", faults=(Fault("partition", 2, 60, nodes=("n3",)),))
        sensors.track()
        watch = Watch(sensors.nodes["n3"])
        await sensors.feed([0], pause_s=30)
        sensors.nodes["n1"].cancel()
        await asyncio.sleep(60)
        return watch, [*map(describe_node, sensors.nodes.values())]

    watch, statuses = virtually(main())
    assert [ending.reason for ending in watch.endings] == ["Cancelled at n1."]
    assert all((s["state"], s["jobs_ended"]) == ("idle", {"stopped": 1}) for s in statuses)


def test_a_node_that_gave_up_behind_a_cut_joins_the_job_that_the_others_went_on_with():
    async def main():
        sensors = Sensors(A, B, "ring:5", faults=(Fault("partition", 2, 60, nodes=("n3",)),))
        watch, cut_off = sensors.track(wait=5, allow_missing=1), Watch(sensors.nodes["n3"])
        await sensors.feed(range(4), pause_s=25)
        return sensors, watch, cut_off

    sensors, watch, cut_off = virtually(main())
    assert [ending.status for ending in cut_off.endings] == ["unreachable"] and not watch.endings
    assert [result.missing for result in watch.results] == [[], ["n3"], ["n3"], []]
    sensors.check(watch.results)
