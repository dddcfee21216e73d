"""The files that the commands write, read by parsers other than ours."""

import base64
import ipaddress
import itertools
import re
import shlex
import shutil
import subprocess

import kubernetes_validate
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from dsrnode.cluster.containers import dns_label, inside_container
from dsrnode.cluster.yaml_text import to_yaml
from dsrnode.config.node_file import read_config
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.problems.job import Job
from dsrnode.topology import Topology, parse_topology
from dsrnode.topology.addresses import Address
from tests.cluster.networks import assert_solved, change, invoke, make_network, refusal, replace_key
from tests.support.processes import run_command

ENGINES = ("compose", "swarm", "kubernetes")
AWKWARD_NAMES = ("7", "0x1f", "No", "a.b", "a_b", "localhost", "L" * 63, "L" * 62)


def load(path):
    return yaml.safe_load(path.read_text())


def manifests(directory):
    return list(yaml.safe_load_all((directory / "kubernetes.yml").read_text()))


@given(st.text(max_size=40) | st.sampled_from(["no", "On", "1e3", "~", "null", "1:20"]))
def test_any_text_stays_that_text_in_yaml(text):
    document = {"top": {text: [{"one": text, "many": [text, 1, True]}]}}
    assert yaml.safe_load(to_yaml(document)) == document


@pytest.mark.parametrize("topology", ["path:1", "ring:5", "complete:9"])
def test_isolated_containers_share_a_network_exactly_if_they_are_neighbours(tmp_path, topology):
    network, graph = make_network(tmp_path / "net", topology), parse_topology(topology)
    invoke("compose", network, "--isolate")
    document = load(network / "docker-compose.yml")
    joined = {name: {*service["networks"]} for name, service in document["services"].items()}
    for name in graph.names:
        met = {other for other in graph.names if other != name and joined[name] & joined[other]}
        assert met == {*graph.neighbours(name)}
    assert set.union(*joined.values()) == document["networks"].keys()


def test_more_links_than_docker_has_pools_for_get_subnets_of_their_own(tmp_path):
    network = make_network(tmp_path / "net", "complete:9")
    invoke("compose", network, "--isolate")
    networks = load(network / "docker-compose.yml")["networks"].values()
    subnets = {ipaddress.ip_network(n["ipam"]["config"][0]["subnet"]) for n in networks}
    assert len(subnets) == 36
    assert {subnet.num_addresses for subnet in subnets} == {8}


def test_any_node_names_become_distinct_host_names_that_the_neighbours_dial(tmp_path):
    links = itertools.pairwise(AWKWARD_NAMES)
    network = make_network(tmp_path / "net", Topology(AWKWARD_NAMES, links))
    invoke("compose", network)
    services = load(network / "docker-compose.yml")["services"]
    configs = {h: read_config(network / s["volumes"][0]["source"]) for h, s in services.items()}
    assert sorted(config.identity.name for config in configs.values()) == sorted(AWKWARD_NAMES)
    for host, service in services.items():
        assert re.fullmatch(r"[a-z][a-z0-9-]{0,27}", host) and host != "localhost"
        assignments = [word.removeprefix("--neighbour=") for word in service["command"][1:]]
        for peer in inside_container(configs[host], assignments).neighbours:
            dialled = configs[peer.address.host]
            assert (dialled.identity.name, dialled.listen.port) == (peer.name, peer.address.port)


def test_a_container_refuses_a_config_whose_neighbours_have_changed(tmp_path):
    config = read_config(make_network(tmp_path / "net") / "n1")
    with pytest.raises(InputError, match="again"):
        inside_container(config, ["n0=tcp://n0:5600"])


def test_the_directory_still_works_with_up(tmp_path):
    network = make_network(tmp_path / "net", job=Job())
    for engine in ENGINES:
        invoke(engine, network)
    assert run_command("up", network).returncode == 0
    assert_solved(network)


def test_no_container_runs_as_root_and_only_the_private_file_holds_keys(tmp_path):
    network = make_network(tmp_path / "net")
    for engine in ENGINES:
        invoke(engine, network)
    key = (network / "n0" / "node.key").read_text()
    for name in ("docker-compose.yml", "docker-stack.yml"):
        assert not load(network / name)["services"]["n0"]["user"].startswith("0:")
        assert key.split()[-1] not in (network / name).read_text()
    assert base64.b64decode(manifests(network)[0]["data"]["key"]).decode() == key
    assert (network / "kubernetes.yml").stat().st_mode & 0o077 == 0
    assert (network / "n0" / "node.key").stat().st_mode & 0o027 == 0


def test_a_dollar_is_no_variable_to_docker(tmp_path):
    network = make_network(tmp_path / "net")
    invoke("swarm", network, "--data-root", "/srv/$HOME: #x", "--pin")
    service = load(network / "docker-stack.yml")["services"]["n1"]
    assert service["volumes"][0]["source"] == "/srv/$$HOME: #x/n1"
    assert service["deploy"]["placement"] == {"constraints": ["node.labels.dsrnode.n1 == true"]}


