"""The manifests and the manual's commands on a real cluster. Start it with `run`, beside this."""

import json
import os
import re
import shutil
import urllib.request
from pathlib import Path

import pytest

from dsrnode.cluster.directories import read_network
from dsrnode.problems.job import Job
from dsrnode.topology.addresses import Address
from tests.cluster.networks import (
    assert_solved,
    change,
    invoke,
    make_network,
    replace_key,
    use_slow_operator,
)
from tests.kubernetes.cluster import IMAGE, Cluster, get, kubectl, run
from tests.support.processes import eventually

pytestmark = pytest.mark.timeout(600)

MANUAL = (Path(__file__).parents[2] / "docs" / "deploy.md").read_text()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as made:
        made.start()
        yield made


@pytest.fixture(autouse=True)
def namespace(cluster):
    """Each test has its own."""
    name = f"test-{os.urandom(4).hex()}"
    kubectl("create", "namespace", name)
    kubectl("config", "set-context", "--current", f"--namespace={name}")
    eventually(lambda: get("serviceaccounts"))
    yield name
    print(kubectl("get", "pods,jobs,events").stdout)
    print(kubectl("logs", "--prefix", "--tail=30", "-l", "dsrnode.network", check=False).stdout)
    kubectl("delete", "jobs,deployments,pods", "--all", "--wait=false")


def deploy(network, *options):
    """With the command that `dsrnode kubernetes` prints."""
    printed = invoke("kubernetes", network, "--image", IMAGE, *options)
    return run("sh", "-c", printed.partition(": ")[2])


def pods(node):
    """Those that run, and are not being ended."""
    found = get("pods", "-l", f"app.kubernetes.io/instance=net-{node}")
    return [
        pod
        for pod in found
        if pod["status"]["phase"] == "Running" and "deletionTimestamp" not in pod["metadata"]
    ]


def pod_name(node):
    return eventually(lambda: pods(node))[0]["metadata"]["name"]


def status(node):
    done = kubectl("exec", pod_name(node), "--", "dsrnode", "status", "--json", check=False)
    return json.loads(done.stdout or "{}")


def job_ends():
    """How each Job has ended, once all have."""

    def ends():
        jobs = {job["metadata"]["name"]: job["status"] for job in get("jobs")}
        found = {
            name: (condition["type"], job.get("failed", 0))
            for name, job in jobs.items()
            for condition in job.get("conditions", [])
            if condition["type"] in ("Complete", "Failed")
        }
        return len(found) == len(jobs) and found

    return eventually(ends)


def evict(name, namespace):
    body = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
    place = f"/api/v1/namespaces/{namespace}/pods/{name}/eviction"
    kubectl("create", "--raw", place, "-f", "-", input=json.dumps(body))


def delete(name, namespace):
    kubectl("delete", "pod", name, "--namespace", namespace)


@pytest.mark.parametrize(("end", "failures"), [(evict, 0), (delete, 1)])
def test_a_job_outlives_a_pod_that_is_ended_in_its_middle(tmp_path, namespace, end, failures):
    network = make_network(tmp_path / "net", job=Job())
    use_slow_operator(network / "n1")
    (slow := network / "n1" / "slow").touch()
    deploy(network)
    eventually(lambda: status("n1").get("job"))
    end(first := pod_name("n1"), namespace)
    eventually(lambda: pod_name("n1") != first)
    assert "SIGTERM" in json.loads((network / "n1" / "result.json").read_text())["reason"]
    slow.unlink()
    assert job_ends() == {
        "net-n0": ("Complete", 0),
        "net-n1": ("Complete", failures),
        "net-n2": ("Complete", 0),
    }
    assert_solved(network)


def test_a_job_with_no_answer_is_not_tried_again_until_it_is_changed(tmp_path):
    network = make_network(tmp_path / "net", "path:2", Job(method="dadmm", max_iterations=1))
    deploy(network)
    assert job_ends() == {"net-n0": ("Failed", 1), "net-n1": ("Failed", 1)}
    for config in read_network(network):
        change(config.path, job=Job())
    deploy(network)
    assert job_ends() == {"net-n0": ("Complete", 0), "net-n1": ("Complete", 0)}
    assert_solved(network)


