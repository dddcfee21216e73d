"""A running node meets clients and frames that it must refuse, and goes on."""

import asyncio
import contextlib
import dataclasses
import socket

import msgpack
import pytest
import zmq

import dsrnode
from dsrnode import limits
from dsrnode.cluster.directories import free_addresses
from dsrnode.config.node_file import write_config
from dsrnode.daemon import client
from dsrnode.link import frames
from dsrnode.topology.addresses import Address
from dsrnode.transport.keys import create_key_file, read_key_file
from tests.support.problems import planted, relative_error
from tests.support.processes import PATIENCE_S, RealNetwork, eventually, run_command
from tests.support.proxy import Proxy

A, B, TRUTH = planted()


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with RealNetwork(tmp_path_factory.mktemp("served"), A, B, "path:2") as network:
        network.add_proxies(0)
        network.start()
        eventually(lambda: network.status("n0")["state"] == "idle")
        yield network


@contextlib.contextmanager
def counted(network, cause):
    """The block makes n0 count `cause`, and n0 still works afterwards."""
    before = network.status("n0")["dropped"].get(cause, 0)
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger = 0
        yield dealer
        eventually(lambda: network.status("n0")["dropped"].get(cause, 0) > before)
    assert relative_error(dsrnode.connect(network.configs["n0"].path).x, TRUTH) < 1e-6


def dial(network, dealer, key_file=None):
    if key_file:
        keys = read_key_file(key_file)
        dealer.curve_publickey, dealer.curve_secretkey = keys.public.encode(), keys.secret.encode()
        dealer.curve_serverkey = network.configs["n1"].neighbours[0].public_key.encode()
    dealer.connect(str(network.configs["n0"].listen))


def test_a_client_without_a_key(network):
    with counted(network, "failed_handshake") as dealer:
        dial(network, dealer)
        dealer.send(frames.pack(frames.HELLO, 1, 0, False))


def test_something_that_is_not_zeromq(network):
    port = network.configs["n0"].listen.port
    with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as tcp:
        tcp.sendall(b"GET / HTTP/1.1\r\n\r\n")
        with contextlib.suppress(ConnectionResetError):
            assert len(tcp.makefile("rb").read()) < 64  # a greeting, and then it hangs up
    assert network.status("n0")["neighbours"][0]["up"]


def test_a_client_with_an_unknown_key(network, tmp_path):
    create_key_file(tmp_path / "stranger.key")
    with counted(network, "unauthorised") as dealer:
        dial(network, dealer, tmp_path / "stranger.key")
        dealer.send(frames.pack(frames.HELLO, 1, 0, False))


@pytest.mark.parametrize(
    ("cause", "parts"),
    [
        ("malformed", [b"\xc1 not msgpack"]),
        ("malformed", [b"two", b"parts"]),
        ("malformed", [msgpack.packb(["submit", {}])]),
        ("oversized", [bytes(limits.FRAME_BYTES + 1)]),
        ("wrong_version", [msgpack.packb([1, 0])]),
    ],
    ids=["junk", "multipart", "a request", "oversized", "version"],
)
def test_a_bad_frame_under_a_neighbours_key(network, cause, parts):
    with counted(network, cause) as dealer:
        dial(network, dealer, network.configs["n1"].secret_key_file)
        dealer.send_multipart(parts)


def test_a_neighbours_key_does_not_let_one_submit(network, tmp_path):
    key_file = network.configs["n1"].secret_key_file
    config = dataclasses.replace(
        network.configs["n0"], path=tmp_path / "node.toml", secret_key_file=key_file
    )
    write_config(config)
    process = run_command("submit", "--config", config.path)
    assert process.returncode == 2 and "does not take this key" in process.stderr


def test_the_wire_shows_nothing_in_the_clear(network):
    assert dsrnode.connect(network.configs["n1"].path, problem="ksparse", sparsity=3).ok
    seen = b"".join(proxy.seen for proxy in network.proxies.values())
    assert b"CURVE" in seen and b"ksparse" not in seen


def test_a_forwarded_port_with_no_node_behind_it_is_not_taken_for_a_wrong_key(network):
    with free_addresses(1) as (nowhere,), contextlib.closing(Proxy(nowhere.port)) as proxy:
        address = Address("127.0.0.1", proxy.port)
        with pytest.raises(client.UnreachableError, match="no node answers there"):
            asyncio.run(client.status(network.configs["n0"], address))


def test_a_wrong_public_key_is_named_at_both_ends(tmp_path):
    with RealNetwork(tmp_path, A, B, "path:2") as pair:
        wrong = create_key_file(tmp_path / "other.key").public
        (peer,) = pair.configs["n0"].neighbours
        pair.change("n0", neighbours=(dataclasses.replace(peer, public_key=wrong),))
        pair.start()
        eventually(
            lambda: "cannot reach n1" in pair.log("n0") and "cannot reach n0" in pair.log("n1")
        )
        assert "its key is not the public_key that we have" in pair.log("n0")
        assert "refused this node's key" in pair.log("n1")
