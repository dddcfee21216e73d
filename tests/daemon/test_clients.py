"""Requests and replies between a client and its node, and what each does with a bad one."""

import asyncio
import contextlib
import json
from unittest import mock

import msgpack
import numpy as np
import pytest
import zmq
import zmq.asyncio

from dsrnode import limits
from dsrnode.cluster.directories import free_addresses, write_network
from dsrnode.daemon import client, service
from dsrnode.daemon.messages import (
    CancelRequest,
    JobResult,
    ResultFields,
    StatusReply,
    StatusRequest,
)
from dsrnode.daemon.process import Daemon, Extras
from dsrnode.data.load import dataset_from_arrays
from dsrnode.data.source import Source
from dsrnode.link import frames
from dsrnode.link.codec import MalformedError, decode, encode
from dsrnode.link.messages import read_message
from dsrnode.node.status import describe_node
from dsrnode.overlay import waves
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result, to_plain
from dsrnode.topology import parse_topology
from dsrnode.transport.keys import read_key_file
from tests.support.problems import planted

A, B, _ = planted()


@pytest.fixture
def config(tmp_path):
    with free_addresses(1) as addresses:
        graph = parse_topology("path:1")
        yield write_network(tmp_path, graph, "rows", [Source()], addresses, None)[0]


@contextlib.asynccontextmanager
async def serving(config):
    daemon = Daemon(config, Extras(dataset_from_arrays(A, B).share("rows", None)))
    running = asyncio.create_task(daemon.run())
    try:
        yield daemon.node
    finally:
        daemon.node.stop("The test is over.")
        await running


def test_a_status_and_a_result_arrive_as_the_node_has_them(config):
    async def main():
        async with serving(config) as node:
            result = await client.submit(config, Job(problem="lasso", path=3, intercept=True))
            status = await client.status(config, with_signal=True)
            return result, node.history.last_result, status, describe_node(node, with_signal=True)

    result, own_result, status, own_status = asyncio.run(main())
    assert result.ok, result.reason
    assert result.to_json() == own_result.to_json()
    assert np.array_equal(result.x, own_result.x) and result.x.flags.writeable
    assert status["trace"] and json.dumps(to_plain(status)) == json.dumps(to_plain(own_status))


def test_a_malformed_request_is_counted_and_logged_and_the_node_serves_on(config, caplog):
    async def main():
        async with serving(config):
            with (
                mock.patch.object(client, "CancelRequest", lambda _: CancelRequest(7)),
                pytest.raises(client.UnreachableError, match="n0 stopped answering"),
            ):
                await client.cancel(config)
            return await client.submit(config, Job()), await client.status(config)

    result, status = asyncio.run(main())
    assert result.ok and status["dropped"] == {"malformed": 1}
    assert "dropped a malformed message" in caplog.text and "a bad CancelRequest" in caplog.text


def test_a_client_too_many_is_counted_and_the_others_are_served(config, monkeypatch):
    monkeypatch.setattr(limits, "CLIENTS", 1)

    async def main():
        async with serving(config) as node, client.connected(config, None, 30) as first:
            second = asyncio.create_task(client.status(config, connect_s=30))
            while not (describe_node(node)["dropped"] or second.done()):
                await asyncio.sleep(0.01)
            first.send(StatusRequest(False))
            reply = await first.receive(StatusReply)
            assert not second.done()
            second.cancel()
            await asyncio.wait([second])
            return reply.status

    assert list(asyncio.run(main())["dropped"]) == ["too_many_clients"]


def test_a_session_that_fails_is_counted_and_logged_and_the_node_starts_again(config, caplog):
    shape_tree, failures = waves.shape_tree, [RuntimeError("no tree")]

    async def failing_once(*arguments):
        if failures:
            raise failures.pop()
        return await shape_tree(*arguments)

    async def main():
        async with serving(config):
            return await client.submit(config, Job()), await client.status(config)

    with mock.patch.object(waves, "shape_tree", failing_once):
        result, status = asyncio.run(main())
    assert result.ok and status["dropped"] == {"failed_session": 1}
    assert "starting again after an unexpected failure: RuntimeError('no tree')" in caplog.text


def test_a_client_says_so_when_it_cannot_read_a_reply(config):
    async def main():
        async with serving(config) as node:
            spoilt = describe_node(node) | {"neighbours": "none"}
            with mock.patch.object(service, "describe_node", return_value=spoilt):
                await client.status(config)

    with pytest.raises(client.UnreachableError, match="cannot read: a bad StatusReply"):
        asyncio.run(main())


@pytest.mark.parametrize("fields", [{"gap": "small"}, {"x": [1.0]}, {"notes": [1]}, {"status": 0}])
def test_each_field_of_a_result_is_checked(fields):
    result = Result(**{"status": "optimal", "problem": "bp", "method": "auto", **fields})
    with pytest.raises(MalformedError, match="a bad JobResult"):
        read_message(decode(encode(JobResult(ResultFields(result)))[0]), JobResult)


def test_a_job_for_a_node_of_version_1_ends_at_once_and_says_why(config):
    async def main():
        with zmq.asyncio.Context() as context, context.socket(zmq.ROUTER) as node:
            node.linger, node.curve_server = 0, True
            node.curve_secretkey = read_key_file(config.secret_key_file).secret.encode()
            node.bind(str(config.listen))
            submitting = asyncio.create_task(client.submit(config, Job()))
            route, _ = await node.recv_multipart()
            await node.send_multipart([route, msgpack.packb([1, frames.HELLO, 7, 0, False])])
            return await submitting

    result = asyncio.run(main())
    assert (result.status, result.missing) == ("unreachable", ["n0"])
    assert result.reason == "n0 speaks protocol 1, this client 2. Install the same release on both."
