"""On the real engine. The images stay, as a cache; all else that is made here is removed."""

import asyncio
import dataclasses
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from PIL import Image

from dsrnode.cluster.directories import free_addresses, read_network
from dsrnode.config.node_file import read_config
from dsrnode.daemon import client
from dsrnode.link.machine import Timing
from dsrnode.problems.job import Job
from tests.cluster.networks import (
    TRUTH,
    assert_solved,
    change,
    invoke,
    make_network,
    use_slow_operator,
)
from tests.support.problems import relative_error
from tests.support.processes import eventually

pytestmark = [pytest.mark.timeout(1200), pytest.mark.xdist_group("docker")]

SCRIPTS = Path(__file__).parents[2] / "docker"
IMAGE = "dsrnode-test"
PATIENCE_S = 300


def run(*command, check=True, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done


def docker(*arguments):
    return run("docker", *arguments).stdout.strip()


def inspect(name):
    return json.loads(docker("inspect", name))[0]


@pytest.fixture(scope="module")
def environment():
    """For the scripts: the base image is at a registry of ours that does not answer."""
    if not shutil.which("docker") or run("docker", "version", check=False).returncode:
        pytest.skip("no Docker engine answers")
    with free_addresses(1) as [closed]:
        base = os.environ.get("BASE_IMAGE", f"{closed.host}:{closed.port}/python")
        yield os.environ | {"IMAGE": IMAGE, "BASE_IMAGE": base, "COMPOSE_HTTP_TIMEOUT": "300"}


@pytest.fixture(scope="module")
def image(environment):
    earlier = docker("images", "--quiet", IMAGE)
    run(SCRIPTS / "build.sh", env=environment)
    if earlier not in ("", docker("images", "--quiet", IMAGE)):
        run("docker", "rmi", earlier, check=False)
    return IMAGE


@pytest.fixture(scope="module")
def composers(environment):
    """A command for each major version of Compose that this machine has, the oldest first."""
    places = [Path(sys.executable).parent, *os.get_exec_path()]
    programs = {shutil.which("docker-compose", path=place) for place in places} - {None}
    found = {}
    for command in [*([program] for program in sorted(programs)), ["docker", "compose"]]:
        if version := run(*command, "version", "--short", check=False).stdout.lstrip("v"):
            found[version.partition(".")[0]] = command
    if not found:
        pytest.skip("Docker Compose is not installed")
    return [found[major] for major in sorted(found)]


def test_the_demo_works_twice_in_a_row_and_cleans_up(tmp_path, environment, image, composers):
    for composer in (composers[0], composers[-1]):
        settings = environment | {"COMPOSE": " ".join(composer), "TMPDIR": str(tmp_path)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen([SCRIPTS / "demo.sh"], cwd=tmp_path, env=settings, **pipes) as demo:
            output = demo.communicate()[0]
        assert demo.returncode == 0, output
        assert output.count("optimal: bp by auto on 9 nodes") == 1
        assert len(output[output.index("9 nodes on a ring") :].splitlines()) <= 10
        assert "Verified: all 9 containers" in output
        project = f"dsrnode-demo-{demo.pid}"
        assert project in output
        assert project not in docker("ps", "--all") + docker("network", "ls")
        [picture] = tmp_path.iterdir()
        with Image.open(picture) as opened:
            assert opened.format == "PNG"
        picture.unlink()


class Project:
    """Three serving containers in a row, each link on its own network. n1 can be slowed down."""

    def __init__(self, directory, image, composer, environment):
        self.directory = make_network(directory)
        self.name = f"dsrnode-test-{os.getpid()}"
        self._command = [*composer, "-p", self.name, "-f", directory / "docker-compose.yml"]
        self._environment = environment
        for config in read_network(directory):
            change(config.path, identity=dataclasses.replace(config.identity, timing=Timing(4)))
        use_slow_operator(directory / "n1")
        invoke("compose", directory, "--isolate", "--publish", "--image", image)

    def compose(self, *arguments):
        return run(*self._command, *arguments, env=self._environment).stdout.strip()

    def container(self, name):
        labels = (f"project={self.name}", f"service={name}")
        return docker("ps", "-aq", *(f"--filter=label=com.docker.compose.{x}" for x in labels))

    def status(self):
        config = read_config(self.directory / "n0")
        return asyncio.run(client.status(config, connect_s=PATIENCE_S))

    def solve_despite(self, fault, repair):
        slow, crawling = self.directory / "n1" / "slow", self.directory / "n1" / "crawling"
        eventually(lambda: self.status()["state"] == "idle")
        crawling.unlink(missing_ok=True)
        slow.touch()
        job = client.submit(read_config(self.directory / "n0"), Job(timeout=PATIENCE_S))
        with ThreadPoolExecutor() as pool:
            outcome = pool.submit(asyncio.run, job)
            eventually(crawling.exists)
            fault()
            eventually(lambda: not self.status()["neighbours"][0]["up"])
            assert not outcome.done()
            slow.unlink()
            repair()
            result = outcome.result()
        assert (result.status, result.nodes) == ("optimal", 3)
        assert relative_error(result.x, TRUTH) < 1e-6


@pytest.fixture(scope="module")
def project(tmp_path_factory, image, composers, environment):
    made = Project(tmp_path_factory.mktemp("compose") / "net", image, composers[-1], environment)
    try:
        made.compose("up", "-d")
        eventually(lambda: "listening" in run("docker", "logs", made.container("n0")).stderr)
        yield made
    finally:
        made.compose("down")


def test_a_container_is_not_root_and_reaches_only_its_neighbours(project):
    probe = (
        "import os, socket, sys\n"
        "print(os.getuid() != 0, os.access('/opt/dsrnode', os.W_OK))\n"
        "for host, port in zip(sys.argv[1::2], sys.argv[2::2]):\n"
        "    with socket.socket() as s:\n"
        "        s.settimeout(2)\n"
        "        print(s.connect_ex((host, int(port))) == 0)\n"
    )
    eventually(lambda: project.status()["state"] == "idle")
    targets = []
    for name, link in (("n1", "n0_n1"), ("n2", "n1_n2")):
        networks = inspect(project.container(name))["NetworkSettings"]["Networks"]
        port = read_config(project.directory / name).listen.port
        targets += [networks[f"{project.name}_{link}"]["IPAddress"], port]
    told = docker("exec", project.container("n0"), "python", "-c", probe, *targets)
    assert told.split() == ["True", "False", "True", "False"]


def test_a_job_outlives_a_container_that_is_killed_and_started_again(project):
    middle = project.container("n1")
    project.solve_despite(lambda: docker("kill", middle), lambda: docker("start", middle))


def test_a_job_outlives_a_container_that_is_cut_off_and_connected_again(project):
    middle = project.container("n1")
    networks = list(inspect(middle)["NetworkSettings"]["Networks"])
    project.solve_despite(
        lambda: [docker("network", "disconnect", name, middle) for name in networks],
        lambda: [docker("network", "connect", "--alias=n1", name, middle) for name in networks],
    )


@pytest.fixture
def swarm(image):
    if docker("info", "--format", "{{.Swarm.LocalNodeState}}") != "inactive":
        pytest.skip("this engine is in a swarm, which is not the test's to use")
    had_gateway = "docker_gwbridge" in docker("network", "ls")
    with free_addresses(1) as [free]:
        address = f"{free.host}:{free.port}"
    docker("swarm", "init", "--listen-addr", address, "--advertise-addr", address)
    yield docker("info", "--format", "{{.Swarm.NodeID}}")
    docker("swarm", "leave", "--force")
    if not had_gateway:
        run("docker", "network", "rm", "docker_gwbridge", check=False)


def test_the_stack_solves_on_a_swarm_with_keys_from_secrets(tmp_path, image, swarm):
    network = make_network(tmp_path / "net", "path:2", Job(timeout=PATIENCE_S))
    shares = tmp_path / "shares of $USER"
    by_id = inspect(image)["Id"]  # or each task would first ask a registry for it
    invoke("swarm", network, "--image", by_id, "--data-root", shares, "--pin")
    run("cp", "-a", network, shares)
    for key in shares.glob("*/node.key"):
        key.unlink()
    docker("node", "update", "--label-add=dsrnode.n0=true", "--label-add=dsrnode.n1=true", swarm)
    docker("stack", "deploy", "--resolve-image=never", "-c", network / "docker-stack.yml", "test")
    deadline = time.monotonic() + PATIENCE_S
    while (tasks := docker("stack", "ps", "--no-trunc", "test")).count("Complete") < 2:
        assert time.monotonic() < deadline and "Rejected" not in tasks, tasks
        time.sleep(1)
    assert_solved(shares)
