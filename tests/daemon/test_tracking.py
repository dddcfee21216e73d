"""Standing jobs on real sockets: the commands, and nodes inside a program."""

import asyncio
import contextlib
import io
import json
import subprocess

import numpy as np
import pytest

import dsrnode
from dsrnode import limits
from dsrnode.cli.frame_lines import lines_of, read_frame
from tests.node.tracked import LAMBDA, drifting, fresh
from tests.support.processes import DSRNODE, PATIENCE_S, RealNetwork, eventually

A, B = drifting(rows=30, frames=8)
HALVES = {"n0": slice(0, 15), "n1": slice(15, 30)}


def started(network, command, name, *flags):
    arguments = [*DSRNODE, command, "--config", network.configs[name].path, *map(str, flags)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    process = network.enter_context(subprocess.Popen(arguments, text=True, bufsize=1, **pipes))
    network.callback(process.kill)
    return process


def assert_next_line_is_fresh(process, frame, b):
    line = json.loads(process.stdout.readline())
    x = np.zeros(A.shape[1])
    x[line["support"]] = line["values"]
    assert (line["frame"], line["status"]) == (frame, "optimal") and line["gap"] <= 1e-6
    np.testing.assert_allclose(x, fresh(A, b), atol=1e-5)


def test_the_commands_go_on_through_a_bad_line_and_a_crash_of_the_node_that_has_the_job(tmp_path):
    with RealNetwork(tmp_path, A, np.zeros(30), "path:2", silence_s=4.0) as network:
        network.start()
        job = ("--track", "--problem", "lasso", "--lambda", LAMBDA)
        submit = started(network, "submit", "n0", *job)
        follow = started(network, "follow", "n1", "--out", tmp_path / "x.npy")
        feeds = {name: started(network, "feed", name) for name in HALVES}

        def give(frame, b):
            for name, rows in HALVES.items():
                print(
                    frame, *b[rows], sep=",", end=",\n" if frame else "\n", file=feeds[name].stdin
                )
            for follower in (submit, follow):
                assert_next_line_is_fresh(follower, frame, b)

        give(0, B[:, 0])
        feeds["n1"].stdin.write("1,2,oops\n1,2,3\n")
        give(1, np.where(np.arange(30) == 4, np.nan, B[:, 1]))
        network.kill("n0")
        network.start("n0")
        eventually(lambda: network.status("n0")["tracking"])
        give(2, B[:, 2])

        errors = feeds["n1"].communicate(timeout=PATIENCE_S)[1].splitlines()
        assert feeds["n1"].returncode == 2
        assert "line 2: reading 2 is 'oops'" in errors[0] and "has 2 readings" in errors[1]
        feeds["n0"].communicate(timeout=PATIENCE_S)
        submit.terminate()
        assert "Cancelled at n0. 3 frames were solved" in follow.communicate(timeout=PATIENCE_S)[1]
        assert (feeds["n0"].returncode, submit.wait(PATIENCE_S), follow.returncode) == (0, 0, 0)
        np.testing.assert_allclose(np.load(tmp_path / "x.npy"), fresh(A, B[:, 2]), atol=1e-5)


def test_solve_takes_the_columns_of_b_as_frames():
    gapped = np.where(np.arange(B.size).reshape(B.shape) == 11, np.nan, B)
    options = {"problem": "lasso", "lambda_": LAMBDA, "track": True}
    result = dsrnode.solve(A, gapped, topology="path:2", **options)
    np.testing.assert_allclose(result.x.T, [fresh(A, b) for b in gapped.T], atol=1e-5)
    assert result.dual.shape == B.shape


def test_nodes_in_a_program_solve_feed_and_follow_on_their_own_arrays(tmp_path):
    async def main(configs):
        async with contextlib.AsyncExitStack() as stack:
            first, second = nodes = [
                await stack.enter_async_context(
                    dsrnode.Node(configs[name].path, A[rows], B[rows, 7])
                )
                for name, rows in HALVES.items()
            ]
            with pytest.raises(dsrnode.InputError, match="needs lambda_"):
                first.track(problem="lasso")
            estimates, followed = first.track(problem="lasso", lambda_=LAMBDA), second.follow()
            for frame in range(100):
                for node, rows in zip(nodes, HALVES.values(), strict=True):
                    await node.feed(frame, B[rows, frame % 8], may_skip=False)
            once = await second.solve(problem="lasso", lambda_=LAMBDA)
            async for latest in estimates:
                if latest.frame == 99:
                    await second.cancel()
            return once, latest, [result.frame async for result in followed], first

    with RealNetwork(tmp_path, np.eye(2), np.ones(2), "path:2") as network:
        once, latest, followed, node = asyncio.run(main(network.configs))
    np.testing.assert_allclose(once.x, fresh(A, B[:, 7]), atol=1e-5)
    np.testing.assert_allclose(latest.x, fresh(A, B[:, 99 % 8]), atol=1e-5)
    assert (latest.details["solved"], latest.details["skipped"]) == (100, 0)
    assert followed[-1] == 99 and len(followed) == limits.QUEUED_FRAMES
    with pytest.raises(dsrnode.InputError, match="not running"):
        node.follow()


@pytest.mark.parametrize(
    "line",
    [
        b"7 1.5 nan -2\n",
        b"7,1.5,,-2",
        b"\xef\xbb\xbf7, 1.5, NA, -2\r\n",
        b"7\t1.5\t\t-2\n",
        b"7;1,5;;-2\r\n",
        b'"7","1.5","","-2"\n',
        b"[7, 1.5, null, -2]\n",
        b"7.000000000000000000e+00 1.5e0   NaN -2.0 \n",
    ],
)
def test_lines_as_programs_write_them_read_alike(line):
    frame, readings, _ = read_frame(line)
    assert frame == 7
    np.testing.assert_array_equal(readings, [1.5, np.nan, -2])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"frame,a,b\n", "no frame's number"),
        (b"-1 2\n", "no frame's number"),
        (b"1.5 2\n", "no frame's number"),
        (b"7 1,5 2,5\n", "no frame's number"),
        (b"99999999999999999 2\n", "is above"),
        (b"7 1_0\n", "not a number"),
        (b"7 \xff\n", "not a number"),
        (b"7,(3)\n", "not a number"),
        (b"7;1.200;2,5\n", "thousands"),
        ("7 1\n".encode("utf-16"), "UTF-16"),
    ],
)
def test_a_bad_line_is_refused_by_cause(line, cause):
    with pytest.raises(dsrnode.InputError, match=cause):
        read_frame(line)


def test_a_line_past_the_limit_costs_only_itself(monkeypatch):
    monkeypatch.setattr(limits, "FEED_LINE_BYTES", 10)
    long, blank, comment, good = lines_of(io.BytesIO(b"1 " * 40 + b"\n,,\r\n# a, b\r2 3"))
    with pytest.raises(dsrnode.InputError, match="longer than 10 bytes"):
        read_frame(long)
    assert (read_frame(blank), read_frame(comment), read_frame(good)[0]) == (None, None, 2)
