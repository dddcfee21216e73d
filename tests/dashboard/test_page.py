"""The page in Chromium, over real nodes."""

import asyncio
import contextlib
import dataclasses
import json
import math
import os
import re
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from dsrnode.cluster import sensor_field
from dsrnode.daemon import client
from dsrnode.problems.job import Job
from tests.support.problems import planted
from tests.support.processes import DSRNODE, PATIENCE_S, RealNetwork, eventually

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = '<img id="smuggled" src=x onerror="alert(1)"></span>&amp;'
PAINTED_PIXELS = """() => document.getElementById("signal").getContext("2d")
    .getImageData(0, 0, 800, 640).data.filter((value, at) => at % 4 == 3 && value).length"""

pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed"),
    pytest.mark.timeout(600),
    pytest.mark.xdist_group("chromium"),
]


@pytest.fixture
def page():
    # Not shared between tests: Playwright keeps an event loop running on this thread.
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        opened.set_default_timeout(1000 * PATIENCE_S)
        errors, hosts = [], set()
        opened.on("pageerror", lambda error: errors.append(error))
        opened.on("request", lambda sent: hosts.add(re.split("[/:]+", sent.url)[1]))
        yield opened
    assert not errors
    assert hosts == {"127.0.0.1"}


@contextlib.contextmanager
def started(*arguments, command=DSRNODE, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *map(str, arguments)], **pipes, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def url_from(process):
    return re.search(r"http://127\.0\.0\.1:\d+/", process.stderr.readline())[0]


def test_the_page_follows_a_network_through_a_job_and_the_loss_of_a_node(tmp_path, page):
    matrix, b, _ = planted()
    with RealNetwork(tmp_path, matrix, b, "ring:3", "columns") as network:
        for name, config in network.configs.items():
            network.change(name, identity=dataclasses.replace(config.identity, network=MARKUP))
        network.start()
        watch = network.enter_context(started("watch", tmp_path, "--port", 0))
        page.goto(url_from(watch))
        expect(page.locator("#headline")).to_have_text("idle")
        expect(page.locator(".link.tree")).to_have_count(2)
        expect(page.locator(".link.up")).to_have_count(1)
        expect(page.locator("#network")).to_have_text(MARKUP)
        assert page.locator("#smuggled").count() == page.evaluate(PAINTED_PIXELS) == 0

        with ThreadPoolExecutor() as pool:
            pool.submit(asyncio.run, client.submit(network.configs["n1"], Job())).result()
        expect(page.locator("#jobs .job")).to_contain_text(["optimal"])
        expect(page.locator("#signal-caption")).to_contain_text("3 nonzeros in 60 entries")
        expect(page.locator("#measures")).to_contain_text("residual")
        expect(page.locator("#nodes tr")).to_have_text([re.compile(r"30 × 20.*\d kB")] * 3)
        assert page.evaluate(PAINTED_PIXELS) > 0

        network.kill("n2")
        expect(page.locator(".link.down")).to_have_count(2)
        expect(page.locator(".node.unreachable")).to_have_attribute("data-name", "n2")
        expect(page.locator("#notice")).to_contain_text("nothing accepts connections")

        watch.send_signal(signal.SIGINT)
        assert (watch.wait(PATIENCE_S), watch.stderr.read()) == (0, "")
        expect(page.locator("#headline")).to_have_text("disconnected")


def test_the_demo_opens_the_page_and_leaves_no_node_behind(tmp_path, page):
    opened = tmp_path / "opened"
    browser = tmp_path / "browser"
    browser.write_text(f'#!/bin/sh\nprintf %s "$1" > "{opened}"\n')
    browser.chmod(0o755)
    environment = os.environ | {"BROWSER": str(browser), "TMPDIR": str(tmp_path)}
    with started("demo", "--watch", cwd=tmp_path, env=environment) as demo:
        page.goto(eventually(lambda: opened.exists() and opened.read_text()))
        expect(page.locator("#headline")).to_have_text("idle, last job optimal")
        expect(page.locator(".node.idle")).to_have_count(9)
        expect(page.locator("#signal-caption")).to_contain_text("nonzeros in 4,096 entries")
        assert page.evaluate(PAINTED_PIXELS) == 640 * 640
        expect(page.locator("#convergence [data-measure=gap]")).to_have_count(1)
        expect(page.locator("#convergence [data-measure=nonzeros]")).to_have_count(0)
        expect(page.locator("#measures .count")).to_contain_text("nonzeros")
        assert demo.stdout.readline().startswith("optimal")
        demo.send_signal(signal.SIGINT)
        complaints = demo.communicate(timeout=PATIENCE_S)[1]  # waits for all who hold the pipes
    assert demo.returncode == 0, complaints
    assert [path.name for path in tmp_path.glob("dsrnode-*")] == ["dsrnode-demo.png"]


def test_the_tracking_demo_follows_its_source_while_a_node_is_killed_and_comes_back(tmp_path, page):
    sooner = "from dsrnode.cluster import sensor_field as f; f._FIRST_KILL_S, f._DOWN_S = 4, 3"
    command = [DSRNODE[0], "-c", f"{sooner}; from dsrnode.cli import main; main()"]
    environment = os.environ | {"BROWSER": "true", "TMPDIR": str(tmp_path)}
    with started("demo", "--track", "--json", command=command, env=environment) as demo:
        demo.stderr.readline()
        page.goto(url_from(demo))
        frames = map(json.loads, demo.stdout)
        assert any(frame["missing"] == ["n5"] for frame in frames)
        last = next(frame for frame in frames if not frame["missing"])
        expect(page.locator("#headline")).to_contain_text("lasso by auto, frame")
        expect(page.locator("#convergence [data-measure=gap]")).to_have_count(1)
        expect(page.locator("#signal-caption")).to_contain_text("dots are sensors")
        demo.send_signal(signal.SIGINT)
        complaints = demo.communicate(timeout=PATIENCE_S)[1]
    assert demo.returncode == 0 and not [*tmp_path.glob("dsrnode-*")], complaints
    x = np.zeros(sensor_field.SIDE**2)
    x[last["support"]] = last["values"]
    assert math.dist(sensor_field.located(x), sensor_field.source_at(last["frame"])) < 1
