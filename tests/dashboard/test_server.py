import http.client
import json
from urllib.parse import urlsplit

import numpy as np
import pytest

from dsrnode.cluster.directories import read_network
from dsrnode.cluster.local import read_result
from dsrnode.dashboard.server import serving
from dsrnode.dashboard.view import Sighting, describe_network
from dsrnode.dashboard.watcher import Watcher
from dsrnode.errors import InputError
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result
from dsrnode.results.outputs import write_result
from dsrnode.topology.addresses import Address
from tests.cluster.networks import make_network, refusal
from tests.support.processes import eventually


@pytest.fixture(scope="module")
def port():
    with serving(Address("127.0.0.1", 0), lambda: {"secret": 1}) as url:
        yield urlsplit(url).port


def fetch(port, path, host="127.0.0.1", method="GET"):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, path, headers={"Host": host})
    with connection.getresponse() as reply:
        return reply.status, reply.read()


@pytest.mark.parametrize("host", ["127.0.0.1:8600", "LocalHost:9", "[::1]:8600", "localhost"])
def test_its_own_names_are_answered(port, host):
    assert fetch(port, "/state.json", host) == (200, b'{"secret": 1}')


@pytest.mark.parametrize("host", ["other.example", "127.0.0.1.other.example:80", "x.localhost", ""])
def test_a_foreign_name_that_points_here_gets_nothing(port, host):
    status, body = fetch(port, "/state.json", host)
    assert status == 403 and b"secret" not in body


def test_only_the_page_can_be_read_and_nothing_written(port):
    assert fetch(port, "/")[0] == fetch(port, "/main.js?1")[0] == 200
    assert fetch(port, "/../server.py")[0] == 404
    assert fetch(port, "/state.json", method="POST")[0] == 501


def test_bad_options_are_refused(tmp_path, port):
    network = make_network(tmp_path / "net")
    assert "--shape" in refusal("watch", network, "--shape", "64")
    assert "--address" in refusal("watch", network, "--address", "127.0.0.1:1")
    assert "dsrnode init" in refusal("watch", tmp_path)
    with pytest.raises(InputError, match="--port"), serving(Address("127.0.0.1", port), dict):
        pass


def test_one_config_shows_its_node_and_the_neighbours_that_it_cannot_ask(tmp_path):
    config = read_network(make_network(tmp_path / "net", "ring:5"))[0]
    view = describe_network([config], {"n0": Sighting(trouble="down")}, None)
    states = {node["name"]: node["state"] for node in view["nodes"]}
    assert states == {"n0": "unreachable", "n1": "unwatched", "n4": "unwatched"}
    assert [link["ends"] for link in view["links"]] == [["n0", "n1"], ["n0", "n4"]]


def test_nodes_that_have_ended_are_shown_by_the_results_they_left(tmp_path):
    configs = read_network(make_network(tmp_path / "net", "path:2", Job(), "columns"))
    for first, config, x in zip((0, 2), configs, ([0, 3j], [-1.0, 0]), strict=True):
        write_result(Result("optimal", "bp", "auto", x=np.array(x), first_column=first), config.out)
    watcher = Watcher(configs, read_result)
    with watcher.running():
        eventually(lambda: all(seen.result for seen in watcher.look().values()))
    view = json.loads(json.dumps(describe_network(configs, watcher.look(), None)))
    assert {node["state"] for node in view["nodes"]} == {"ended"}
    assert view["signal"] == {"length": 4, "is_cut": False, "at": [1, 2], "values": [3, -1]}
