"""Runs with sites that dial out, and with network files that change while jobs come and go."""

import asyncio
import contextlib
import dataclasses
import random
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsrnode.config.cards import Card
from dsrnode.config.network_file import NetworkFile
from dsrnode.config.node_file import Config, in_network
from dsrnode.data.load import dataset_from_arrays
from dsrnode.data.source import Source
from dsrnode.data.split import split
from dsrnode.errors import InputError
from dsrnode.faults.plan import Fault
from dsrnode.link.machine import Timing
from dsrnode.problems.job import Job
from dsrnode.simulation.clock import VirtualLoop
from dsrnode.simulation.world import World
from dsrnode.topology import parse_topology
from dsrnode.topology.addresses import Address
from dsrnode.topology.dialable import dialable_topology
from tests.campaign.oracles import check_answer
from tests.campaign.scenario import draw_fault

BUSY_S = 40  # jobs and files come within this time
ROLLOUT_AT_S = 5  # when many sites get a file at once, often just after a job has begun
CALM_AT_S = 150  # by now every fault has ended, and every job has run out of patience
JOB = {"problem": "lasso", "lambda": 0.3, "timeout": 60}
ADDRESS = Address("reachable", 1)


@dataclass
class SitesScenario:
    seed: int
    names: tuple[str, ...]
    files: list[NetworkFile]  # each replaces the one before
    deliveries: list[tuple[float, str, int]]  # when which site gets which file
    faults: list[Fault]
    forgettings: list[tuple[float, str]]  # when the router in front of a site loses its connections
    submissions: list[tuple[float, str, Job]]

    def __str__(self):
        files = [[*map(vars, file.cards.values())] for file in self.files]
        jobs = [(at_s, name, job.to_options()) for at_s, name, job in self.submissions]
        return "\n  ".join(
            map(str, [*files, self.deliveries, *self.faults, self.forgettings, *jobs])
        )


