"""Real sites that dial out, join, leave and change their keys, while the others keep running."""

import asyncio
import json
import re
from pathlib import Path

import pytest

import dsrnode
from dsrnode.cluster.directories import free_addresses
from dsrnode.config.node_file import read_own_config
from dsrnode.daemon import client
from dsrnode.dashboard.view import Sighting, describe_network
from tests.support.processes import PATIENCE_S, eventually
from tests.support.sites import ALPHA, ENDLESS, LASSO, RealSites

THREE = ("north", "east", "south")


@pytest.fixture
def addresses():
    with free_addresses(2) as found:
        yield [f"{address.host}:{address.port}" for address in found]


@pytest.fixture
def sites(tmp_path):
    with RealSites(tmp_path, silence_s=3) as made:
        yield made


def begin(sites, names, addresses):
    """The first sites get the addresses. Gives the fingerprint."""
    for number, name in enumerate(names):
        sites.add(name, *addresses[number : number + 1])
    fingerprint = sites.join(*names)
    sites.hand_out(*names)
    sites.start(*names)
    sites.await_idle(names[0], len(names))
    return fingerprint


def listening_hosts(process):
    """As the kernel writes them, in hexadecimal."""
    files = Path(f"/proc/{process.pid}/fd").iterdir()
    sockets = {str(file.readlink()) for file in files if file.is_symlink()}
    lines = [*Path("/proc/net/tcp").read_text().splitlines()]
    lines += Path("/proc/net/tcp6").read_text().splitlines()
    rows = [line.split() for line in lines]
    return [r[1].split(":")[0] for r in rows if r[3] == "0A" and f"socket:[{r[9]}]" in sockets]


def test_a_site_joins_while_the_others_run_and_a_job_waits_for_its_file(sites, addresses):
    first = begin(sites, THREE, addresses[:1])
    assert listening_hosts(sites.processes["east"]) == ["0100007F"]
    sites.assert_solves(sites.submit("east", *LASSO), THREE)

    origin = rf"submitted by east at 2\d\d\d-\S+Z, with --problem lasso --alpha {ALPHA} "
    assert re.search(origin, sites.log("south"))
    assert re.search(origin, sites.run("south", "status", "--config", "south"))
    config = read_own_config(sites.directory / "south")
    view = describe_network([config], {"south": Sighting(asyncio.run(client.status(config)))}, None)
    assert re.match(origin, view["history"][0]["origin"])
    assert [node["name"] for node in view["nodes"]] == ["south", "east", "north"]

    sites.add("west")
    second = sites.join(*THREE, "west")
    sites.hand_out("west", "north", "east")
    sites.start("west")
    status = sites.await_status("west", lambda status: "at east, north, west" in status["reason"])
    assert status["state"] == "waiting" and status["network_file"]["fingerprint"] == second
    assert f"'{first}' at south; '{second}' at east, north, west" in status["reason"]
    assert f"That is '{second}'" in status["reason"]
    refused = sites.submit("south", *LASSO, "--wait", 0.1)
    assert first in refused.communicate(timeout=PATIENCE_S)[1] and refused.returncode == 2

    waiting = sites.submit("south", *LASSO)
    status = sites.await_status("north", lambda status: status["waiting"])
    assert status["waiting"][0]["submitter"] == "south"
    sites.hand_out("south")
    sites.assert_solves(waiting, [*THREE, "west"])
    assert [process.poll() for process in sites.processes.values()] == [None] * 4


def test_a_bad_file_is_refused_and_the_node_goes_on(sites, addresses):
    fingerprint = begin(sites, THREE[:2], addresses[:1])
    held = sites.directory / "east" / "network.toml"
    good = held.read_text()
    without_east = sites.join("north") and (sites.directory / "network.toml").read_text()
    sites.add("south")
    larger = sites.join(*THREE) and (sites.directory / "network.toml").read_text()
    for text, cause in [
        (good[: good.rindex("[[sites]]")], "cut short"),
        (without_east, "but not east"),
        (
            re.sub(r'made_at = "\d{4}', 'made_at = "1999', larger),
            "before the one that this node has",
        ),
        (None, "cannot be read"),
    ]:
        held.write_text(text) if text else held.unlink()
        status = sites.await_status(
            "east", lambda s, cause=cause: cause in s["network_file"]["fault"]
        )
        assert (status["state"], status["network_file"]["fingerprint"]) == ("idle", fingerprint)
        assert cause in sites.log("east")
    sites.assert_solves(sites.submit("east", *LASSO), THREE[:2])
    held.write_text(good)
    sites.await_status("east", lambda status: not status["network_file"]["fault"])


