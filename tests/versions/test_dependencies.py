"""A short use of each dependency and extra. `.ci/versions` runs it at their lowest and newest.

It may import only pytest and what a user of dsrnode has. Every use is in a process of its own,
whose warnings, and those of its children, fail the test.
"""

import importlib.util
import json
import os
import re
import subprocess
import sys
import textwrap

import numpy as np
import pytest

A = np.random.default_rng(0).standard_normal((20, 32))
X = np.zeros(32)
X[[3, 7]] = 1, -2
B = A @ X
DATA = ("--matrix", "A.npy", "--measurements", "b.npy")
# What an old library says of its own dependencies is not for dsrnode to mend.
BETWEEN_LIBRARIES = re.compile(
    r"\S*/site-packages/(?!dsrnode/)\S+ (\w*Deprecation|Import|Pyparsing\w+)Warning: .*\n.*"
)


def needs(module):
    return pytest.mark.skipif(not importlib.util.find_spec(module), reason=f"{module} is absent")


@pytest.fixture(autouse=True)
def _data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", A)
    np.save("b.npy", B)


def python(*arguments, exit_code=0):
    # Shown and not raised, because Python discards some that are raised, such as that about fork.
    environment = os.environ | {"PYTHONWARNINGS": "default"}
    done = subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=180
    )
    assert done.returncode == exit_code, done.stderr
    assert "Warning" not in BETWEEN_LIBRARIES.sub("", done.stderr), done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def dsrnode(*arguments, exit_code=0):
    return python("-m", "dsrnode", *arguments, exit_code=exit_code)


def script(text):
    """Runs it with A and b at hand, and returns what it printed."""
    start = "import numpy as np, dsrnode\nA, b = np.load('A.npy'), np.load('b.npy')\n"
    return python("-c", start + textwrap.dedent(text)).stdout


def assert_recovered():
    np.testing.assert_allclose(np.load("x.npy"), X, atol=1e-5)


def assert_is_picture(path):
    from PIL import Image

    with Image.open(path) as picture:
        low, high = picture.convert("L").getextrema()
    assert low < high


def test_help_and_usage_errors():
    assert "solve" in dsrnode("--help").stdout
    assert "--matrix" in dsrnode("solve", "--help").stdout
    assert "--matrix" in dsrnode("solve", "--matrx", "A.npy", exit_code=2).stderr
    assert "Missing argument" in dsrnode("topology", "show", exit_code=2).stderr


def test_solve_on_processes_from_the_command_line():
    done = dsrnode("solve", *DATA, "--topology", "path:2", "--out", "x.npy", "--json")
    assert json.loads(done.stdout)["status"] == "optimal"
    assert_recovered()


def test_solve_on_processes_from_python():
    script("dsrnode.solve(A, b, topology='path:2', partition='columns', out='x.npy')")
    assert_recovered()


def test_demo():
    dsrnode("demo", "--out", "demo.png")
    assert_is_picture("demo.png")


def test_progress_line_and_thread_limit():
    printed = script("""
        import io, os, sys
        from dsrnode.cluster import progress, threads
        from dsrnode.problems.job import Job
        import threadpoolctl

        class Terminal(io.StringIO):
            def isatty(self):
                return True

        for name in [name for name in os.environ if name.endswith("_THREADS")]:
            del os.environ[name]
        threads.limit_threads(1)
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} <= {1}
        os.environ["TERM"] = "xterm"
        sys.stderr = terminal = Terminal()
        with progress.progress_display(Job.from_options({})) as show:
            show(7, {"gap": 0.5})
        sys.stderr = sys.__stderr__
        print(terminal.getvalue())
    """)
    assert "iteration 7" in printed