def draw_sites(seed):
    chance = random.Random(seed)
    everyone = parse_topology(f"complete:{chance.randint(3, 6)}")
    names = everyone.names
    files = [_file(chance, names, None)]
    for _ in range(chance.choice((0, 1, 1, 2))):
        file = _file(chance, names, files[-1])
        files += [file] * all(file.fingerprint != each.fingerprint for each in files)
    faults = [draw_fault(chance, everyone) for _ in range(chance.randint(0, 3))]
    if chance.random() < 0.5:  # a long split, across which a new file may reach only one side
        side = tuple(chance.sample(names, len(names) // 2))
        faults.append(Fault("partition", chance.uniform(0, 5), BUSY_S + 20, nodes=side))
    submissions = [
        (
            chance.choice((ROLLOUT_AT_S - 0.02, chance.uniform(0, BUSY_S))),
            chance.choice(names),
            Job.from_options(
                JOB | {"allow_missing": chance.randint(0, 3), "wait": chance.choice((0.5, 15))}
            ),
        )
        for _ in range(chance.randint(2, 6))
    ]
    deliveries = []
    for name in names:
        # Some come in the middle of a job, which takes a few hundredths of a second.
        moments = [chance.choice(submissions)[0] + chance.uniform(0, 0.05) for _ in files[1:]]
        moments = [
            chance.choice((each, ROLLOUT_AT_S, chance.uniform(0, BUSY_S + 20))) for each in moments
        ]
        for number, at_s in enumerate([0, *sorted(moments)]):
            if name in files[number].cards:
                deliveries.append((at_s + 1e-6 * number, name, number))
    forgettings = [
        (chance.uniform(0, BUSY_S), chance.choice(names)) for _ in range(chance.randint(0, 2))
    ]
    return SitesScenario(seed, names, files, deliveries, faults, forgettings, submissions)


def _file(chance, names, earlier):
    """Any site may join, leave, or come with a new key or address."""
    known, cards = earlier.cards if earlier else {}, {}
    while len(cards) < 2 or not any(card.address for card in cards.values()):
        cards = {}
        for name in names:
            if name in known and chance.random() < 0.8:
                cards[name] = known[name]
            elif chance.random() < 0.6:
                address = ADDRESS if chance.random() < 0.5 else None
                cards[name] = Card(name, f"key {chance.random()}", address)
    topology = dialable_topology([*cards], [name for name in cards if cards[name].address])
    return NetworkFile("study", cards, topology, made_at="")


class _Files:
    """A site's directory."""

    fault = ""

    def __init__(self, identity):
        nowhere = Path()
        self._config = Config(nowhere, identity, ADDRESS, nowhere, nowhere, "rows", Source(), ())
        self.identity = None

    def put(self, file):
        self.identity = in_network(self._config, file).identity

    def latest(self):
        return self.identity

    def taking_up(self):
        return contextlib.nullcontext()


@dataclass(frozen=True)
class _Answer:
    identity: object  # that the node went by
    offered: object  # by the file in its directory
    result: object
    everyone: dict  # the identity of each running node at that moment


class SitesWorld(World):
    """A frame needs ends that admit each other's keys, and a router that remembers them."""

    def __init__(self, scenario, shares):
        self.answers, self._files, self._forgotten = [], {}, set()
        self.runs = defaultdict(set)  # the fingerprints of the nodes that ran a job in each wave
        everyone = parse_topology(f"complete:{len(scenario.names)}")
        super().__init__(everyone, shares, None, seed=scenario.seed, faults=tuple(scenario.faults))

    def deliver_file(self, name, file):
        if is_first := name not in self._files:
            self._files[name] = _Files(dataclasses.replace(super()._identity(name), network=""))
        self._files[name].put(file)
        if is_first:
            self._start(name)
        elif name in self.nodes:
            self.nodes[name].check_network_file()

    def forget_connections(self, name):
        """Those of a site that dials out. It dials again once it has given a link up."""
        for peer in self.nodes[name].identity.neighbours if name in self.nodes else ():
            self._forgotten.add(frozenset((name, peer)))
            self._dial_when_closed(name, peer)

    def _dial_when_closed(self, name, peer):
        connection = name in self.nodes and self.nodes[name].overlay.connections.get(peer)
        if connection and connection.is_open:
            self._loop.call_later(Timing.silence_s / 2, self._dial_when_closed, name, peer)
        else:
            self._forgotten.discard(frozenset((name, peer)))

    def _identity(self, name):
        return self._files[name].identity

    def _facilities(self, name):
        return dataclasses.replace(super()._facilities(name), network_files=self._files[name])

    def _start(self, name):
        if name not in self._files or name in self.nodes:
            return
        super()._start(name)
        node = self.nodes[name]
        add, run = node.history.add, node.runner.run

        def note(job_id, outcome, origin):
            if not isinstance(outcome, InputError) and outcome.ok:
                everyone = {other: each.identity for other, each in self.nodes.items()}
                answer = _Answer(node.identity, self._files[name].identity, outcome, everyone)
                self.answers.append(answer)
            add(job_id, outcome, origin)

        def note_run(*arguments):
            self.runs[node.overlay._election.wave].add(node.identity.fingerprint)
            return run(*arguments)

        node.history.add, node.runner.run = note, note_run

    def _connection(self, name, peer):
        ends = [self.nodes[each].identity for each in (name, peer) if each in self.nodes]
        if len(ends) < 2 or frozenset((name, peer)) in self._forgotten:
            return None
        own, other = ends
        if peer not in own.neighbours or name not in other.neighbours:
            return None
        is_admitted = own.keys_of_link(peer) == other.keys_of_link(name)[::-1]
        return super()._connection(name, peer) if is_admitted else None


def run_sites_and_judge(scenario):
    """Returns the statuses of the submitted jobs."""
    generator = np.random.default_rng(scenario.seed)
    matrix = generator.standard_normal((3 * len(scenario.names), 8))
    b = matrix[:, 0] + 0.1 * generator.standard_normal(len(matrix))
    shares = split(dataset_from_arrays(matrix, b), "rows", len(scenario.names))
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        world, outcomes = runner.run(_run(scenario, shares))
    for name, lives in world.traffic.items():
        dropped = sum((life.dropped for life in lives), Counter())
        assert not dropped, f"{name} refused input from its own kind: {dict(dropped)}"
    assert all(len(held) == 1 for held in world.runs.values()), "a job ran under two files"
    for answer in world.answers:
        _check_answer(answer, dict(zip(scenario.names, shares, strict=True)))
        _check_absent_sites(answer, [file.fingerprint for file in scenario.files])
    return {getattr(outcome, "status", "refused") for outcome in outcomes}


def _check_absent_sites(answer, fingerprints):
    """One that is still on an earlier file could be part of its majority, and answer too."""
    earlier = fingerprints[: fingerprints.index(answer.identity.fingerprint)]
    for name in answer.everyone.keys() & answer.result.missing:
        assert answer.everyone[name].fingerprint not in earlier, (
            f"{name} was left out while it still went by an old file"
        )


def _check_answer(answer, shares):
    """It is that of exactly the sites in the node's own file, less those that it names."""
    result = answer.result
    present = sorted({*answer.identity.members} - {*result.missing})
    assert 2 * len(present) > answer.identity.size, "a minority has answered"
    assert sorted(result.per_node) == present
    assert answer.identity.version.keys.items() <= answer.offered.version.keys.items(), (
        "a key that had been removed took part"
    )
    matrix = np.vstack([shares[name].matrix.entries for name in present])
    b = np.concatenate([shares[name].measurements for name in present])
    check_answer(Job.from_options(JOB), matrix, b, result.x, result)


async def _run(scenario, shares):
    failures, outcomes, held = [], [], []
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(lambda _, context: failures.append(context))
    world = SitesWorld(scenario, shares)

    def submit(name, job):
        if node := world.nodes.get(name):
            held.append((node, node.submit(job, outcomes.append)))

    for at_s, name, number in scenario.deliveries:
        loop.call_at(at_s, world.deliver_file, name, scenario.files[number])
    for at_s, name in scenario.forgettings:
        loop.call_at(at_s, world.forget_connections, name)
    for at_s, name, job in scenario.submissions:
        loop.call_at(at_s, submit, name, job)
    try:
        await asyncio.sleep(CALM_AT_S)
        for node, job_id in held:
            assert node not in world.nodes.values() or not node.jobs.queue.get(job_id), (
                "a job hangs"
            )
        members, last = [*scenario.files[-1].cards], loop.create_future()
        world.nodes[members[0]].submit(Job.from_options(JOB), last.set_result)
        result = await last
        assert getattr(result, "nodes", 0) == len(members) and result.ok, f"in the end: {result}"
    finally:
        world.close()
    assert not failures, failures
    return world, [*outcomes, result]
