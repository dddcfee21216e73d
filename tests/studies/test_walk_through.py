"""The walk-through in docs/studies.md, as it is written, on real nodes."""

import contextlib
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import cvxpy
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dsrnode.cluster.directories import free_addresses
from tests.studies.commands import command
from tests.support.processes import DSRNODE, eventually

PAGE = Path(__file__).parents[2] / "docs" / "studies.md"
SITES = ("north", "south", "east")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)


def follow(lines, stack):
    """What each command printed."""
    printed = {}
    for line in lines:
        program, name, *words = shlex.split(line)
        if program == "cp":
            shutil.copy(name, *words)
        elif words[-1] == "&":
            node = stack.enter_context(subprocess.Popen([*DSRNODE, name, *words[:-1]]))
            stack.callback(node.kill)
        else:
            if name in ("describe", "submit"):  # those nodes only dial out, and note their port
                eventually(Path(words[1], "state", "address").exists)
            printed[name] = command(line.removeprefix("dsrnode "))
    return printed


def pooled_by_pandas():
    tables = [
        pd.read_csv(f"{site}.csv", **{"sep": ";", "decimal": ","} if site == "south" else {})
        for site in SITES
    ]
    table = pd.concat([*tables, pd.read_csv("new.csv")], keys=[*SITES, "new"]).drop(columns="id")
    table = table.replace({"diseases": {-1: np.nan}}).assign(health=table.health.str.title())
    X = pd.get_dummies(table.drop(columns="visits"), prefix_sep="=", dtype=float)
    X = X.fillna(X.drop("new").mean())
    return X.drop("new"), table.visits.drop("new") > 0, X.loc["new"]


def test_the_walk_through_gives_the_pooled_tables_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("python")[0], {})
    with contextlib.ExitStack() as stack:
        (address,) = stack.enter_context(free_addresses(1))
        script = "".join(blocks("sh")).replace("\\\n", "").replace("127.0.0.1:7401", str(address))
        printed = follow(script.replace("; ", "\n").splitlines(), stack)
        # The other sites dial north, so it is the root or lies between them.
        audit = command("audit --config north")
        command("report study/result.json --config north --out north.html")
    assert re.search(r"ValueSums .* total over all sites", audit)
    assert not re.search(r"(ValueSums|TableSums) .* not masked", audit)
    north = Path("north.html").read_text(encoding="utf-8")
    assert re.search("TableSums<small>The total[^<]*</small></span></th><td>total over", north)
    assert printed["describe"].endswith(blocks("text")[0])

    result = json.loads(Path("study/result.json").read_text())
    assert (result["status"], result["masked"], result["rows"]) == ("optimal", True, 1800)
    assert result["rounds"] <= 60
    X, y, new = pooled_by_pandas()
    X, new = X[result["columns"]], new[result["columns"]]
    is_level, scales = X.columns.str.startswith("health="), X.std(ddof=0).to_numpy()
    z, c = cvxpy.Variable(X.shape[1]), cvxpy.Variable(len(SITES))
    at_site = np.equal.outer(X.index.get_level_values(0).to_numpy(), np.array(SITES, object)) * 1.0
    linear = (X / scales).to_numpy() @ z + at_site @ c
    penalty = cvxpy.norm1(z[~is_level]) + 2 * cvxpy.norm(z[is_level])
    loss = cvxpy.sum(cvxpy.logistic(linear)) - y.to_numpy(float) @ linear
    best = cvxpy.Problem(cvxpy.Minimize(loss + result["details"]["lambda"] * penalty))
    assert result["objective"] == pytest.approx(best.solve(cvxpy.CLARABEL), rel=2e-6)
    np.testing.assert_allclose(result["coefficients"] * scales, z.value, atol=3e-3)

    expected = expit((new / scales) @ z.value + c.value[1])
    np.testing.assert_allclose(pd.read_csv("predictions.csv").prediction, expected, atol=3e-3)
    page = Path("report.html").read_text(encoding="utf-8")
    assert re.search("LevelNames<small>[^<]*</small></span></th><td>masked", page)
    assert re.findall(r"intercept of (\w+)", page) == ["south"]
