"""A node as a container runs it: its addresses, its threads and its exit code."""

import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest
import yaml

from dsrnode.cluster import threads
from dsrnode.cluster.containers import inside_container
from dsrnode.cluster.directories import write_network
from dsrnode.config.node_file import read_config
from dsrnode.daemon.metrics import MetricsServer
from dsrnode.data.source import Source
from dsrnode.problems.job import Job
from dsrnode.topology import parse_topology
from dsrnode.topology.addresses import Address
from tests.cluster.networks import change, invoke, make_network
from tests.support.processes import DSRNODE

needs_own_network = pytest.mark.skipif(
    not shutil.which("ip") or os.geteuid() != 0, reason="a network namespace needs root and ip"
)
ENDLESS = Job(problem="ksparse", sparsity=3, method="diht", step=1e-9, max_iterations=10**9)


def start_alone(home, environment=()):
    """In a network of its own, where an IPv6 socket takes IPv4 only if it asks to."""
    script = 'ip link set lo up; echo 1 >/proc/sys/net/ipv6/bindv6only; exec "$@"'
    command = ["unshare", "--net", "sh", "-ec", script, "sh", *DSRNODE, "start-container"]
    settings = os.environ | dict(environment)
    return subprocess.Popen(command, cwd=home, env=settings, stderr=subprocess.PIPE, text=True)


def test_a_node_known_by_a_host_name_listens_on_both_families(tmp_path):
    addresses = [Address("a.example.org", 5600), Address("192.0.2.1", 5601)]
    write_network(tmp_path, parse_topology("path:2"), "rows", [Source()] * 2, addresses, None)
    assert str(read_config(tmp_path / "n0").listen) == "tcp://[::]:5600"
    assert str(read_config(tmp_path / "n1").listen) == "tcp://[::]:5601"


@needs_own_network
def test_a_container_takes_links_and_scrapes_on_both_families(tmp_path):
    home = make_network(tmp_path / "net", "path:1") / "n0"
    change(home, listen=Address("127.0.0.1", 5600), metrics=Address("127.0.0.1", 9100))
    probe = (
        "import socket, time\n"
        "for port in (9100, 5600):\n"
        "    for host in ('127.0.0.1', '::1'):\n"
        "        for _ in range(200):\n"
        "            try:\n"
        "                socket.create_connection((host, port)).close()\n"
        "                print(host, port)\n"
        "                break\n"
        "            except ConnectionRefusedError:\n"
        "                time.sleep(0.05)\n"
    )
    with start_alone(home) as node:
        try:
            assert "listening" in node.stderr.readline()
            there = ["nsenter", f"--net=/proc/{node.pid}/ns/net", sys.executable, "-c", probe]
            reached = subprocess.check_output(there, text=True).splitlines()
        finally:
            node.kill()
    assert reached == ["127.0.0.1 9100", "::1 9100", "127.0.0.1 5600", "::1 5600"]


def test_metrics_for_every_address_need_no_ipv6(monkeypatch):
    monkeypatch.setattr(socket, "has_dualstack_ipv6", lambda: False)
    monkeypatch.setattr(MetricsServer, "server_bind", lambda self: None)
    monkeypatch.setattr(MetricsServer, "server_activate", lambda self: None)
    with MetricsServer(Address("::", 9100)) as server:
        assert (server.socket.family, server.server_address) == (socket.AF_INET, ("0.0.0.0", 9100))


def test_threads_follow_the_machine_that_runs_the_node_and_not_that_of_init(tmp_path, monkeypatch):
    home = make_network(tmp_path / "net", "path:2") / "n0"
    assert read_config(home).threads is None
    monkeypatch.setattr(threads, "usable_cores", lambda: 64)

    def in_container():
        return inside_container(read_config(home), ["n1=tcp://n1:5601"]).threads

    assert in_container() == 32
    change(home, listen=Address("::", 5600))
    assert in_container() is None
    change(home, threads=5)
    assert in_container() == 5


@needs_own_network
@pytest.mark.parametrize(
    ("job", "stop", "code", "verdict"),
    [
        (ENDLESS, signal.SIGTERM, 143, "Count"),
        (Job(method="dadmm", max_iterations=1), None, 1, "FailJob"),
    ],
)
def test_kubernetes_can_tell_a_stopped_pod_from_a_job_with_no_answer(
    tmp_path, job, stop, code, verdict
):
    network = make_network(tmp_path / "net", "path:1", job)
    invoke("kubernetes", network)
    *_, manifest = yaml.safe_load_all((network / "kubernetes.yml").read_text())
    [container] = manifest["spec"]["template"]["spec"]["containers"]
    settings = [(entry["name"], entry["value"]) for entry in container.get("env", [])]
    with start_alone(network / "n0", settings) as node:
        assert "listening" in node.stderr.readline()
        if stop:
            node.send_signal(stop)
        assert node.wait() == code
    assert (network / "n0" / "result.json").exists()
    evicted, exited = manifest["spec"]["podFailurePolicy"]["rules"]
    assert (evicted["action"], evicted["onPodConditions"][0]["type"]) == (
        "Ignore",
        "DisruptionTarget",
    )
    assert (exited["action"] if code in exited["onExitCodes"]["values"] else "Count") == verdict
