import errno
import json
import os

import numpy as np
import pytest

from dsrnode import InputError, Result
from dsrnode.results.outputs import write_result


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


@pytest.mark.parametrize("status", ["optimal", "stopped"])
@pytest.mark.parametrize("failing_write", [0, 1])
def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, monkeypatch, status, failing_write):
    write_result(Result("optimal", "bp", "auto", x=np.ones(3)), tmp_path / "x.npy")
    before, writes = contents(tmp_path), iter(range(9))

    def fsync(descriptor):
        if next(writes) == failing_write:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match="No space left"):
        write_result(Result(status, "bp", "auto", gap=1.0, x=np.zeros(3)), tmp_path / "x.npy")
    assert contents(tmp_path) == before


def test_a_job_without_an_answer_sets_the_earlier_answer_aside(tmp_path):
    out = tmp_path / "x.npy"
    write_result(Result("optimal", "bp", "auto", x=np.ones(3)), out)
    write_result(Result("stopped", "bp", "auto", x=np.zeros(3)), out)
    write_result(Result("unreachable", "bp", "auto"), out)
    assert sorted(contents(tmp_path)) == ["result.json", "result.previous.json", "x.previous.npy"]
    assert np.load(tmp_path / "x.previous.npy").all()
    assert json.loads((tmp_path / "result.previous.json").read_text())["status"] == "optimal"


def test_a_failed_job_leaves_other_answers_in_the_directory_alone(tmp_path):
    write_result(Result("optimal", "bp", "auto", x=np.ones(3)), tmp_path / "first.npy")
    write_result(Result("stopped", "bp", "auto", x=np.zeros(3)), tmp_path / "second.npy")
    write_result(Result("unreachable", "bp", "auto"), tmp_path / "first.npy")
    assert np.load(tmp_path / "first.previous.npy").all()


def test_the_report_is_strict_json():
    report = json.loads(Result("stopped", "bp", "auto", residual=np.inf, intercept=1j).to_json())
    assert (report["residual"], report["intercept"]) == (None, {"real": 0, "imag": 1})
