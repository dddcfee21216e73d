"""A node's real files: their changes, and its state directory's lock."""

import asyncio
import logging
import os
import sys
import threading

import numpy as np
import pytest

from dsrnode import InputError
from dsrnode.daemon import source_files
from dsrnode.daemon.source_files import SourceFiles
from dsrnode.daemon.state_lock import locked
from dsrnode.data.readers import mappings
from dsrnode.data.source import Source

A = np.arange(6000.0).reshape(2000, 3)
LOG = logging.LoggerAdapter(logging.getLogger(__name__))
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="leases are Linux's")


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(source_files, "_QUIET_S", 0.001)
    np.save("A.npy", A)
    np.save("b.npy", np.ones(len(A)))


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(mappings, "COPIED_FILE_BYTES", 0)


def files_of(directory, **more):
    paths = {"matrix": directory / "A.npy", "measurements": directory / "b.npy"}
    return SourceFiles(Source(**paths | more), "rows", LOG)


def read(files):
    return asyncio.run(files.read())


@pytest.mark.parametrize("name", ["A.npy", "b.npy", "names.json", "loss.py"])
def test_a_change_is_seen_in_any_file_although_size_and_time_are_kept(tmp_path, name):
    (tmp_path / "names.json").write_text('["a", "b", "c"] ')
    (tmp_path / "loss.py").write_text("def loss(p, b): return 100")
    files = files_of(tmp_path, column_names=tmp_path / "names.json", loss="loss.py:loss")
    before = read(files)
    assert not files.has_changed()
    status = (tmp_path / name).stat()
    with (tmp_path / name).open("r+b") as file:
        file.seek(-4 if name == "names.json" else -3, os.SEEK_END)
        file.write(b"7")
    os.utime(name, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert files.has_changed()
    assert np.array_equal(before.matrix.entries, A)  # a small file was copied
    assert read(files).version != before.version and not files.has_changed()


@pytest.mark.parametrize("writes", [1, 100])
def test_a_file_that_changes_while_it_is_read_is_read_again(tmp_path, monkeypatch, writes):
    load_share, factors = source_files.load_share, list(range(2, 2 + writes))

    def disturbed(*arguments):
        share = load_share(*arguments)
        if factors:
            np.save("A.npy", factors.pop() * A)
        return share

    monkeypatch.setattr(source_files, "load_share", disturbed)
    if writes == 1:
        assert np.array_equal(read(files_of(tmp_path)).matrix.entries, 2 * A)
    else:
        with pytest.raises(InputError, match="changed during each attempt"):
            read(files_of(tmp_path))


def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo("b.csv")
    text = "1.5\n" * len(A)
    threading.Thread(target=(tmp_path / "b.csv").write_text, args=[text], daemon=True).start()
    files = files_of(tmp_path, measurements=tmp_path / "b.csv")
    assert (read(files).measurements == 1.5).all()
    files.doubt()
    assert not files.has_changed()
    np.save("A.npy", 2 * A)
    assert files.has_changed()
    with pytest.raises(InputError, match=r"b\.csv: is not a regular file"):
        read(files)


@on_linux
def test_the_writer_of_a_mapped_file_waits_until_its_use_has_ended(tmp_path, large):
    async def main():
        files, seen = files_of(tmp_path), []
        entries = (await files.read()).matrix.entries
        assert files.is_read_in_place

        def check_data():
            if files.has_changed():
                seen.append(entries.sum())

        watching = asyncio.create_task(files.watch(check_data))
        await asyncio.to_thread(os.truncate, "A.npy", 0)
        watching.cancel()
        return seen[0], entries.sum()

    assert asyncio.run(main()) == (A.sum(), 0)


@on_linux
def test_a_file_that_is_open_for_writing_is_copied(tmp_path, large):
    files = files_of(tmp_path)
    with (tmp_path / "A.npy").open("r+b") as file:
        share = read(files)
        assert not files.is_read_in_place
        file.truncate(0)
    assert np.array_equal(share.matrix.entries, A)


def test_a_mapping_without_a_lease_is_announced(tmp_path, large, monkeypatch, caplog):
    monkeypatch.setattr(mappings, "_take_lease", lambda descriptor: False)
    caplog.set_level(logging.INFO)
    assert np.array_equal(read(files_of(tmp_path)).matrix.entries, A)
    assert "A.npy is mapped without a lease" in caplog.text


def test_a_state_directory_takes_one_node_at_a_time(tmp_path):
    state = tmp_path / "state"
    for _ in range(2):
        with locked(state), pytest.raises(InputError, match="another running node"), locked(state):
            pass
    assert not list(state.iterdir())


def test_a_state_directory_that_cannot_be_made_stops_no_node(tmp_path):
    with locked(tmp_path / "A.npy" / "state"):
        assert (tmp_path / "A.npy").is_file()
