"""Runs a scenario, and raises AssertionError if the promise was broken."""

import asyncio
import functools
import itertools
import math
from collections import Counter, defaultdict
from unittest import mock

import numpy as np

from dsrnode.collectives.masked.network import MaskedNetwork
from dsrnode.problems.result import Result
from dsrnode.results.merge import SolutionBlock, join_blocks
from dsrnode.simulation.clock import VirtualLoop
from dsrnode.simulation.world import World
from tests.campaign.oracles import check_answer
from tests.campaign.scenario import COLUMNS, ITERATIONS, Scenario


class WatchedWorld(World):
    """Also knows, for each node's outcome, the time from its wave to its delivery."""

    def __init__(self, *arguments, **settings):
        self.periods, self._wave_at = {}, {}
        self.masked_waves = defaultdict(dict)  # who has sent a masked sum, and of which data
        self.wave_sizes, self.has_lost_an_outcome = {}, False
        super().__init__(*arguments, **settings)

    def note_masked_sum(self, network):
        """A node that comes back after its job has ended starts a new one, which does not count."""
        if not self.has_lost_an_outcome:
            node = self.nodes[network.name]
            wave = node.overlay._election.wave
            self.masked_waves[wave][network.name] = node.data.share.version
            self.wave_sizes[wave] = network.size

    def _start(self, name):
        self.has_lost_an_outcome |= name in self.outcomes
        super()._start(name)
        node, now = self.nodes[name], asyncio.get_running_loop().time
        tree_lost = node.tree_lost

        def note_wave():
            self._wave_at[name] = now()
            tree_lost()

        node.tree_lost = note_wave

    def _keep(self, name, outcome):
        super()._keep(name, outcome)
        if self.outcomes[name] is outcome:
            self.periods[name] = self._wave_at.get(name, 0), asyncio.get_running_loop().time()


def run_and_judge(scenario: Scenario):
    """Returns each node's status."""
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        world = runner.run(_run(scenario))
    results = world.outcomes
    for name in scenario.topology.names:
        assert name in results or name in _hit_by(scenario, "crash", for_good=True), (
            f"{name} ended with nothing"
        )
        dropped = sum((life.dropped for life in world.traffic[name]), Counter())
        assert not dropped, f"{name} refused input from its own kind: {dict(dropped)}"
    whole = [
        sums for wave, sums in world.masked_waves.items() if len(sums) == world.wave_sizes[wave]
    ]
    assert all(sums == whole[0] for sums in whole), "masked sums over different sites or data"
    for name, result in results.items():
        if scenario.job.masked and "need at least 3 sites" in str(result):
            assert scenario.ending == "lasts" and len(scenario.topology.names) == 3
            continue
        assert isinstance(result, Result), f"{name} refused the job: {result}"
        if not result.ok:
            _check_statement(scenario, name, result, results, world.periods[name])
        # The final check mends such an answer, but something before it has gone wrong.
        assert not any("final check refused" in note for note in result.notes), result.notes
    results = {name: result for name, result in results.items() if isinstance(result, Result)}
    answers = {name: result for name, result in results.items() if result.ok}
    for result in answers.values():
        assert len(result.missing) <= scenario.job.allow_missing
        assert result.nodes + len(result.missing) == len(scenario.topology.names)
    for left, right in itertools.combinations(answers.values(), 2):
        absent = {*left.missing, *right.missing}
        assert len(absent) < len(scenario.topology.names), "two halves both claim the answer"
    _check_answers(scenario, answers, world.periods)
    return {name: result.status for name, result in results.items()}


async def _run(scenario):
    failures = []
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(lambda _, context: failures.append(context))
    world = WatchedWorld(
        scenario.topology,
        scenario.shares,
        scenario.job,
        seed=scenario.seed,
        jitter_s=scenario.jitter_s,
        faults=scenario.faults,
    )
    for change in scenario.changes:
        if change.half_written_s:
            spoil = functools.partial(world.change_data, is_noticed=change.is_noticed)
            loop.call_at(change.at_s, spoil, change.node, None)
        # A node whose files are at fault keeps watching them.
        is_noticed = change.is_noticed or bool(change.half_written_s)
        replace = functools.partial(world.change_data, is_noticed=is_noticed)
        loop.call_at(change.at_s + change.half_written_s, replace, change.node, change.share)
    for emptied in scenario.emptied:
        loop.call_at(emptied.at_s, world.checkpoint_stores[emptied.node].clear)
    last_restart_s = max((f.end_s for f in scenario.faults if f.end_s < math.inf), default=0)
    send_up = MaskedNetwork._send_up

    def watched(network, *arguments):
        world.note_masked_sum(network)
        return send_up(network, *arguments)

    try:
        with mock.patch.object(MaskedNetwork, "_send_up", watched):
            async with asyncio.timeout(last_restart_s + scenario.job.timeout_s + 5):
                await world.over.wait()
    except TimeoutError:
        raise AssertionError(f"{', '.join(world.nodes)} never ended") from None
    finally:
        world.close()
    assert not failures, failures
    return world


