"""What was used, and how, reaches the user by every route."""

import asyncio
import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import dsrnode
from dsrnode import InputError, limits
from dsrnode.cli.reports import summary
from dsrnode.cluster.directories import free_addresses, write_network
from dsrnode.daemon import client
from dsrnode.daemon.process import Daemon, Extras
from dsrnode.data.load import dataset_from_arrays, load_dataset
from dsrnode.data.source import Source
from dsrnode.data.split import split
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result
from dsrnode.topology import parse_topology
from tests.support.processes import run_command

FRAME = pd.DataFrame(np.random.default_rng(0).standard_normal((12, 3)), columns=["a", "b", "y"])
GAPPED = FRAME.assign(a=FRAME.a.mask(FRAME.index.isin([0, 1, 2, 11])))
LASSO = ("--problem", "lasso", "--alpha", 0.01)


@pytest.mark.parametrize(
    ("command", "partition", "sites"),
    [
        ("solve", "rows", [(4, 3), (4, 1)]),
        ("simulate", "rows", [(4, 3), (4, 1)]),
        ("solve", "columns", [(8, 4), (8, 4)]),
    ],
)
def test_a_table_that_is_read_once_and_split(tmp_path, command, partition, sites):
    GAPPED.to_csv(tmp_path / "t.csv", index=False, header=False, na_rep="?")
    data = ("--table", "t.csv", "--header", "a,b,y", "--target", "Y", "--drop-missing")
    network = ("--topology", "path:2", "--partition", partition)
    done = run_command(command, *data, *LASSO, *network, "--out", "x.npy", cwd=tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["rows"], result["rows_dropped"], result["job"]["target"]) == (8, 4, "y")
    assert [(own["rows"], own["rows_dropped"]) for own in result["per_node"].values()] == sites
    assert "8 rows used, 4 dropped for missing values; the target is y" in done.stdout
    assert ("n0  4 used,  3 dropped" in done.stdout) == (partition == "rows")


@pytest.mark.parametrize("parts", [1, 3, 8, 11])
def test_each_dropped_row_of_a_parquet_table_counts_once(tmp_path, parts):
    GAPPED.to_parquet(tmp_path / "t.parquet")
    dataset = load_dataset(Source(table=tmp_path / "t.parquet", target="y", drop_missing=True))
    shares = split(dataset, "rows", parts)
    assert sum(share.provenance.rows_dropped for share in shares) == 4
    assert {share.provenance.targets for share in shares} == {("y",)}


@pytest.mark.parametrize("run", [dsrnode.simulate, dsrnode.solve])
def test_python_takes_the_targets_name_from_a_series(run):
    result = run(FRAME[["a", "b"]], FRAME.y, problem="lasso", alpha=0.01, topology="path:2")
    assert (result.rows, result.rows_dropped) == (12, 0)
    assert (result.job["target"], result.job["alpha"]) == ("y", 0.01)


def test_a_run_that_the_observer_ends_still_says_what_it_used():
    A = FRAME.to_numpy()
    job = {"problem": "ksparse", "sparsity": 1, "method": "diht"}
    result = dsrnode.simulate(A, A[:, 0], truth=[1, 0, 0], stop_at_error=0.9, **job)
    assert (result.status, result.rows, result.job["sparsity"]) == ("stopped", 12, 1)


@pytest.mark.parametrize(
    ("flags", "x", "notes"),
    [((), [2, 3], 1), (("--first-index", 0, "--feature-count", 4), [0, 2, 3, 0], 0)],
)
def test_one_svmlight_file_without_an_index_0(tmp_path, flags, x, notes):
    (tmp_path / "s.svm").write_text("2 1:1\n3 2:1\n")
    more = ("--topology", "path:2", "--out", "x.npy", "--json")
    done = run_command("solve", "--matrix", "s.svm", *flags, *more, cwd=tmp_path)
    assert np.load(tmp_path / "x.npy") == pytest.approx(x, abs=1e-5)
    assert ["--first-index" in note for note in json.loads(done.stdout)["notes"]] == [True] * notes


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("p1,north,x,1,2\np2,south,x,3,4\n", ["id,site,c,a,y"]),
        ("# made today\n1;2\n3;4\n", ["a", "y"]),
        ("1,2\n3,4\n", [" a , y"]),
        ("1,2,,\n3,4,,\n", ["a,y"]),
    ],
)
def test_a_given_header_loses_no_row(tmp_path, text, header):
    (tmp_path / "t.csv").write_text(text)
    data = load_dataset(Source(table=tmp_path / "t.csv", header=header, target="y", features=["a"]))
    assert (data.matrix.tolist(), data.measurements.tolist()) == ([[1], [3]], [2, 4])


@pytest.mark.parametrize(
    ("text", "header", "said"),
    [
        ("1,2,3\n4,5,6\n", "a,y", "has 3 columns, but --header names 2"),
        ("1,2,3\n4,5,6\n", "a,b,c,y", "has 3 columns, but --header names 4"),
        ("1,2,3\n4,5,6\n", "a,a,y", "'a'"),
        ("p,q,r\n4,5,6\n", "a,b,y", "line 1 looks like a header"),
        ("0,1,2,3\n4,5,6,7\n", "a,b,c,y", "line 1 looks like a header"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(tmp_path, text, header, said):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        load_dataset(Source(table=tmp_path / "t.csv", header=[header], target="y"))


@pytest.mark.parametrize(
    ("job", "said"),
    [
        ({}, ", 3 nonzeros\n"),
        ({"basis": "dct"}, "3 nonzero dct coefficients\n"),
        ({"path": 5}, "3 nonzeros at the last lambda\n"),
        ({"path": 5, "cv": 2}, ", 3 nonzeros\n"),
    ],
)
def test_the_summary_says_what_it_counts(job, said):
    result = Result("optimal", "lasso", "auto", objective=1.0, nonzeros=3, x=np.ones(9), job=job)
    assert said in summary(result)


@pytest.mark.parametrize(("limit_bytes", "fits"), [(90_000, True), (80_100, False)])
def test_a_result_is_delivered_without_dual_vectors_that_do_not_fit(tmp_path, limit_bytes, fits):
    rng = np.random.default_rng(0)
    dataset = dataset_from_arrays(rng.standard_normal((1000, 2)), rng.standard_normal(1000))

    async def main(config):
        daemon = Daemon(config, Extras(dataset.share("rows", None)))
        serving = asyncio.create_task(daemon.run())
        try:
            return await client.submit(config, Job(problem="lasso", path=10))
        finally:
            daemon.node.stop("The test is over.")
            await serving

    with free_addresses(1) as addresses, mock.patch.object(limits, "MESSAGE_BYTES", limit_bytes):
        graph = parse_topology("path:1")
        (config,) = write_network(tmp_path, graph, "rows", [Source()], addresses, None)
        result = asyncio.run(main(config))
    stored = config.state_dir / "dual.npy"
    assert result.ok and result.x.shape == (2, 10) and np.load(stored).shape == (1000, 10)
    if fits:
        assert np.array_equal(result.dual, np.load(stored)) and not result.notes
    else:
        assert result.dual is None and str(stored) in result.notes[0]
