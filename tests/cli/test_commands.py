"""The commands, as a user runs them."""

import dataclasses
import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso

import dsrnode
from dsrnode import cli
from dsrnode.cluster.directories import free_addresses
from dsrnode.data.generate import generate
from dsrnode.problems.job import Job
from tests.support.problems import planted, relative_error
from tests.support.processes import DSRNODE, PATIENCE_S, RealNetwork, eventually, run_command

A, B, TRUTH = planted()
DATA = ("--matrix", "A.npy", "--measurements", "b.npy")
ENDLESS = ("--problem", "ksparse", "--sparsity", "3", "--method", "diht", "--step", "1e-7")
ENDLESS += ("--max-iterations", "1000000000")


@pytest.fixture
def run(tmp_path):
    for name, array in {"A": A, "b": B, "x_true": TRUTH}.items():
        np.save(tmp_path / f"{name}.npy", array)

    def run(*arguments, code=0):
        process = run_command(*arguments, cwd=tmp_path)
        assert process.returncode == code, process.stderr
        assert "Traceback" not in process.stderr
        return process.stderr if code == 2 else process.stdout

    return run


def test_the_demo_recovers_its_picture(run, tmp_path):
    result = json.loads(run("demo", "--json"))
    assert (result["status"], result["nodes"]) == ("optimal", 9) and result["error"] < 1e-6
    with Image.open(tmp_path / "dsrnode-demo.png") as picture:
        original, recovered = (picture.crop((left, 14, left + 320, 334)) for left in (14, 682))
        assert original.tobytes() == recovered.tobytes()


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dsrnode", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert "typer" in loaded and not loaded & {"numpy", "zmq", "scipy", "rich", "asyncio"}


@pytest.mark.parametrize("nodes", [1, 2, 7])
def test_the_diabetes_table_gives_scikit_learns_coefficients(run, tmp_path, nodes):
    diabetes = load_diabetes(as_frame=True)
    diabetes.frame.to_csv(tmp_path / "diabetes.csv", index=False)
    job = ("--problem", "lasso", "--alpha", 0.1, "--intercept", "--tolerance", 1e-12)
    table = ("--table", "diabetes.csv", "--target", "target")
    output = run("solve", *table, "--topology", f"ring:{nodes}", *job, "--out", "x.npy", "--json")
    oracle = Lasso(alpha=0.1, tol=1e-14, max_iter=100_000).fit(diabetes.data, diabetes.target)
    result = json.loads(output)
    assert (result["status"], result["nodes"]) == ("optimal", nodes)
    assert result["columns"] == diabetes.feature_names
    assert result["intercept"] == pytest.approx(oracle.intercept_, rel=1e-6)
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), oracle.coef_, rtol=1e-6)


def test_nine_nodes_started_one_by_one_write_the_same_x_and_their_part_of_the_proof(tmp_path):
    matrix, b, truth = generate("gaussian", rows=513, columns=1000, sparsity=40)
    with RealNetwork(tmp_path, matrix, b, "ring:9", problem="bp") as network:
        network.start(*reversed(network.names))
        assert network.exit_codes() == [0] * 9
        assert all(np.array_equal(network.x(name), network.x("n0")) for name in network.names)
        assert relative_error(network.x("n0"), truth) < 1e-6
        y = np.concatenate([np.load(tmp_path / name / "state/dual.npy") for name in network.names])
    assert np.abs(matrix.T @ y).max() <= 1 + 1e-9
    assert b @ y == pytest.approx(np.abs(truth).sum(), rel=1e-6)


def test_generate_then_solve_by_columns(run, tmp_path):
    run("generate", "gaussian", "--rows", 50, "--columns", 101, "--out", ".")
    assert run("solve", *DATA, "--partition", "columns", "--out", "x.npy").startswith("optimal")
    assert relative_error(np.load(tmp_path / "x.npy"), np.load(tmp_path / "x_true.npy")) < 1e-6


def test_solve_survives_a_plan_of_faults(run, tmp_path):
    (tmp_path / "faults.toml").write_text(
        '[[fault]]\nkind = "delay"\nseconds = 0.05\n'
        '[[fault]]\nkind = "duplicate"\nprobability = 0.3\n'
        '[[fault]]\nkind = "pause"\nnodes = ["n0"]\nat = 0.1\nduration = 0.2\n'
        '[[fault]]\nkind = "crash"\nnodes = ["n1"]\nat = 0.5\nduration = 0.5\n'
    )
    run("solve", *DATA, "--topology", "path:3", "--faults", "faults.toml", "--out", "x.npy")
    assert relative_error(np.load(tmp_path / "x.npy"), TRUTH) < 1e-6


def test_no_answer_is_exit_1(run, tmp_path):
    np.save(tmp_path / "A.npy", A[:, :5])
    assert json.loads(run("solve", *DATA, "--json", code=1))["status"] == "infeasible"


def test_a_nan_names_the_node_and_the_entry(run, tmp_path):
    matrix = A.copy()
    matrix[29, 3] = np.nan
    np.save(tmp_path / "A.npy", matrix)
    message = run("solve", *DATA, "--out", "x.npy", code=2)
    assert message.count("\n") == 1 and "n3: " in message and "A.npy" in message
    assert not (tmp_path / "x.npy").exists()