def test_a_serving_network_takes_a_new_key_and_then_a_job_on_fewer_nodes(tmp_path):
    network = make_network(tmp_path / "net")
    change(network / "n0", metrics=Address("127.0.0.1", 9100))
    kubectl("label", "node", "host", *(f"dsrnode.net-n{number}=true" for number in range(3)))
    deploy(network, "--pin")
    eventually(lambda: status("n0").get("state") == "idle")
    probe = pods("n0")[0]["spec"]["containers"][0]["livenessProbe"]["exec"]["command"]
    assert "3 of 3 nodes" in kubectl("exec", pod_name("n0"), "--", *probe).stdout
    metrics = str(Address(pods("n0")[0]["status"]["podIP"], 9100)).replace("tcp", "http")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(metrics) as reply:
        assert b'dsrnode_nodes_present{node="n0"} 3.0' in reply.read()

    before = {node: pod_name(node) for node in ("n0", "n1", "n2")}
    replace_key(network, "n0")
    invoke("kubernetes", network, "--image", IMAGE, "--pin")
    kubectl("apply", "-f", network / "kubernetes.yml")
    eventually(lambda: all(pod_name(node) != before[node] for node in ("n0", "n1")))
    eventually(lambda: status("n0").get("state") == "idle")
    assert pod_name("n2") == before["n2"]
    assert "optimal" in kubectl("exec", pod_name("n0"), "--", "dsrnode", "submit").stdout

    shutil.rmtree(network)
    deploy(make_network(network, "path:2", Job()))
    assert job_ends() == {"net-n0": ("Complete", 0), "net-n1": ("Complete", 0)}
    left = get("deployments,services,networkpolicies,secrets")
    assert sorted(item["metadata"]["name"] for item in left) == ["net-n0"] * 3 + ["net-n1"] * 3
    assert_solved(network)


def make_claim(directory):
    """On a local volume, which is a kind whose files fsGroup would change."""
    size = {"storage": "1Gi"}
    on_host = {"key": "kubernetes.io/hostname", "operator": "In", "values": ["host"]}
    volume = {
        "capacity": size,
        "local": {"path": str(directory)},
        "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [on_host]}]}},
    }
    claim = {"resources": {"requests": size}, "volumeName": "shares"}
    for kind, spec in (("PersistentVolume", volume), ("PersistentVolumeClaim", claim)):
        body = {"apiVersion": "v1", "kind": kind, "metadata": {"name": "shares"}}
        body["spec"] = spec | {"accessModes": ["ReadWriteMany"]}
        kubectl("create", "-f", "-", input=json.dumps(body))


def test_a_claim_is_filled_as_the_manual_says_and_keeps_its_owners(tmp_path, namespace):
    network, disk = make_network(tmp_path / "net", "path:2", Job()), tmp_path / "disk"
    run("chown", "-R", "1234:2345", network)
    disk.mkdir()
    (other := disk / "other.txt").touch(0o600)
    make_claim(disk)
    invoke("kubernetes", network, "--claim=shares")
    blocks = re.findall(r"```sh\n(.*?)```", MANUAL, re.S)
    fill = next(block for block in blocks if "kind: Pod" in block)
    run("sh", "-ec", fill, cwd=tmp_path)
    assert not [*disk.rglob("*.key"), *disk.rglob("*.yml")]
    delete("fill", namespace)  # fsGroup spares a local volume that is already mounted

    kubectl("label", "namespace", namespace, "pod-security.kubernetes.io/enforce=restricted")
    deploy(network, "--claim=shares")
    assert job_ends() == {"net-n0": ("Complete", 0), "net-n1": ("Complete", 0)}
    assert_solved(disk)
    assert (other.stat().st_gid, other.stat().st_mode & 0o777) == (0, 0o600)
    kubectl("label", "namespace", namespace, "pod-security.kubernetes.io/enforce-")
    run("sh", "-ec", fill, cwd=tmp_path)
    kubectl("cp", "fill:/claim/n0/x.npy", tmp_path / "x.npy")
    assert (tmp_path / "x.npy").read_bytes() == (disk / "n0" / "x.npy").read_bytes()
