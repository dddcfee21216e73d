"""The jobs and networks that the release ran. Between them, the jobs use every option."""

import contextlib
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.released.commands import free_ports

FILES = Path(__file__).parent / "files"
BY_HAND = FILES / "written_by_hand"
DATA = FILES / "data"
NODES = ("n0", "n1")
TOPOLOGY = "path:2"
DATA_FLAGS = ("--matrix", DATA / "A.npy", "--measurements", DATA / "b.npy", "--topology", TOPOLOGY)
SHORTHANDS = (
    "path:3",
    "ring:4",
    "star:4",
    "complete:3",
    "grid:2x3",
    "er:5:0.6",
    "geometric:5:0.7",
    "ba:5",
)


@dataclass(frozen=True)
class Example:
    options: dict
    partition: str = "rows"
    has_checkpoints: bool = False

    def flags(self):
        words = ["--partition", self.partition]
        for name, value in self.options.items():
            flag = "--" + name.rstrip("_").replace("_", "-")
            words += [flag] if value is True else [flag, value]
        return words

    def simulate(self):
        import dsrnode

        A, b = np.load(DATA / "A.npy"), np.load(DATA / "b.npy")
        return dsrnode.simulate(A, b, topology=TOPOLOGY, partition=self.partition, **self.options)


_LASSO = {"problem": "lasso", "lambda_": 0.05}
_KSPARSE = {"problem": "ksparse", "sparsity": 3}
_BRIEFLY = {"max_iterations": 5}

EXAMPLES = {
    "bp": Example({"timeout": 100.0, "wait": 90.0, "allow_missing": 1}, has_checkpoints=True),
    "bp-columns": Example({"problem": "bp"}, "columns", has_checkpoints=True),
    "bpdn": Example({"problem": "bpdn", "sigma": 0.1, "optimize": "bytes"}, has_checkpoints=True),
    "lasso": Example(_LASSO | {"intercept": True, "standardize": True}, has_checkpoints=True),
    "lasso-columns": Example(_LASSO | {"tolerance": 1e-8}, "columns", has_checkpoints=True),
    "path": Example({"problem": "lasso", "path": 4}, has_checkpoints=True),
    "cv": Example({"problem": "lasso", "path": 4, "cv": 2}, has_checkpoints=True),
    "ksparse": Example(_KSPARSE, has_checkpoints=True),
    "elastic-net": Example(
        {"problem": "lasso", "alpha": 0.01, "l1_ratio": 0.5, "nonnegative": True}
    ),
    "weighted": Example(_LASSO | {"weights": DATA / "weights.npy", "warm_start": DATA / "x.npy"}),
    "basis": Example(_LASSO | {"basis": "dct", "shape": "5x8"}),
    "diht": Example(_KSPARSE | {"method": "diht", "selection": "ta"}, has_checkpoints=True),
    "cbdiht": Example(_KSPARSE | {"method": "cbdiht"}, has_checkpoints=True),
    "gauss-seidel-columns": Example(
        {"method": "gauss-seidel", "order": "cyclic"}, "columns", has_checkpoints=True
    ),
    "gauss-seidel": Example(_BRIEFLY | {"method": "gauss-seidel"}),
    "nesterov": Example(_BRIEFLY | {"method": "nesterov"}),
    "dadmm": Example(_BRIEFLY | {"method": "dadmm", "rho": 1.0}),
    "subgradient": Example(_BRIEFLY | {"method": "subgradient", "step": 0.5}),
    "dqa": Example(_BRIEFLY | {"method": "dqa"}, "columns"),
    "smbbp": Example(_BRIEFLY | {"method": "smbbp"}, "columns"),
}


@contextlib.contextmanager
def released_network(partition, directory):
    """A copy of the network that the release's `init` made, moved to ports that are free now."""
    shutil.copytree(FILES / "networks" / partition, directory)
    with free_ports(len(NODES)) as ports:
        for name in NODES:
            config = directory / name / "node.toml"
            text = re.sub(r':560(\d)"', lambda old: f':{ports[int(old[1])]}"', config.read_text())
            config.write_text(text)
            (directory / name / "node.key").chmod(0o600)  # git does not keep the mode
        yield directory


def add_job(network, example_name):
    """Gives each node the [job] table that the release wrote, and any arrays that it names."""
    for name in NODES:
        with (network / name / "node.toml").open("a") as config:
            config.write("\n" + (FILES / "jobs" / f"{example_name}.toml").read_text())
        shutil.copy(DATA / "weights.npy", network / name)
        shutil.copy(DATA / "x.npy", network / name / "warm_start.npy")


def add_checkpoints(network, example_name):
    for name in NODES:
        state = network / name / "state"
        state.mkdir(exist_ok=True)
        shutil.copy(FILES / "checkpoints" / f"{example_name}.{name}", state / "checkpoint")


def add_node_key(config, line):
    config.write_text(config.read_text().replace("[node]\n", f"[node]\n{line}\n"))
