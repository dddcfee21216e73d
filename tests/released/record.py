"""Writes `interface.json` and `files/` with a release. From the root of this repository:

    PYTHONPATH=RELEASE:. python -P -m tests.released.record

RELEASE is a directory that holds the release's `dsrnode` package, and no `tests`.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.released import survey
from tests.released.commands import PATIENCE_S, dsrnode
from tests.released.examples import (
    DATA,
    DATA_FLAGS,
    EXAMPLES,
    FILES,
    NODES,
    add_checkpoints,
    add_job,
    add_node_key,
    released_network,
)

# A node removes its checkpoint when the job ends, so this one keeps a copy of each that it writes.
_NODE_THAT_KEEPS_CHECKPOINTS = """
import shutil, sys, time
from dsrnode.cli import main

def keep(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith("checkpoint"):
        shutil.copy(arguments[0], f"{arguments[1]}.{time.time_ns()}")

sys.addaudithook(keep)
main()
"""


def write_data():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((24, 40)) / np.sqrt(24), np.zeros(40)
    x[[3, 17, 30]] = 1.0, -2.0, 1.5
    for name, array in {"A": A, "b": A @ x, "x": x, "weights": rng.uniform(1, 2, 40)}.items():
        np.save(DATA / f"{name}.npy", array)


def write_job_table(name, scratch):
    dsrnode("init", scratch / "init", *DATA_FLAGS, *EXAMPLES[name].flags())
    config = (scratch / "init" / NODES[0] / "node.toml").read_text()
    (FILES / "jobs" / f"{name}.toml").write_text(config[config.index("[job]") :])


def write_checkpoints(name, scratch):
    """Those from the middle of a run."""
    with released_network(EXAMPLES[name].partition, scratch / "first") as network:
        add_job(network, name)
        start = [sys.executable, "-P", "-c", _NODE_THAT_KEEPS_CHECKPOINTS, "start", "--config"]
        nodes = []
        for node in NODES:
            add_node_key(network / node / "node.toml", "checkpoint_interval = 0")
            nodes.append(subprocess.Popen([*start, network / node], stdout=subprocess.DEVNULL))
        assert [process.wait(PATIENCE_S) for process in nodes] == [0] * len(NODES)
    for node in NODES:
        copies = sorted((network / node / "state").glob("checkpoint.*"))
        shutil.copyfile(copies[(len(copies) - 1) // 2], FILES / "checkpoints" / f"{name}.{node}")


def write_resumed_result(name, scratch):
    with released_network(EXAMPLES[name].partition, scratch / "second") as network:
        add_job(network, name)
        add_checkpoints(network, name)
        dsrnode("up", network)
    (FILES / "results" / name).mkdir()
    for file in ("result.json", "x.npy"):
        shutil.copyfile(network / NODES[0] / file, FILES / "results" / name / file)


def main():
    for name in ("data", "networks", "jobs", "checkpoints", "results"):
        shutil.rmtree(FILES / name, ignore_errors=True)
        (FILES / name).mkdir()
    write_data()
    for partition in ("rows", "columns"):
        dsrnode("init", FILES / "networks" / partition, *DATA_FLAGS, "--partition", partition)
    dsrnode("simulate", *DATA_FLAGS, "--truth", DATA / "x.npy", "--trace", FILES / "trace.json")
    for name, example in EXAMPLES.items():
        with tempfile.TemporaryDirectory() as scratch:
            write_job_table(name, Path(scratch))
            if example.has_checkpoints:
                write_checkpoints(name, Path(scratch))
                write_resumed_result(name, Path(scratch))
    interface = {title: section() for title, section in survey.SECTIONS.items()}
    with tempfile.TemporaryDirectory() as scratch:
        interface["running_network"] = survey.running_network(Path(scratch))
    FILES.with_name("interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    main()
