"""Directories to deploy, and the commands that deploy them, run in this process."""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from dsrnode.cli import make_app
from dsrnode.cluster.directories import free_addresses, read_network, write_network
from dsrnode.config.node_file import read_config, write_config
from dsrnode.data.load import dataset_from_arrays
from dsrnode.data.source import Source
from dsrnode.data.split import write_dataset, write_shards
from dsrnode.errors import InputError
from dsrnode.topology import parse_topology
from dsrnode.transport.keys import create_key_file, read_key_file
from tests.support.problems import planted, relative_error

MATRIX, B, TRUTH = planted()


def make_network(directory, topology="path:3", job=None, partition="rows"):
    graph = parse_topology(topology) if isinstance(topology, str) else topology
    source = write_dataset(dataset_from_arrays(MATRIX, B), directory.parent / "whole")
    sources = write_shards(source, partition, [directory / n for n in graph.names], copy=True)
    with free_addresses(len(sources)) as addresses:
        write_network(directory, graph, partition, sources, addresses, job)
    return directory


def change(home, **fields):
    write_config(dataclasses.replace(read_config(home), **fields))


def replace_key(directory, name):
    """Also in the configs of the node's neighbours."""
    path = directory / name / "node.key"
    old = read_key_file(path).public
    path.unlink()
    new = create_key_file(path).public
    for config in directory.glob("*/node.toml"):
        config.write_text(config.read_text().replace(old, new))


def use_slow_operator(home):
    shutil.copy(Path(__file__).with_name("slow_operator.py"), home)
    change(home, source=Source(operator="slow_operator.py:make", measurements=home / "b.npy"))


def invoke(*arguments):
    words = list(map(str, arguments))
    outcome = CliRunner().invoke(make_app(words), words, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


def refusal(*arguments):
    with pytest.raises(InputError) as caught:
        invoke(*arguments)
    return str(caught.value)


def assert_solved(directory):
    configs = read_network(directory)
    blocks = [np.load(config.out) for config in configs]
    for x in blocks if configs[0].partition == "rows" else [np.concatenate(blocks)]:
        assert relative_error(x, TRUTH) < 1e-6
