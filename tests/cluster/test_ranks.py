import json
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from dsrnode.cluster.launchers import Rank
from dsrnode.cluster.ranks import among_ranks, config_of
from dsrnode.config.node_file import read_config
from dsrnode.errors import InputError
from dsrnode.problems.job import Job
from tests.cluster.networks import assert_solved, change, make_network
from tests.support.processes import DSRNODE

needs_open_mpi = pytest.mark.skipif(
    not (shutil.which("mpirun") and shutil.which("ompi_info")), reason="Open MPI is not installed"
)
MPIRUN = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"]


def test_a_start_that_does_not_fit_the_directory_is_refused(tmp_path):
    network = make_network(tmp_path / "net", "ring:11", Job(wait=0.2))
    with pytest.raises(InputError, match="-n 11"):
        config_of(network, Rank(0, 4, 4))
    rank = Rank(10, 11, 11)
    with (
        pytest.raises(InputError, match="n10 had no word from n0, n9"),
        among_ranks(config_of(network, rank), rank, ""),
    ):
        pass


def test_ranks_get_past_a_taken_port_and_the_cards_of_an_earlier_launch(tmp_path):
    network = make_network(tmp_path / "net", "path:2")
    change(network / "n1", listen=read_config(network / "n0").listen)

    def meet(number):
        rank = Rank(number, 2, 2)
        with among_ranks(config_of(network, rank), rank, "") as config:
            return config

    for _ in range(2):
        with ThreadPoolExecutor() as pool:
            first, second = pool.map(meet, range(2))
        assert first.neighbours[0].address == second.listen != first.listen
        assert second.neighbours[0].address == first.listen


@needs_open_mpi
def test_mpirun_on_one_host(tmp_path):
    network = make_network(tmp_path / "net", "ring:3", Job(), "columns")
    on_loopback = ["--mca", "oob_tcp_if_include", "lo"]
    command = [*MPIRUN, *on_loopback, "-n", "3", *DSRNODE, "rank", network, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["status"] == "optimal"  # printed once
    assert_solved(network)


@needs_open_mpi
@pytest.mark.skipif(
    not shutil.which("ip") or os.geteuid() != 0, reason="making hosts needs root and iproute2"
)
@pytest.mark.parametrize("options", [[], ["--host-suffix=-v6"]], ids=["IPv4", "IPv6 only"])
def test_mpirun_on_two_hosts(tmp_path, options):
    network = make_network(tmp_path / "net", "ring:4", Job())
    hosts = ["unshare", "--net", "--mount", "--uts", Path(__file__).with_name("two_hosts.sh")]
    command = [*hosts, tmp_path, *MPIRUN, "--host", "east:2,west:2", *DSRNODE, "rank", network]
    done = subprocess.run([*command, *options], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert_solved(network)
    cards = [json.loads(path.read_text()) for path in sorted(network.glob(".ranks/*"))]
    assert [card["address"][6:10] for card in cards] == ["east", "east", "west", "west"]
