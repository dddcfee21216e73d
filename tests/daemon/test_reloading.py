"""`dsrnode up` passes SIGHUP on to its nodes."""

import signal
import subprocess

import pytest

from tests.support.problems import planted
from tests.support.processes import DSRNODE, PATIENCE_S, RealNetwork, eventually

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="Windows has no SIGHUP")


def test_every_node_reads_its_data_again_and_all_keep_running(tmp_path):
    log = tmp_path / "log"
    with RealNetwork(tmp_path / "net", *planted()[:2], "path:2") as network, log.open("w") as file:
        command = [*DSRNODE, "up", tmp_path / "net", "--log-level", "info"]
        up = subprocess.Popen(command, stderr=file)
        network.callback(up.wait)
        network.callback(up.terminate)

        def are_idle():
            return all(network.status(name)["state"] == "idle" for name in network.names)

        def have_read(times):
            text = log.read_text()
            return all(text.count(f"{n}: read the data again") == times for n in network.names)

        eventually(are_idle)
        for times in (1, 2):
            up.send_signal(signal.SIGHUP)
            eventually(lambda times=times: have_read(times))
            eventually(are_idle)
        up.terminate()
        assert up.wait(PATIENCE_S) == 0
