"""A saved path carries its λs, and its table stays as programs know it."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io

import dsrnode
from dsrnode.data.load import read_vector
from dsrnode.results.outputs import write_result
from tests.support.processes import RealNetwork, run_command

NAMES = ["age", "dose", "weight", "pulse"]
RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((30, 4)) + 1
Y = X @ [0, 2, 0, -3] + RANDOM.standard_normal(30)
LAMBDAS = [1e20, 1 / 3, 1e-7]


def lambdas_of(table):
    delimiter = "," if table.suffix == ".csv" else "\t"
    beside = table.with_suffix(".lambdas" + table.suffix)
    steps = pd.read_csv(beside, sep=delimiter, index_col="column", dtype=str)
    assert list(steps.columns) == ["lambda", "alpha"]
    assert list(steps.index) == list(pd.read_csv(table, sep=delimiter, index_col="column").columns)
    return list(map(float, steps["lambda"]))


def path_result(x):
    details = {"lambdas": LAMBDAS[: x.shape[1]], "alphas": [1.0] * x.shape[1]}
    return dsrnode.Result("optimal", "lasso", "auto", x=x, details=details)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".mat", ".npy"])
@pytest.mark.parametrize("x", [X[:4, :3], X[:4, :3] + 2j, X[:4, :1]])
def test_a_saved_path_reads_back_as_a_warm_start(tmp_path, suffix, x):
    write_result(path_result(x), tmp_path / f"x{suffix}")
    np.testing.assert_array_equal(read_vector(tmp_path / f"x{suffix}"), x.squeeze(), strict=True)


@pytest.mark.parametrize(("name", "delimiter"), [("x.csv", ","), ("x.tsv", "\t")])
def test_the_table_is_that_of_several_right_hand_sides(tmp_path, name, delimiter):
    x, out = X[:4, :3], tmp_path / name
    write_result(dsrnode.Result("optimal", "lasso", "auto", x=x), out)
    plain = out.read_text().splitlines()
    write_result(path_result(x), out)
    assert plain[0].split(delimiter) == ["column", "x1", "x2", "x3"]
    assert out.read_text().splitlines() == plain
    assert lambdas_of(out) == LAMBDAS


def names_in(directory):
    return {path.name for path in directory.iterdir() if path.suffix != ".json"}


def test_the_lambdas_follow_their_table(tmp_path):
    out, plain = tmp_path / "x.csv", dsrnode.Result("optimal", "lasso", "auto", x=X[0])
    write_result(path_result(X[:4, :3]), out)
    write_result(dsrnode.Result("failed", "lasso", "auto"), out)
    assert names_in(tmp_path) == {"x.previous.csv", "x.previous.lambdas.csv"}
    assert lambdas_of(tmp_path / "x.previous.csv") == LAMBDAS
    write_result(path_result(X[:4, :2]), out)
    write_result(plain, out)
    assert names_in(tmp_path) == {"x.csv", "x.previous.csv", "x.previous.lambdas.csv"}
    write_result(dsrnode.Result("failed", "lasso", "auto"), out)
    assert names_in(tmp_path) == {"x.previous.csv"}


def test_another_file_of_that_name_is_not_removed(tmp_path):
    (tmp_path / "x.lambdas.csv").write_text("lambda\n0.5\n")
    write_result(dsrnode.Result("optimal", "lasso", "auto", x=X[0]), tmp_path / "x.csv")
    assert names_in(tmp_path) == {"x.csv", "x.lambdas.csv"}


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_the_command_saves_names_the_intercept_and_the_lambdas(tmp_path, partition):
    pd.DataFrame(X, columns=NAMES).assign(y=Y).to_csv(tmp_path / "t.csv", index=False)
    data = ("--table", "t.csv", "--target", "y", "--partition", partition, "--topology", "path:2")
    job = ("--problem", "lasso", "--path", 3, "--intercept", "--out", "x.csv", "--json")
    process = run_command("solve", *data, *job, cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    result = json.loads(process.stdout)
    table = pd.read_csv(tmp_path / "x.csv", index_col="column")
    assert list(table.index) == [*NAMES, "(intercept)"]
    assert lambdas_of(tmp_path / "x.csv") == result["details"]["lambdas"]
    np.testing.assert_allclose(table.loc["(intercept)"], result["intercept"])


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_each_node_saves_the_lambdas_with_its_own_x(tmp_path, partition):
    job = {"problem": "lasso", "path": 3, "intercept": True}
    with RealNetwork(tmp_path, X, Y, "path:2", partition, **job) as network:
        network.change("n0", out=network.home("n0") / "x.csv")
        network.change("n1", out=network.home("n1") / "x.mat")
        network.start()
        assert set(network.exit_codes()) == {0}
        details = json.loads((network.home("n1") / "result.json").read_text())["details"]
        lambdas = lambdas_of(network.home("n0") / "x.csv")
        saved = scipy.io.loadmat(network.home("n1") / "x.mat")
    assert lambdas == details["lambdas"]
    assert saved["lambdas"].tolist() == [details["lambdas"]]
    assert saved["alphas"].tolist() == [details["alphas"]]
    assert saved["x"].shape == (4 if partition == "rows" else 2, 3)
    assert saved["intercept"].shape == (1, 3)


@pytest.mark.parametrize("steps", [2, len(NAMES)])
def test_cross_validation_saves_one_plain_x(tmp_path, steps):
    out = tmp_path / "x.csv"
    dsrnode.simulate(X, Y, topology="path:2", problem="lasso", cv=2, path=steps, out=out)
    assert list(pd.read_csv(out).columns) == ["column", "x"]
    assert names_in(tmp_path) == {"x.csv"}
