"""Runs a test's own coroutine as the method, on the real node code in the simulator."""

import asyncio
from unittest import mock

import numpy as np

import dsrnode
from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.data.load import dataset_from_arrays
from dsrnode.data.split import split
from dsrnode.methods.task import Answer
from dsrnode.node.running import checking
from dsrnode.problems.arrays import Array
from dsrnode.simulation.clock import VirtualLoop
from dsrnode.simulation.world import World
from dsrnode.topology import parse_topology


class Total(Term, frozen=True):
    """Something for a test's method to add up."""

    vector: Sum[Array]


def as_method(function):
    """It solves nothing, so it also takes the place of the final check."""

    async def run(task, method):
        await function(task)
        return Answer(np.zeros(task.share.matrix.shape[1]), "stationary", iterations=1)

    return mock.patch.object(checking, "checked_answer", run)


def simulate_with(function, **settings):
    with as_method(function):
        return dsrnode.simulate(np.ones((2, 2)), np.ones(2), **settings)


def virtually(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)


def make_world(matrix, b, topology, job, partition="rows", edit=lambda shares: None, **settings):
    graph = parse_topology(topology)
    shares = split(dataset_from_arrays(matrix, b), partition, len(graph.names))
    edit(shares)
    return World(graph, shares, job, **settings)


def outcomes_of(*arguments, **settings):
    async def main():
        world = make_world(*arguments, **settings)
        await world.over.wait()
        return world.outcomes

    return virtually(main())
