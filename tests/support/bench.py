"""Runs one coroutine per node over in-memory queues, to test a method or collective alone."""

import asyncio
import random
from collections import defaultdict, deque

import networkx as nx
import numpy as np

from dsrnode.collectives.network import Network, Tree
from dsrnode.data.matrices.blocks import as_block
from dsrnode.data.share import Share
from dsrnode.link.codec import decode, encode
from dsrnode.methods.task import Task
from dsrnode.problems.job import Job


class QueueMailbox:
    def __init__(self, name, mailboxes, shuffle):
        self.name, self.mailboxes, self.shuffle = name, mailboxes, shuffle
        self.queues = defaultdict(deque)
        self.arrival = asyncio.Event()
        self.messages = self.values = self.bytes = 0

    async def send(self, peers, channel, value):
        payload, values = encode(value)
        for peer in peers:
            while self.shuffle and self.shuffle.random() < 0.6:
                await asyncio.sleep(0)
            self.messages += 1
            self.values += values
            self.bytes += len(payload)
            self.mailboxes[peer].queues[self.name, channel].append(decode(payload))
            self.mailboxes[peer].arrival.set()

    async def receive(self, peers, channel):
        while True:
            for peer in peers:
                if self.queues[peer, channel]:
                    return peer, self.queues[peer, channel].popleft()
            self.arrival.clear()
            await self.arrival.wait()


class InlineHost:
    def __init__(self):
        self.saved = None
        self.reports, self.logged = [], []

    async def compute(self, work, function, *arguments):
        return function(*arguments)

    def log(self, text):
        self.logged.append(text)

    def report(self, iteration, x, lambda_=None, **measures):
        self.reports.append((iteration, x))

    def save(self, iteration, state):
        pass


def make_networks(graph, shuffle_seed=None):
    """A `Network` for each node of a networkx graph whose nodes are 0, 1, ..."""
    graph = nx.relabel_nodes(graph, lambda node: f"n{node}")
    root = nx.center(graph)[0]
    tree = nx.bfs_tree(graph, root)
    order = list(nx.dfs_preorder_nodes(tree, root, sort_neighbors=sorted))
    depths = nx.shortest_path_length(tree, root)
    shuffle = None if shuffle_seed is None else random.Random(shuffle_seed)
    mailboxes, networks = {}, []
    for name in (f"n{number}" for number in range(len(graph))):
        children = tuple(sorted(tree[name]))
        place = Tree(
            size=len(graph),
            index=order.index(name),
            depth=depths[name],
            height=max(depths.values()),
            parent=next(tree.predecessors(name), None),
            children=children,
            subtree_sizes=tuple(len(nx.descendants(tree, child)) + 1 for child in children),
        )
        mailboxes[name] = QueueMailbox(name, mailboxes, shuffle)
        networks.append(Network(name, tuple(sorted(graph[name])), place, mailboxes[name]))
    return networks


def make_tasks(matrix, measurements, graph, partition="rows", shuffle_seed=None, **options):
    job = Job.from_options(options)
    rows, columns = matrix.shape
    networks = make_networks(graph, shuffle_seed)
    edges = np.linspace(0, rows if partition == "rows" else columns, len(graph) + 1).astype(int)
    is_complex = np.iscomplexobj(matrix) or np.iscomplexobj(measurements)
    tasks = []
    for network, start, stop in zip(networks, edges[:-1], edges[1:], strict=True):
        if partition == "rows":
            share, first = Share("rows", as_block(matrix[start:stop]), measurements[start:stop]), 0
        else:
            share, first = Share("columns", as_block(matrix[:, start:stop]), measurements), start
        tasks.append(Task(job, share, network, InlineHost(), rows, columns, int(first), is_complex))
    return tasks


def run_all(function, inputs):
    """The results of `await function(item)` for all items, run side by side."""

    async def main():
        return await asyncio.gather(*map(function, inputs))

    return asyncio.run(main())
