"""Files that the release wrote or accepted, of each kind, still open whole."""

import dataclasses
import json
import re
import shutil
import tomllib

import numpy as np
import pytest

from dsrnode.cluster.local import read_result
from dsrnode.config.job_options import checked_job
from dsrnode.config.node_file import read_config, write_config
from dsrnode.faults.plan import Fault, read_faults
from dsrnode.simulation.traces import read_traces
from dsrnode.topology import parse_topology
from tests.released import survey
from tests.released.commands import dsrnode
from tests.released.examples import (
    BY_HAND,
    DATA,
    DATA_FLAGS,
    EXAMPLES,
    FILES,
    NODES,
    add_checkpoints,
    add_job,
    released_network,
)
from tests.released.promises import breaches

KEYS = json.loads(FILES.with_name("keys.json").read_text())
RESUMABLE = [name for name, example in EXAMPLES.items() if example.has_checkpoints]


def toml(path):
    return tomllib.loads(path.read_text())


def keys_in(*paths):
    found = {name for path in paths for name in survey.fields(toml(path), "")}
    return {name.removeprefix(".").replace("[]", "") for name in found}


def test_the_files_use_every_released_key():
    assert set(KEYS["config"]) <= keys_in(BY_HAND / "node.toml", *(FILES / "jobs").iterdir())
    assert set(KEYS["topology"]) <= keys_in(BY_HAND / "topology.toml")
    assert set(KEYS["fault_plan"]) <= keys_in(BY_HAND / "faults.toml")


def test_a_config_with_every_key_loses_nothing(tmp_path):
    path = shutil.copy(BY_HAND / "node.toml", tmp_path / "node.toml")
    config = read_config(path)
    path.unlink()
    write_config(config)
    released, rewritten = toml(BY_HAND / "node.toml"), toml(path)
    for key in ("operator", "loss"):  # these are written with their directory
        released["data"][key] = str(tmp_path / released["data"][key])
    assert rewritten == released


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_job_table_means_what_its_keywords_do(name, tmp_path):
    example = EXAMPLES[name]
    with released_network(example.partition, tmp_path / "net") as network:
        add_job(network, name)
    job = read_config(network / NODES[0]).job
    np.testing.assert_equal(vars(job), vars(checked_job(example.options, example.partition)))


def test_each_secret_key_has_the_public_key_that_its_neighbour_holds(tmp_path):
    with released_network("rows", tmp_path / "net") as network:
        (neighbour,) = toml(network / "n0" / "node.toml")["neighbours"]
        shown = dsrnode("keygen", "--show", "--out", network / "n1" / "node.key")
    assert shown.stdout.strip() == neighbour["public_key"]


def test_a_fault_plan_with_every_kind_and_key():
    plan = read_faults(BY_HAND / "faults.toml", parse_topology("ring:4"), seed=0)
    assert {fault.kind for fault in plan} == set(KEYS["fault_kinds"])
    assert plan[:7] == [
        Fault("loss", probability=0.1, link=("n0", "n1")),
        Fault("duplicate", probability=0.2, nodes=("n2",)),
        Fault("reorder", probability=0.3, seconds=0.01, end_s=2),
        Fault("delay", seconds=0.02, start_s=1),
        Fault("cut", link=("n1", "n2"), start_s=0.5, end_s=1.5),
        Fault("partition", nodes=("n0", "n3"), start_s=2, end_s=2.5),
        Fault("pause", nodes=("n3",), start_s=3, end_s=3.25),
    ]
    # The release drew these from the same seed.
    crashes = [(fault.nodes, round(fault.start_s, 2), round(fault.end_s, 2)) for fault in plan[7:]]
    assert crashes == [
        (("n1",), 0.99, 1.99),
        (("n3",), 2.62, 3.62),
        (("n2",), 3.9, 4.9),
        (("n3",), 5.7, 6.7),
    ]


@pytest.mark.parametrize("name", RESUMABLE)
def test_a_job_starts_from_the_checkpoints_and_ends_as_it_did_in_the_release(name, tmp_path):
    with released_network(EXAMPLES[name].partition, tmp_path / "net") as network:
        add_job(network, name)
        add_checkpoints(network, name)
        dsrnode("up", network)
    homes = FILES / "results" / name, network / NODES[0]
    released, now = (json.loads((home / "result.json").read_text()) for home in homes)
    (resumption,) = released["notes"]
    iteration = re.fullmatch(r"Resumed from the checkpoint of iteration (\d+)\.", resumption)[1]
    # Format 1 does not name the other nodes' data, so what it has found is not taken on trust.
    used = "is from an earlier release, so it was only a starting point."
    assert f"The checkpoint of iteration {iteration} {used}" in now["notes"]
    assert now["status"] == released["status"]
    np.testing.assert_allclose(np.load(homes[1] / "x.npy"), np.load(homes[0] / "x.npy"), atol=1e-4)
    assert breaches(survey.fields(released, name), survey.fields(now, name)) == []


@pytest.mark.parametrize("name", RESUMABLE)
def test_a_result_is_read_with_all_its_fields(name):
    home = FILES / "results" / name
    config = read_config(FILES / "networks" / EXAMPLES[name].partition / NODES[0])
    result = read_result(dataclasses.replace(config, out=home / "x.npy"))
    released = json.loads((home / "result.json").read_text())
    np.testing.assert_array_equal(result.x, np.load(home / released.pop("x_file")))
    assert {key: result.to_dict()[key] for key in released} == released


def test_a_trace_is_read_with_all_its_numbers_and_still_written_with_them(tmp_path):
    released = json.loads((FILES / "trace.json").read_text())
    rows = [
        {key: value for key, value in row.items() if value is not None}
        for row in released["traces"]["auto"]
    ]
    assert read_traces(FILES / "trace.json") == {"auto": rows}

    dsrnode("simulate", *DATA_FLAGS, "--truth", DATA / "x.npy", "--trace", tmp_path / "trace.json")
    now = json.loads((tmp_path / "trace.json").read_text())
    assert breaches(survey.fields(released, "trace"), survey.fields(now, "trace")) == []
