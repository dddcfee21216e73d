"""Two sites that exchange only public keys, as the manual tells them to, and what they can see."""

import datetime
import json
import re
import subprocess
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from dsrnode.cluster.directories import free_addresses
from tests.cluster.networks import MATRIX, TRUTH, B, invoke
from tests.support.problems import relative_error
from tests.support.processes import DSRNODE, eventually, run_command

MANUAL = Path(__file__).parents[2] / "docs" / "deploy.md"


@pytest.fixture
def sites(tmp_path):
    """Each site's directory, process and metrics port. Their configs are the manual's."""
    template = re.search(r"```toml\n(.*?)```", MANUAL.read_text(), re.S)[1]
    names = ("north", "south")
    keys = {name: invoke("keygen", "--out", tmp_path / name / "node.key").strip() for name in names}
    made = {}
    with free_addresses(4) as addresses:
        for at, (own, other) in enumerate([names, names[::-1]]):
            home = tmp_path / own
            np.save(home / "A.npy", MATRIX[at::2])
            np.save(home / "b.npy", B[at::2])
            filled = {
                '"north"': f'"{own}"',
                '"south"': f'"{other}"',
                '"tcp://[::]:5600"': f'"{addresses[at]}"\nmetrics = "{addresses[2 + at]}"',
                '"tcp://south.example.org:5600"': f'"{addresses[1 - at]}"',
                '"..."': f'"{keys[other]}"',
            }
            pieces = re.split(r'("[^"]*")', template)
            (home / "node.toml").write_text("".join(filled.get(p, p) for p in pieces))
            with (home / "log").open("w") as log:
                process = subprocess.Popen([*DSRNODE, "start", "--log-json"], cwd=home, stderr=log)
            made[own] = home, process, addresses[2 + at].port
        yield made
        for _, process, _ in made.values():
            process.kill()
            process.wait()


def scrape(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}/metrics", timeout=60) as reply:
        families = text_string_to_metric_families(reply.read().decode())
    return {
        (sample.name, *(v for k, v in sample.labels.items() if k != "node")): sample.value
        for family in families
        for sample in family.samples
    }


def test_sites_solve_together_and_metrics_logs_and_status_tell_what_happens(sites):
    (north, _, port), (south, south_process, _) = sites.values()
    eventually(lambda: all("listening" in (home / "log").read_text() for home in (north, south)))
    assert run_command("submit", "--out", "x.npy", cwd=north).returncode == 0
    assert relative_error(np.load(north / "x.npy"), TRUTH) < 1e-6
    metrics = scrape(port)
    assert metrics["dsrnode_jobs_total", "optimal"] == 1
    assert metrics["dsrnode_link_up", "south"] == 1
    assert metrics["dsrnode_sent_bytes_total", "south"] > 0
    assert metrics["dsrnode_nodes_expected",] == 2

    south_process.kill()
    eventually(lambda: scrape(port)["dsrnode_link_up", "south"] == 0)
    told = "neighbour south: unreachable: nothing accepts connections at tcp://127.0.0.1"
    assert told in run_command("status", cwd=north).stdout

    lines = [json.loads(line) for line in (north / "log").read_text().splitlines()]
    assert any("optimal" in line["message"] for line in lines)
    for line in lines:
        assert line["node"] == "north" and line["level"] in ("info", "warning")
        assert datetime.datetime.fromisoformat(line["time"]).tzinfo
