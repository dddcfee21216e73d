"""Real nodes whose files are replaced, written over and cut short."""

import asyncio
import dataclasses
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from dsrnode.daemon import client
from dsrnode.data.readers.mappings import COPIED_FILE_BYTES
from dsrnode.problems.job import Job
from tests.support.processes import RealNetwork, eventually, run_command

LEAST_SQUARES = Job(problem="ksparse", sparsity=8)
# Nearly all of its time goes into products with A.
ENDLESS = Job(problem="ksparse", sparsity=8, method="diht", step=1e-12, max_iterations=10**9)


def data(rows, seed):
    generator = np.random.default_rng(seed)
    return generator.standard_normal((rows, 8)), generator.standard_normal(rows)


def submit(network, job):
    return asyncio.run(client.submit(network.configs["n0"], job))


def assert_fits(result, matrices, measurements):
    best = np.linalg.lstsq(np.vstack(matrices), np.concatenate(measurements))[0]
    assert result.ok and result.x == pytest.approx(best, abs=1e-6)


def test_a_serving_node_follows_its_files(tmp_path):
    (A, b), (new_A, new_b) = data(40, 0), data(13, 1)
    with ThreadPoolExecutor() as pool, RealNetwork(tmp_path, A, b, "path:2") as network:
        source = network.configs["n1"].source
        network.start()
        assert_fits(submit(network, LEAST_SQUARES), [A], [b])

        np.save(source.matrix, new_A)
        waiting = pool.submit(submit, network, LEAST_SQUARES)
        eventually(lambda: "n1 cannot read its data" in network.status("n0")["reason"])
        assert "has 13 rows" in network.status("n1")["reason"]
        assert "has 13 rows" in network.log("n1")
        assert str(source.matrix) not in network.log("n0") + str(network.status("n0"))
        np.save(source.measurements, new_b)
        assert_fits(waiting.result(), [A[:20], new_A], [b[:20], new_b])

        network.processes["n1"].send_signal(signal.SIGHUP)
        eventually(lambda: network.log("n1").count("read the data again") == 2)
        assert_fits(submit(network, LEAST_SQUARES), [A[:20], new_A], [b[:20], new_b])

        network.kill("n1")
        network.change("n1", state_dir=network.configs["n0"].state_dir)
        second = run_command("start", "--config", network.configs["n1"].path)
        assert second.returncode == 2 and "another running node" in second.stderr
        network.kill("n0")
        network.start("n1")
        assert network.status("n1")["name"] == "n1"


@pytest.mark.skipif(sys.platform != "linux", reason="leases are Linux's")
def test_a_mapped_file_that_is_cut_short_in_mid_product_does_not_kill_its_node(tmp_path):
    A, b = data(2 * COPIED_FILE_BYTES // 64, 0)
    with ThreadPoolExecutor() as pool, RealNetwork(tmp_path, A, b, "path:1") as network:
        source = network.configs["n0"].source
        network.start()
        endless = pool.submit(submit, network, ENDLESS)
        network.await_iteration("n0", 2)
        assert str(source.matrix) in Path(f"/proc/{network.processes['n0'].pid}/maps").read_text()
        os.truncate(source.matrix, 200)
        eventually(lambda: "cut short" in network.status("n0")["reason"])
        new_A, new_b = data(30, 1)
        np.save(source.matrix, new_A)
        np.save(source.measurements, new_b)
        network.await_iteration("n0", 2)
        asyncio.run(client.cancel(network.configs["n0"]))
        result = endless.result()
        assert "The data of n0 changed during the job" in str(result.notes)
        assert result.residual == pytest.approx(np.linalg.norm(new_A @ result.x - new_b))
        assert_fits(submit(network, LEAST_SQUARES), [new_A], [new_b])


OWN_MAPPING = """
import mmap, os

def share():
    with open({path!r}, "rb") as file:
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    os.truncate({path!r}, 0)
    return pages[-1]
"""


def test_a_bus_error_that_cannot_be_prevented_is_logged(tmp_path):
    with RealNetwork(tmp_path, *data(10, 0), "path:1") as network:
        source = network.configs["n0"].source
        (tmp_path / "own.py").write_text(OWN_MAPPING.format(path=str(source.matrix)))
        operator = f"{tmp_path}/own.py:share"
        network.change("n0", source=dataclasses.replace(source, matrix=None, operator=operator))
        network.start()
        assert network.exit_codes() == [-signal.SIGBUS]
        assert "Bus error" in network.log("n0")
