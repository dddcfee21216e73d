"""Descriptors, forks and threads. Each test has a Python of its own, whose limits it may set."""

import asyncio
import os
import signal
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import pytest

from dsrnode.abandonment import stop_if_abandoned
from dsrnode.work_threads import run_detached, run_in_thread
from tests.support.problems import planted
from tests.support.processes import PATIENCE_S, RealNetwork, eventually

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

PREAMBLE = """
import os, resource, sys, threading, time
import numpy as np
import dsrnode
A = np.random.default_rng(0).standard_normal((32, 40))
"""


def run_python(script, *arguments, **environment):
    command = [sys.executable, "-c", PREAMBLE + textwrap.dedent(script), *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE_S, env=os.environ | environment
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_soft_limit_is_raised_and_a_hard_limit_is_met_or_named():
    output = run_python("""
        for limit, topology in ((64, 1024), "complete:5"), ((1024, 1024), "complete:16"), (
            (1024, 1024), "complete:20"
        ):
            resource.setrlimit(resource.RLIMIT_NOFILE, limit)
            try:
                print(dsrnode.solve(A, A[:, 0], topology=topology, processes=False).status)
            except dsrnode.InputError as error:
                print(error)
    """)
    first, second, refusal = output.splitlines()
    assert first == second == "optimal"
    assert "20 nodes and 190 links" in refusal and "allows 1,024. Raise the hard limit" in refusal


def test_a_node_has_sockets_for_all_its_neighbours_or_refuses():
    output = run_python("""
        import zmq
        from dsrnode.transport.sockets import open_context
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 2500))
        context = open_context(400)
        print(len([context.socket(zmq.PAIR) for _ in range(3 * 400)]))
        try:
            open_context(600)
        except dsrnode.InputError as error:
            print(error)
    """)
    assert output.startswith("1200\nA node with 600 neighbours needs")


COUNT_AT_FORKS = """
    import runpy
    # Where Python 3.12 counts them, to warn.
    os.register_at_fork(after_in_parent=lambda: print(len(os.listdir("/proc/self/task"))))
    A.T @ A
    if os.environ["THREAD"]:
        threading.Thread(target=time.sleep, args=[1000], daemon=True).start()
    sys.stdin = __import__("io").StringIO('{"parent_pid": %d}' % os.getppid())
    runpy.run_module("dsrnode.cluster.supervisor", run_name="__main__")
"""


@pytest.mark.parametrize(("thread", "counts"), [("", ["1", "1"]), ("of a library", [])])
def test_the_supervisor_forks_only_while_it_has_one_thread(tmp_path, thread, counts):
    with RealNetwork(tmp_path, *planted()[:2], "path:2", problem="bp") as network:
        output = run_python(COUNT_AT_FORKS, tmp_path, OPENBLAS_NUM_THREADS="2", THREAD=thread)
        assert output.split() == counts
        assert network.result("n1")["status"] == "optimal"


def children(pid):
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.mark.parametrize("victim", ["caller", "caller, at once", "supervisor"])
def test_no_process_outlives_a_parent_that_is_killed(victim, tmp_path):
    endless = "problem='ksparse', sparsity=3, method='diht', step=1e-9, max_iterations=10**9"
    script = f"{PREAMBLE}dsrnode.solve(A, A[:, 0], topology='path:2', timeout=200, {endless})"
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script], env=environment) as caller:
        try:
            family = eventually(lambda: children(caller.pid))
            if victim != "caller, at once":
                eventually(lambda: len(children(family[0])) == 2)
                family += children(family[0])
            os.kill(family[0] if victim == "supervisor" else caller.pid, signal.SIGKILL)
            eventually(lambda: all(map(has_ended, family)))
        finally:
            caller.kill()


def test_solve_returns_only_when_the_operator_is_at_rest():
    output = run_python("""
        from scipy.sparse.linalg import LinearOperator
        inside, naps = [], [5]

        def adjoint(r):
            inside.append(r)
            if naps and threading.current_thread() is not threading.main_thread():
                time.sleep(naps.pop())  # past the time limit and the 3 s of grace
            return A.T @ inside.pop()

        operator = LinearOperator(A.shape, A.__matmul__, adjoint, dtype=float)
        result = dsrnode.solve(operator, A[:, 0], topology="path:1", timeout=1)
        print(result.status, len(naps), len(inside))
    """)
    assert output == "stopped 0 0\n"


def test_new_work_waits_for_abandoned_work_which_ends_early():
    steps, began, release = [], threading.Event(), threading.Event()

    def first():
        began.set()
        release.wait(PATIENCE_S)
        steps.append("first")
        stop_if_abandoned()
        steps.append("the rest of the first")

    async def main():
        attempt = asyncio.create_task(run_in_thread(first))
        await run_detached(began.wait)
        attempt.cancel()
        attempt = asyncio.create_task(run_in_thread(steps.append, "second"))
        await asyncio.wait([attempt], timeout=0.1)
        await run_detached(steps.append, "a name is resolved")
        await run_in_thread(steps.append, "our own code", alone=False)
        release.set()
        await attempt

    asyncio.run(main())
    assert steps == ["a name is resolved", "our own code", "first", "second"]