def test_a_newcomer_waits_for_the_job_but_a_removed_key_does_not(sites, addresses):
    first = begin(sites, THREE, addresses)
    endless = sites.submit("north", *ENDLESS)
    sites.await_status("north", lambda status: status["job"])
    sites.add("west")
    second = sites.join(*THREE, "west")
    sites.hand_out(*THREE)
    status = sites.status("north")
    assert status["state"] == "running"
    assert [status["network_file"][key] for key in ("fingerprint", "next_fingerprint")] == [
        first,
        second,
    ]

    third = sites.join("north", "east")
    sites.hand_out("north", "east")
    status = sites.await_status(
        "north", lambda s: s["job"] and s["tree"] and s["tree"]["size"] == 2
    )
    assert status["network_file"]["fingerprint"] == third
    assert [link["name"] for link in status["neighbours"]] == ["east"]
    sites.await_status(
        "south", lambda s: all("refused this node's key" in n["trouble"] for n in s["neighbours"])
    )
    sites.run("north", "cancel", "--config", "north")
    result = json.loads(endless.communicate(timeout=PATIENCE_S)[0])
    assert result["nodes"] == 2 and any(third in note for note in result["notes"])


@pytest.mark.parametrize("name", ["north", "east"])
def test_a_key_is_replaced_with_no_restart(sites, addresses, name):
    begin(sites, THREE[:2], addresses[:1])
    key = sites.directory / name / "node.key"
    old = key.read_text()
    sites.run(name, "site", name, "--new-key")
    assert sites.status(name)["state"] == "idle" and key.read_text() == old
    fingerprint = sites.join(*THREE[:2])
    key.with_name("node.next.key").chmod(0o644)
    sites.hand_out(*THREE[:2])
    sites.await_status(name, lambda status: "chmod 600" in status["network_file"]["fault"])
    key.with_name("node.next.key").chmod(0o600)
    eventually(lambda: key.read_text() != old)
    sites.assert_solves(sites.submit(name, *LASSO), THREE[:2])
    assert sites.status(name)["network_file"]["fingerprint"] == fingerprint
    key.write_text(old)
    assert sites.status(name) is None


def test_two_reachable_sites_survive_the_loss_of_either(sites, addresses):
    begin(sites, THREE, addresses)
    for lost, other in (("north", "east"), ("east", "north")):
        sites.processes[lost].kill()
        submitting = sites.submit("south", *LASSO, "--allow-missing", 1, "--wait", 0.5)
        assert sites.assert_solves(submitting, [other, "south"])["missing"] == [lost]
        sites.start(lost)
        sites.await_idle("south", 3)


def test_status_blames_the_end_that_has_to_dial(sites, addresses):
    begin(sites, THREE[:2], addresses[:1])
    sites.processes["east"].kill()
    status = sites.await_status("north", lambda status: status["missing"])
    assert "east only dials out, and is not calling" in status["reason"]
    assert sites.status("east") is None

    sites.processes["north"].kill()
    sites.start("east")  # on another port, where its owner must find it
    status = sites.await_status("east", lambda status: status["missing"])
    assert f"nothing accepts connections at tcp://{addresses[0]}" in status["reason"]
    result = dsrnode.connect(sites.directory / "east" / "node.toml", wait=0.1)
    assert (result.status, result.missing) == ("unreachable", ["north"])


def test_newcomers_who_outnumber_the_others_cannot_answer_without_them(sites, addresses):
    for name in (*THREE, "west", "fifth"):
        sites.add(name, {"north": addresses[0], "south": addresses[1]}.get(name))
    sites.join(*sites.tables)
    sites.hand_out("south", "west", "fifth")
    sites.start("south", "west", "fifth")
    sites.await_status("south", lambda status: status["tree"] and status["tree"]["size"] == 3)
    submitting = sites.submit("south", *LASSO, "--allow-missing", 2, "--wait", 0.1)
    result = json.loads(submitting.communicate(timeout=PATIENCE_S)[0])
    assert (result["status"], result["missing"]) == ("unreachable", ["east", "north"])
    assert "until all have once been connected" in result["reason"]