@pytest.mark.parametrize(
    ("job", "options", "kind"), [(Job(), ["--pin"], "Job"), (None, ["--claim=data"], "Deployment")]
)
def test_kubernetes_manifests_fit_the_schema_and_each_other(tmp_path, job, options, kind):
    network = make_network(tmp_path / "My Net", job=job)
    change(network / "n1", metrics=Address("127.0.0.1", 9100))
    invoke("kubernetes", network, *options)
    own = {m["kind"]: m for m in manifests(network) if m["metadata"]["name"] == "my-net-n1"}
    assert own.keys() == {"Secret", "Service", "NetworkPolicy", kind}
    for manifest in own.values():
        kubernetes_validate.validate(manifest, "1.31", strict=True)
    template = own[kind]["spec"]["template"]
    assert own["Service"]["spec"]["selector"].items() <= template["metadata"]["labels"].items()
    assert template["spec"]["volumes"][1]["secret"]["secretName"] == "my-net-n1"
    dialled = re.findall(r"tcp://([\w-]+)", " ".join(template["spec"]["containers"][0]["args"]))
    admitted = own["NetworkPolicy"]["spec"]["ingress"][0]["from"]
    assert dialled == ["my-net-n0", "my-net-n2"]
    assert dialled == [v for peer in admitted for v in peer["podSelector"]["matchLabels"].values()]
    template["spec"]["restartPolcy"] = "Never"
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(own[kind], "1.31", strict=True)


def definitions(engine, network):
    """For each node, the part of the file that the engine compares with what it runs."""
    invoke(engine, network)
    if engine != "kubernetes":
        name = "docker-compose.yml" if engine == "compose" else "docker-stack.yml"
        return load(network / name)["services"]
    runners = (m for m in manifests(network) if m["kind"] in ("Job", "Deployment"))
    return {m["metadata"]["name"].removeprefix("net-"): m["spec"]["template"] for m in runners}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("job", "restarted"), [(None, "n0 n1"), (Job(), "n0 n1 n2")])
def test_a_new_key_changes_the_containers_that_must_start_again(tmp_path, engine, job, restarted):
    network = make_network(tmp_path / "net", job=job)
    before = definitions(engine, network)
    assert definitions(engine, network) == before
    replace_key(network, "n0")
    after = definitions(engine, network)
    assert [name for name in before if after[name] != before[name]] == restarted.split()


def test_a_swarm_secret_keeps_its_name_only_while_it_keeps_its_content(tmp_path):
    network = make_network(tmp_path / "net", Topology(("L" * 63, "n1"), [("L" * 63, "n1")]))

    def secrets():
        used = [
            service["secrets"][0]["source"] for service in definitions("swarm", network).values()
        ]
        assert used == list(load(network / "docker-stack.yml")["secrets"])
        return used

    before = secrets()
    replace_key(network, "L" * 63)
    after = secrets()
    assert after[0] != before[0] and after[1] == before[1]
    assert len(f"{dns_label('s' * 63)}_{after[0]}") <= 64


def test_the_printed_commands_remove_what_the_file_no_longer_has(tmp_path):
    network = make_network(tmp_path / "My {Net}")
    assert "--remove-orphans" in invoke("compose", network).split()
    assert "--prune" in invoke("swarm", network).split()
    change(network / "n1", job=Job(), out=network / "n1" / "x.npy")
    words = shlex.split(invoke("kubernetes", network).partition(": ")[2])
    _, verb, kinds, _, selector, *rest = words
    apply = ["kubectl", "apply", "-f", str(network / "kubernetes.yml")]
    assert (verb, rest) == ("delete", ["--cascade=foreground", "&&", *apply])
    assert {m["kind"].lower() for m in manifests(network)} == {*kinds.split(",")}
    key, value = selector.split("=")
    assert {m["metadata"]["labels"][key] for m in manifests(network)} == {value} == {"my-net"}


def test_a_pod_reads_its_key_without_taking_over_the_claim(tmp_path):
    network = make_network(tmp_path / "net", "path:1")
    invoke("kubernetes", network, "--claim=shares", "--user=1000:1000")
    pod = manifests(network)[-1]["spec"]["template"]["spec"]
    assert "fsGroup" not in pod["securityContext"]
    assert pod["securityContext"]["supplementalGroups"] == [0]  # the group of a secret's file
    assert pod["volumes"][1]["secret"]["defaultMode"] == 0o440


@pytest.mark.parametrize("engine", ENGINES)
def test_what_a_container_could_not_run_is_refused(tmp_path, engine):
    network = make_network(tmp_path / "net")
    assert "--user" in refusal(engine, network, "--user", "alice")
    change(network / "n1", source=Source(matrix=tmp_path / "whole" / "A.npy"))
    assert "[data] matrix: a container sees only" in refusal(engine, network)
    shutil.rmtree(network / "n1")
    assert "has no directory for n1" in refusal(engine, network)
    assert "dsrnode init" in refusal(engine, tmp_path / "nowhere")
    assert not list(network.glob("*.yml"))


def test_options_that_cannot_be_honoured_are_refused(tmp_path):
    network = make_network(tmp_path / "net")
    assert "full path" in refusal("swarm", network, "--data-root", "shares")
    assert "Give one" in refusal("kubernetes", network, "--claim", "a", "--data-root", "/b")
    assert "--claim" in refusal("kubernetes", network, "--claim", "My Claim")
    change(network / "n1", listen=read_config(network / "n0").listen)
    assert "2 nodes listen on port" in refusal("compose", network, "--publish")


def test_the_unit_starts_its_node_from_a_path_that_systemd_would_otherwise_expand(tmp_path):
    network = make_network(tmp_path / '50%h "of" $HOME', "path:1", Job())
    unit = invoke("systemd", "--config", network / "n0")
    line = re.search(r"^ExecStart=(.*)", unit, re.M)[1]
    assert not re.search("[%$]", re.sub(r"%%|\$\$", "", line))
    subprocess.run(shlex.split(re.sub(r"([%$])\1", r"\1", line)), check=True, timeout=180)
    assert_solved(network)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    network = make_network(tmp_path / '50%h "of" $HOME')
    unit = tmp_path / "dsrnode-n0.service"
    unit.write_text(invoke("systemd", "--config", network / "n0"))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0
    assert unit.name not in done.stdout + done.stderr
