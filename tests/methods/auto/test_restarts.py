"""A job that is cancelled again and again, on ever new trees, still ends with the right answer."""

import asyncio
import dataclasses

import networkx as nx
import numpy as np
import pytest

from dsrnode.link.codec import decode, encode
from dsrnode.methods.auto.run import run as run_auto
from dsrnode.methods.task import Checkpoint
from tests.methods.auto.cases import hard_case
from tests.methods.auto.harness import both_partitions, distance, finish, solve
from tests.support.bench import InlineHost, make_tasks


class Interrupted(Exception):
    pass


class ForgetfulHost(InlineHost):
    """Keeps checkpoints as a disk would, and ends the attempt after a few."""

    saves_left = np.inf

    def save(self, iteration, state):
        self.saved = Checkpoint(iteration, decode(encode(state)[0]))
        self.saves_left -= 1
        if self.saves_left <= 0:
            raise Interrupted


def tasks_for(hosts, A, b, partition, attempt, options):
    graph = nx.path_graph(np.roll(np.arange(3), attempt).tolist())
    tasks = make_tasks(A, b, graph, partition, **options)
    return [dataclasses.replace(task, host=host) for task, host in zip(tasks, hosts, strict=True)]


def is_interrupted(tasks):
    async def main():
        await asyncio.gather(*map(run_auto, tasks))

    try:
        asyncio.run(main())
    except Interrupted:
        return True
    return False


JOBS = [
    {},
    {"problem": "bpdn", "sigma": 0.1},
    {"problem": "lasso", "path": 6},
    {"problem": "lasso", "cv": 2, "path": 3, "intercept": True},
]


@both_partitions
@pytest.mark.parametrize("options", JOBS)
def test_frequent_restarts_still_make_progress(partition, options):
    A, b = hard_case("dense_answer", 0, rows=12, columns=30)
    hosts = [ForgetfulHost() for _ in range(3)]
    for attempt in range(40):
        for host in hosts:
            host.saves_left = 4
        if not is_interrupted(tasks_for(hosts, A, b, partition, attempt, options)):
            break
    assert 0 < attempt < 39
    for host in hosts:
        host.saves_left = np.inf
    answer = finish(tasks_for(hosts, A, b, partition, attempt, options))
    assert answer.status == "optimal"
    assert distance(answer.x, solve(A, b, partition, **options).x) < 1e-3


@both_partitions
@pytest.mark.parametrize("options", JOBS)
@pytest.mark.parametrize("loss", ["checkpoint", "node"])
def test_resuming_after_a_loss(partition, options, loss):
    A, b = hard_case("dense_answer", 0, rows=12, columns=30)
    hosts = [ForgetfulHost() for _ in range(3)]
    hosts[2].saves_left = 7
    assert is_interrupted(tasks_for(hosts, A, b, partition, 0, options))
    hosts[2] = ForgetfulHost()
    if loss == "node":
        A, b = (A[:8], b[:8]) if partition == "rows" else (A[:, :20], b)
        hosts.pop()
        for host in hosts:  # as a node's own host would
            host.saved = host.saved and dataclasses.replace(host.saved, is_of_same_data=False)
    tasks = make_tasks(A, b, nx.path_graph(len(hosts)), partition, **options)
    answer = finish([dataclasses.replace(t, host=h) for t, h in zip(tasks, hosts, strict=True)])
    assert answer.status == "optimal"
    assert distance(answer.x, solve(A, b, partition, **options).x) < 1e-3
