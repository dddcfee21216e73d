"""The architecture page's penalty, loss and method work, and its diagram is true."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import cvxpy
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def section(title):
    return re.search(rf"^#+ {title}\n(.*?)^#", PAGE, re.DOTALL | re.MULTILINE)[1]


def blocks(text):
    return re.findall(r"```\w+\n(.*?)```", text, re.DOTALL)


def run(copy, command, *more):
    arguments = [sys.executable, "-m", *shlex.split(command), *more]
    environment = os.environ | {"PYTHONPATH": str(copy)}
    return subprocess.check_output(arguments, cwd=copy, env=environment, text=True)


def follow(copy, title):
    """The result and x of a section's command, once its file and its line are in place."""
    text = section(title)
    code, line, command, *_ = blocks(text)
    new_file, table_file = re.findall(r"`(dsrnode/\S+\.py)`", text)
    (copy / new_file).write_text(code, encoding="utf-8")
    table = re.search(r"Its line goes in `(\w+)`", text)[1]
    source = (copy / table_file).read_text(encoding="utf-8")
    source = re.sub(rf"^{table} = .\n", lambda start: start[0] + line, source, flags=re.MULTILINE)
    (copy / table_file).write_text(source, encoding="utf-8")
    return json.loads(run(copy, command, "--json", "--out", "x.npy")), np.load(copy / "x.npy")


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "dsrnode", tmp_path / "dsrnode")
    run(tmp_path, *blocks(section("Extending it")))
    return tmp_path


def data(copy):
    return np.load(copy / "p/A.npy"), np.load(copy / "p/b.npy")


def least_lasso_objective(copy, negative_cost):
    A, b = data(copy)
    x = cvxpy.Variable(A.shape[1])
    penalty = cvxpy.sum(cvxpy.maximum(x, -negative_cost * x))
    objective = cvxpy.sum_squares(A @ x - b) / 2 + 0.1 * penalty
    return cvxpy.Problem(cvxpy.Minimize(objective)).solve(solver="CLARABEL")


def test_the_penalty(copy):
    result, _ = follow(copy, "Adding a penalty")
    assert result["status"] == "optimal"
    assert result["objective"] == pytest.approx(least_lasso_objective(copy, 3), rel=1e-5)
    assert result["objective"] > 1.01 * least_lasso_objective(copy, 1), "the data has no negative x"
    (copy / "example.py").write_text(blocks(section("Adding a penalty"))[-1], encoding="utf-8")
    status, objective = run(copy, "example").split()
    assert (status, float(objective)) == ("optimal", pytest.approx(result["objective"]))


def test_the_loss(copy):
    result, x = follow(copy, "Adding a loss")
    A, b = data(copy)
    correlations = A.T @ np.tanh(b - A @ x)
    assert result["status"] == "optimal" and x.any() and np.abs(correlations).max() < 0.1 + 1e-6
    assert correlations[x != 0] == pytest.approx(0.1 * np.sign(x[x != 0]), abs=1e-6)


def test_the_method(copy):
    result, _ = follow(copy, "Adding a method")
    assert result["status"] == "stationary"
    assert result["objective"] == pytest.approx(least_lasso_objective(copy, 1), rel=1e-5)


def test_the_diagram_shows_the_layers_of_the_import_contract():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    lines = blocks(section("The layers"))[0].splitlines()
    drawn = [line.strip().split("  ")[0].replace("·", "|") for line in lines]
    assert drawn == layers[: layers.index("problems") + 1]