def test_init_gives_each_node_only_its_share_and_up_runs_them(run, tmp_path):
    with free_addresses(1) as (address,):
        arguments = ("init", "net", *DATA, "--topology", "path:1", "--base-port", address.port)
        run(*arguments, "--problem", "bp")
        assert "is not empty" in run(*arguments, code=2)
        assert run("up", "net").startswith("optimal")
    assert relative_error(np.load(tmp_path / "net/n0/x.npy"), TRUTH) < 1e-6
    run("init", "three", *DATA, "--topology", "ring:3")
    assert np.array_equal(np.load(tmp_path / "three/n1/A.npy"), A[10:20])
    assert "[job]" not in (tmp_path / "three/n1/node.toml").read_text()


def test_a_port_in_use_is_named(tmp_path):
    with RealNetwork(tmp_path, A, B, "path:2") as network:
        with socket.create_server(("127.0.0.1", network.configs["n1"].listen.port)):
            process = run_command("up", tmp_path)
        assert process.returncode == 2
        assert "n1 cannot listen" in process.stderr and "in use" in process.stderr


@pytest.mark.parametrize("mistake", ["job", "network", "size"])
def test_nodes_that_disagree_all_exit_2_with_the_cause(tmp_path, mistake):
    with RealNetwork(tmp_path, A, B, "path:2", problem="bp") as network:
        identities = {name: config.identity for name, config in network.configs.items()}
        if mistake == "job":
            network.change("n1", job=Job(tolerance=1e-3))
        elif mistake == "network":
            network.change("n1", identity=dataclasses.replace(identities["n1"], network="other"))
        for name in network.names if mistake == "size" else ():
            network.change(name, identity=dataclasses.replace(identities[name], size=3, members=()))
        network.start()
        assert network.exit_codes() == [2, 2]
        said = {"job": "tolerance=0.001' at n1", "network": "'other' at n1", "size": "disconnected"}
        assert said[mistake] in network.log("n0")


def children_of(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def test_a_served_network_takes_jobs_loses_a_client_and_stops_cleanly(run, tmp_path):
    with RealNetwork(tmp_path / "net", A, B, "path:3", silence_s=60.0) as network:
        up = subprocess.Popen([*DSRNODE, "up", tmp_path / "net"], stderr=subprocess.DEVNULL)
        network.callback(up.wait)
        network.callback(up.terminate)
        config = ("--config", "net/n2/node.toml")
        eventually(lambda: network.status("n2")["state"] == "idle")
        assert "neighbour n1: up" in run("status", *config)

        for ending in (signal.SIGKILL, signal.SIGINT):
            client = subprocess.Popen([*DSRNODE, "submit", *config, *ENDLESS], cwd=tmp_path)
            network.callback(client.kill)
            network.await_iteration("n0", 2)
            client.send_signal(ending)
            client.wait()
            if ending == signal.SIGKILL:  # the job outlives its client, but not a Ctrl-C
                assert "cancelled" in run("cancel", "--config", "net/n0")
            eventually(lambda: network.status("n0")["state"] == "idle")

        assert run("submit", *config, "--out", "x.npy").startswith("optimal")
        assert relative_error(np.load(tmp_path / "x.npy"), TRUTH) < 1e-6
        with pytest.raises(dsrnode.InputError, match="3 entries"):
            dsrnode.connect(tmp_path / "net/n0/node.toml", weights=np.ones(3))
        ended = json.loads(run("status", *config, "--json"))["jobs_ended"]
        assert ended == {"stopped": 2, "optimal": 1, "refused": 1}

        children = children_of(up)
        up.terminate()
        assert up.wait(PATIENCE_S) == 0 and len(children) == 3
        assert not any(Path(f"/proc/{pid}").exists() for pid in children)
        run("status", *config, code=1)


def test_simulate_traces_plot_and_compare(run, tmp_path):
    truth = ("--truth", "x_true.npy")
    assert json.loads(run("simulate", *DATA, *truth, "--trace", "t.json", "--json"))["error"] < 1e-6
    run("plot", "t.json", "--out", "t.png")
    mixed = ("--methods", "auto,diht,dadmm", "--sparsity", 3, "--stop-at-error", 1e-3)
    table = run("compare", *DATA, *truth, *mixed).splitlines()
    assert [line.split()[:2] for line in table[1:4]] == [
        *(["auto", "ksparse"], ["diht", "ksparse"], ["dadmm", "bp"])
    ]
    assert all(Image.open(tmp_path / name).width > 500 for name in ("t.png", "compare.png"))


def test_keygen_prints_the_public_key(run):
    public = run("keygen")
    assert len(public.strip()) == 40 and run("keygen", "--show") == public


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_every_command_in_the_overview_exists(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["dsrnode", name, "--help"])
    with pytest.raises(SystemExit, match="0"):
        cli.main()
    assert capsys.readouterr().out.startswith(f"Usage: dsrnode {name} ")