def _hit_by(scenario, kind, for_good=False):
    faults = [
        f for f in scenario.faults if f.kind == kind and (f.end_s == math.inf or not for_good)
    ]
    return {name for fault in faults for name in fault.nodes}


def _check_statement(scenario, name, result, results, period):
    said = f"{name} says {result.status}: {result.reason}"
    assert result.reason, said
    if result.status == "stopped":
        at_limit = scenario.job.max_iterations and result.iterations >= ITERATIONS
        out_of_time = scenario.ending == "hurries" and "time limit" in result.reason
        is_cut_for_good = scenario.ending == "lasts" and bool(scenario.topology.phases)
        has_changed = "changed after this masked job" in result.reason and any(
            f"data of {change.node} " in result.reason for change in scenario.changes
        )
        assert (
            at_limit
            or out_of_time
            or has_changed
            or (is_cut_for_good and "one-way" in result.reason)
        ), said
    elif result.status == "infeasible":
        least = max(
            np.linalg.norm(matrix @ np.linalg.lstsq(matrix, b)[0] - b, axis=0).max()
            for matrix, b, *_ in _problems(scenario, result.missing, period)
        )
        assert least > (scenario.job.sigma or 1e-9), said
    else:
        assert result.missing and name not in result.missing, said
        if scenario.ending == "heals":
            # Only a node that came back after the others had finished can find nobody.
            assert name in _hit_by(scenario, "crash"), said
            assert any(other.status != "unreachable" for other in results.values()), said
        elif scenario.ending == "lasts" and scenario.faults[-1].kind != "partition":
            is_spare = (
                len(scenario.topology.links) == math.comb(len(scenario.topology.names), 2) > 1
            )
            if scenario.faults[-1].kind == "cut" and is_spare:
                assert name in _hit_by(scenario, "crash"), said


def _shares_during(scenario, name, period):
    """Those that were in the node's files at some moment of the period."""
    first = scenario.shares[scenario.topology.names.index(name)]
    changes = [change for change in scenario.changes if change.node == name]
    shares = [first, *(change.share for change in changes)]
    starts = [0, *(change.at_s + change.half_written_s for change in changes)]
    ends = [*(change.at_s for change in changes), math.inf]
    return [
        share
        for share, start, end in zip(shares, starts, ends, strict=True)
        if start <= period[1] and period[0] <= end
    ]


def _problems(scenario, missing, period):
    """For each choice of one share from each present node: A, b, the columns of x that A has, and
    each node's number of rows."""
    present = [name for name in scenario.topology.names if name not in missing]
    for shares in itertools.product(*(_shares_during(scenario, name, period) for name in present)):
        blocks = [share.matrix.entries for share in shares]
        if scenario.partition == "rows":
            b = np.concatenate([share.measurements for share in shares])
            yield (
                np.vstack(blocks),
                b,
                np.arange(COLUMNS),
                dict(zip(present, map(len, blocks), strict=True)),
            )
        else:
            columns = [share.first_column + np.arange(share.matrix.shape[1]) for share in shares]
            yield np.hstack(blocks), shares[0].measurements, np.concatenate(columns), None


def _check_answers(scenario, answers, periods):
    checked = set()
    for name, result in answers.items():
        x = result.x
        if scenario.partition == "columns":
            alike = [other for other in answers.values() if other.objective == result.objective]
            if len(alike) < result.nodes:
                continue  # some block is lost, or belongs to a second run
            x, _ = join_blocks([SolutionBlock(r.first_column, r.x, None) for r in alike], COLUMNS)
        if (key := (x.tobytes(), *result.missing)) not in checked:
            checked.add(key)
            _check_against_some_version(scenario, x, result, periods[name])


def _check_against_some_version(scenario, x, result, period):
    objections = []
    for matrix, b, columns, sites in _problems(scenario, result.missing, period):
        try:
            check_answer(scenario.job, matrix, b, x[columns], result, sites)
        except AssertionError as objection:
            objections.append(objection)
        else:
            return
    raise AssertionError(f"right for no version of the data: {objections}")
