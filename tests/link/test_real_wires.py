"""Real nodes behind a slow wire, and beside a node of another release."""

import asyncio
import contextlib

import msgpack
import numpy as np
import pytest
import zmq
import zmq.asyncio

import dsrnode
from dsrnode.daemon import client
from dsrnode.link import frames
from dsrnode.transport.keys import read_key_file
from tests.support.problems import planted
from tests.support.processes import PATIENCE_S, RealNetwork, eventually

HELLO_OF_VERSION_1 = msgpack.packb([1, frames.HELLO, 7, 0, False])


def test_a_message_that_takes_longer_than_the_heartbeat_timeout_arrives(tmp_path):
    A = np.random.default_rng(0).standard_normal((4, 16_000))
    job = {"problem": "ksparse", "sparsity": 1, "method": "diht", "selection": "naive"}
    job |= {"step": 1e-3, "max_iterations": 1}
    with RealNetwork(tmp_path, A, A[:, 0], "path:2", silence_s=2.0, **job) as network:
        network.add_proxies(0)
        for proxy in network.proxies.values():
            proxy.bits_per_s = 5 * 64e3  # as the timeout is a fifth of the default
        network.start()
        assert network.exit_codes() == [1, 1]
        assert network.result("n0")["iterations"] == 1 and network.result("n0")["notes"] == []
        vector_bytes = A[0].nbytes
        assert vector_bytes < max(len(p.seen) for p in network.proxies.values()) < 2 * vector_bytes


@contextlib.contextmanager
def dealer_to_n0(network, sender):
    keys = read_key_file(network.configs[sender].secret_key_file)
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, 1000 * PATIENCE_S
        dealer.curve_publickey, dealer.curve_secretkey = keys.public.encode(), keys.secret.encode()
        dealer.curve_serverkey = network.configs["n1"].neighbours[0].public_key.encode()
        dealer.connect(str(network.configs["n0"].listen))
        yield dealer


def test_a_neighbour_and_a_client_of_version_1_are_named_and_told(tmp_path):
    with RealNetwork(tmp_path, *planted()[:2], "path:2") as network:
        network.start("n0")
        with dealer_to_n0(network, "n1") as neighbour:
            for _ in range(3):
                neighbour.send(HELLO_OF_VERSION_1)
            eventually(lambda: network.status("n0")["dropped"].get("wrong_version") == 3)
        cause = "speaks protocol 1, this node 2; install the same release on both"
        assert cause in network.status("n0")["neighbours"][0]["trouble"]
        assert network.log("n0").count(f"n0: n1 {cause}") == 1
        result = dsrnode.connect(network.configs["n0"].path, wait=0.1)
        assert result.status == "unreachable" and f"cannot reach n1: it {cause}" in result.reason
        with dealer_to_n0(network, "n0") as old_client:
            old_client.send(HELLO_OF_VERSION_1)
            assert msgpack.unpackb(old_client.recv())[0] == frames.PROTOCOL_VERSION
        assert f"a client {cause}" in network.log("n0")


def test_a_client_says_that_its_node_is_of_version_1(tmp_path):
    async def ask(config):
        with zmq.asyncio.Context() as context, context.socket(zmq.ROUTER) as node:
            node.linger, node.curve_server = 0, True
            node.curve_secretkey = read_key_file(config.secret_key_file).secret.encode()
            node.bind(str(config.listen))
            asking = asyncio.create_task(client.status(config, connect_s=PATIENCE_S))
            route, _ = await node.recv_multipart()
            await node.send_multipart([route, HELLO_OF_VERSION_1])
            await asking

    with (
        RealNetwork(tmp_path, *planted()[:2], "path:1") as network,
        pytest.raises(client.UnreachableError, match="n0 speaks protocol 1, this client 2"),
    ):
        asyncio.run(ask(network.configs["n0"]))
