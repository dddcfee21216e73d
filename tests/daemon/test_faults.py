"""Real processes that are killed, frozen, cut off or late."""

import signal
import time

import numpy as np
import pytest

from dsrnode.data.source import Source
from tests.support.problems import planted, relative_error
from tests.support.processes import RealNetwork, eventually

A, B, TRUTH = planted(120, 300, 14)
# Through proxies that delay each frame, both jobs last long enough to be disturbed.
AUTO = {"optimize": "bytes", "tolerance": 1e-8}
DIHT = {"problem": "ksparse", "sparsity": 14, "method": "diht", "selection": "naive"}
SLOW_S = 0.05


def assert_all_agree(network):
    assert network.exit_codes() == [0] * len(network.names), network.log("n0")
    for name in network.names:
        assert relative_error(network.x(name), TRUTH) < 1e-4
        assert np.array_equal(network.x(name), network.x("n0"))


def hurry(network):
    for proxy in network.proxies.values():
        proxy.delay_s = 0


@pytest.mark.parametrize(
    "victims", [["n1"], ["n0"], ["n0", "n1", "n2"]], ids=["leader", "leaf", "all"]
)
def test_nodes_that_are_killed_in_mid_job_rejoin_and_resume(tmp_path, victims):
    with RealNetwork(tmp_path, A, B, "path:3", **(AUTO if victims == ["n1"] else DIHT)) as network:
        network.add_proxies(SLOW_S)
        network.start()
        assert network.await_iteration("n0", 2)["leader"] == "n1"
        network.kill(*victims)
        network.start(*victims)
        hurry(network)
        assert_all_agree(network)
        assert "Resumed from the checkpoint" in network.result("n2")["notes"][0]
        assert not list(tmp_path.glob("*/state/checkpoint"))


def test_a_node_that_is_frozen_past_the_heartbeat_timeout_comes_back(tmp_path):
    with RealNetwork(tmp_path, A, B, "ring:3", silence_s=2.0, **AUTO) as network:
        network.add_proxies(SLOW_S)
        network.start()
        network.await_iteration("n0", 1)
        network.processes["n2"].send_signal(signal.SIGSTOP)
        eventually(lambda: network.status("n0")["missing"] == ["n2"])
        network.processes["n2"].send_signal(signal.SIGCONT)
        hurry(network)
        assert_all_agree(network)


def test_connections_that_are_cut_lose_no_message(tmp_path):
    with RealNetwork(tmp_path, A, B, "path:3", silence_s=60.0, **DIHT) as network:
        network.add_proxies(SLOW_S)
        network.start()
        for iteration in (1, 3, 5):
            network.await_iteration("n0", iteration)
            for proxy in network.proxies.values():
                proxy.cut()
        hurry(network)
        assert_all_agree(network)
        assert network.result("n0")["notes"] == []  # the job never had to start again


def test_the_tree_is_rebuilt_round_a_link_that_stalls_for_good(tmp_path):
    with RealNetwork(tmp_path, A, B, "ring:3", silence_s=2.0, **DIHT) as network:
        network.add_proxies(SLOW_S)
        network.start()
        tree = network.await_iteration("n0", 1)["tree"]
        peer = tree["parent"] or tree["children"][0]
        network.proxies["n0", peer].flowing.clear()
        network.proxies[peer, "n0"].flowing.clear()
        hurry(network)
        assert_all_agree(network)
        assert "Resumed" in network.result("n0")["notes"][0]


SLOW_OPERATOR = """
import os, time, numpy
from scipy.sparse.linalg import LinearOperator

def share():
    A, naps = numpy.load({path!r}), [5]

    def adjoint(r):
        time.sleep(naps.pop(0) if naps and os.path.exists({loaded!r}) else 0)
        return A.T @ r

    return LinearOperator(A.shape, A.__matmul__, adjoint, dtype=float)
"""


def test_a_node_that_is_busy_for_longer_than_the_heartbeat_timeout_is_not_given_up(tmp_path):
    with RealNetwork(tmp_path, A, B, "path:2", silence_s=3.0, **DIHT) as network:
        source = network.configs["n1"].source
        loaded = tmp_path / "loaded"  # the nap must come after the products that loading takes
        code = SLOW_OPERATOR.format(path=str(source.matrix), loaded=str(loaded))
        (tmp_path / "slow.py").write_text(code)
        slow = Source(measurements=source.measurements, operator=f"{tmp_path}/slow.py:share")
        network.change("n1", source=slow)
        network.start("n1")
        eventually(lambda: network.status("n1")["state"] == "waiting")
        loaded.touch()
        network.start("n0")
        assert_all_agree(network)
        assert network.result("n0")["seconds"]["solve"] > 5  # it did nap during the job
        assert "waiting" not in network.log("n0")


def test_nodes_wait_for_a_late_starter_and_say_whom_they_wait_for(tmp_path):
    with RealNetwork(tmp_path, A, B, "path:3", problem="bp") as network:
        network.start("n0", "n1")
        eventually(lambda: network.status("n0")["missing"] == ["n2"])
        link = network.status("n1")["neighbours"][1]
        assert not link["up"] and "nothing accepts connections" in link["trouble"]
        began_at = time.monotonic()
        network.start("n2")
        assert_all_agree(network)
        assert network.result("n0")["seconds"]["solve"] < time.monotonic() - began_at


def test_a_node_that_never_comes_is_named(tmp_path):
    with RealNetwork(tmp_path, A, B, "path:3", wait=8) as network:
        network.start("n0", "n1")
        assert network.exit_codes("n0", "n1") == [1, 1]
        result = network.result("n0")
        assert (result["status"], result["missing"]) == ("unreachable", ["n2"])
        assert "n1 cannot reach n2" in network.log("n0")
        assert not (tmp_path / "n0" / "x.npy").exists()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_keeps_the_last_iterate_and_marks_it(tmp_path, number):
    endless = DIHT | {"step": 1e-7, "max_iterations": 10**9}
    with RealNetwork(tmp_path, A, B, "path:1", **endless) as network:
        network.start()
        network.await_iteration("n0", 2)
        network.processes["n0"].send_signal(number)
        assert network.exit_codes() == [1]
        result = network.result("n0")
        assert result["status"] == "stopped" and number.name in result["reason"]
        assert network.x("n0").any() and "Traceback" not in network.log("n0")
