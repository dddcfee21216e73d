"""Real nodes, each started on its own with `dsrnode start`."""

import asyncio
import contextlib
import dataclasses
import json
import subprocess
import sys
import time

import numpy as np

from dsrnode.cluster.directories import free_addresses, write_network
from dsrnode.config.node_file import write_config
from dsrnode.daemon import client
from dsrnode.data.load import dataset_from_arrays
from dsrnode.data.split import write_dataset, write_shards
from dsrnode.link.machine import Timing
from dsrnode.problems.job import Job
from dsrnode.topology import parse_topology
from dsrnode.topology.addresses import Address
from tests.support.proxy import Proxy

DSRNODE = [sys.executable, "-m", "dsrnode"]
PATIENCE_S = 90


def run_command(*arguments, cwd=None):
    command = [*DSRNODE, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=2 * PATIENCE_S)


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return value


class RealNetwork(contextlib.ExitStack):
    def __init__(self, directory, matrix, b, topology, partition="rows", silence_s=10.0, **job):
        super().__init__()
        graph = parse_topology(topology)
        self.names = graph.names
        self.processes, self.proxies = {}, {}
        source = write_dataset(dataset_from_arrays(matrix, b), directory / "whole")
        homes = [directory / name for name in self.names]
        sources = write_shards(source, partition, homes, copy=True)
        addresses = self.enter_context(free_addresses(len(homes)))
        job = Job.from_options(job) if job else None
        configs = write_network(directory, graph, partition, sources, addresses, job)
        self.configs = dict(zip(self.names, configs, strict=True))
        for name, config in self.configs.items():
            timing = {"timing": Timing(silence_s), "checkpoint_interval_s": 0.0}
            self.change(name, identity=dataclasses.replace(config.identity, **timing))

    def change(self, name, **fields):
        self.configs[name] = dataclasses.replace(self.configs[name], **fields)
        write_config(self.configs[name])

    def add_proxies(self, delay_s):
        """One in each direction of each link, as `proxies[sender, receiver]`."""
        for name, config in self.configs.items():
            neighbours = []
            for peer in config.neighbours:
                proxy = self.proxies[name, peer.name] = Proxy(peer.address.port, delay_s)
                self.callback(proxy.close)
                neighbours.append(
                    dataclasses.replace(peer, address=Address("127.0.0.1", proxy.port))
                )
            self.change(name, neighbours=tuple(neighbours))

    def start(self, *names):
        for name in names or self.names:
            with self.home(name).joinpath("log").open("a") as log:
                command = [*DSRNODE, "start", "--config", self.configs[name].path]
                process = self.processes[name] = subprocess.Popen(command, stdout=log, stderr=log)
            self.callback(process.wait)
            self.callback(process.kill)

    def kill(self, *names):
        for name in names:
            self.processes[name].kill()
        for name in names:
            self.processes[name].wait()

    def exit_codes(self, *names):
        return [self.processes[name].wait(PATIENCE_S) for name in names or self.names]

    def status(self, name):
        return asyncio.run(client.status(self.configs[name], connect_s=PATIENCE_S))

    def await_iteration(self, name, iteration):
        def reached():
            status = self.status(name)
            return status["job"] and status["job"]["iteration"] >= iteration and status

        return eventually(reached)

    def home(self, name):
        return self.configs[name].path.parent

    def log(self, name):
        return self.home(name).joinpath("log").read_text()

    def result(self, name):
        return json.loads(self.home(name).joinpath("result.json").read_text())

    def x(self, name):
        return np.load(self.home(name) / "x.npy")