def test_sparse_files_operators_and_models():
    script("""
        import scipy.io, scipy.sparse, scipy.sparse.linalg
        from numpy.testing import assert_allclose

        sparse = scipy.sparse.csr_array(A)
        scipy.io.mmwrite("A.mtx", sparse)
        scipy.io.savemat("A.mat", {"A": sparse})
        scipy.sparse.save_npz("A.npz", sparse)
        x = dsrnode.simulate(scipy.sparse.linalg.aslinearoperator(A), b, out="x.npy").x
        for name in ("A.mtx", "A.mat", "A.npz"):
            for partition in ("rows", "columns"):
                result = dsrnode.simulate(name, "b.npy", partition=partition, out="x.mat")
                assert_allclose(result.x, x, atol=1e-5)
        for options in (
            dict(problem="lasso", alpha=0.1, intercept=True, standardize=True),
            dict(problem="lasso", alpha=0.1, nonnegative=True, l1_ratio=0.5),
            dict(problem="lasso", path=2, cv=2),
            dict(problem="bpdn", sigma=0.1, basis="dct"),
            dict(problem="ksparse", sparsity=2),
        ):
            results = [dsrnode.simulate(M, b, topology="path:2", **options) for M in (A, sparse)]
            assert all(result.ok for result in results), options
            assert_allclose(results[0].x, results[1].x, atol=1e-2)
    """)
    assert_recovered()


@needs("h5py")
def test_hdf5():
    script("""
        import h5py

        with h5py.File("A.h5", "w") as file:
            file["A"] = A
        dsrnode.simulate("A.h5", "b.npy", out="x.npy")
    """)
    assert_recovered()


@needs("pyarrow")
def test_parquet():
    script("""
        import pyarrow, pyarrow.parquet

        columns = {f"c{at}": column for at, column in enumerate(A.T)}
        pyarrow.parquet.write_table(pyarrow.table(columns), "A.parquet")
        dsrnode.simulate("A.parquet", "b.npy", out="x.npy")
    """)
    assert_recovered()


@needs("pywt")
def test_wavelet():
    script("dsrnode.simulate(A, A.sum(axis=1), basis='wavelet', out='x.npy')")
    np.testing.assert_allclose(np.load("x.npy"), 1, atol=1e-4)


@needs("sklearn")
def test_sklearn():
    script("""
        from sklearn import datasets, linear_model
        from dsrnode.sklearn import Lasso

        ours = Lasso(0.1, tol=1e-10, topology="path:2").fit(A, b)
        theirs = linear_model.Lasso(0.1, tol=1e-10).fit(A, b)
        np.testing.assert_allclose(ours.sparse_coef_.toarray()[0], theirs.coef_, atol=1e-6)
        datasets.dump_svmlight_file(A, b, "A.svm")
        dsrnode.simulate("A.svm", "b.npy", out="x.npy")
    """)
    assert_recovered()


@needs("matplotlib")
def test_plots_and_imported_topology():
    import networkx

    networkx.write_graphml(networkx.cycle_graph("abc"), "ring.graphml")
    dsrnode("topology", "show", "ring.graphml", "--out", "ring.png")
    assert_is_picture("ring.png")
    dsrnode("simulate", *DATA, "--topology", "ring.graphml", "--trace", "trace.json")
    dsrnode("plot", "trace.json", "--out", "trace.png")
    assert_is_picture("trace.png")


@needs("prometheus_client")
def test_metrics_of_a_node_that_init_made():
    dsrnode("init", "net", *DATA, "--topology", "path:1")
    printed = script("""
        import pathlib, re, subprocess, sys, time, urllib.request
        from dsrnode.cluster.directories import free_addresses

        config = pathlib.Path("net/n0/node.toml")
        start = [sys.executable, "-m", "dsrnode", "start", "--config", config]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with free_addresses(2) as (listen, metrics):
            own = f'listen = "{listen}"\\nmetrics = "{metrics}"'
            config.write_text(re.sub("(?m)^listen = .*", own, config.read_text()))
            url = f"http://127.0.0.1:{metrics.port}/metrics"
            with subprocess.Popen(start) as node:
                try:
                    while node.poll() is None:
                        try:
                            with opener.open(url, timeout=60) as reply:
                                print(reply.read().decode())
                            break
                        except urllib.error.URLError as error:
                            if not isinstance(error.reason, ConnectionRefusedError):
                                raise
                            time.sleep(0.05)
                finally:
                    node.terminate()
    """)
    assert 'dsrnode_nodes_expected{node="n0"} 1.0' in printed
