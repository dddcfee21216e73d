"""Compressed files are unpacked within the limit; bundles of files are refused by name."""

import bz2
import functools
import gzip
import io
import lzma
import tarfile
import tracemalloc
import zipfile

import pytest

from dsrnode.data.load import load_dataset
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.limits import MIB

TABLE = b"a,b,y\n1,2,3\n4,5,6\n"
COMPRESSORS = [gzip.compress, bz2.compress, functools.partial(lzma.compress, preset=0)]


def load(tmp_path, raw):
    (tmp_path / "data").write_bytes(raw)
    return load_dataset(Source(table=tmp_path / "data", target="y"))


def tarred(layout):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=layout) as archive:
        member = tarfile.TarInfo("t.csv")
        member.size = len(TABLE)
        archive.addfile(member, io.BytesIO(TABLE))
    return file.getvalue()


def zipped(*names):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in names:
            archive.writestr(name, TABLE)
    return file.getvalue()


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_limit_is_named_without_holding_that_much(tmp_path, monkeypatch, compress):
    monkeypatch.setattr("dsrnode.limits.TEXT_DATA_BYTES", 32 * MIB)
    monkeypatch.setattr("dsrnode.data.readers.packing._UNMEASURED_BYTES", MIB)
    raw = compress(b"1" * MIB) * 33
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than the 33,554,432 bytes"):
            load(tmp_path, raw)
        assert tracemalloc.get_traced_memory()[1] < 12 * MIB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("unmeasured", [5, len(TABLE), len(TABLE) + 1])
@pytest.mark.parametrize("compress", COMPRESSORS)
def test_file_at_the_limit_is_read_whole(tmp_path, monkeypatch, compress, unmeasured):
    monkeypatch.setattr("dsrnode.limits.TEXT_DATA_BYTES", len(TABLE))
    monkeypatch.setattr("dsrnode.data.readers.packing._UNMEASURED_BYTES", unmeasured)
    assert load(tmp_path, compress(TABLE)).matrix.tolist() == [[1, 2], [4, 5]]


@pytest.mark.parametrize("step", ["packing.unpack", "delimited.read_delimited"])
def test_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch, step):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(f"dsrnode.data.readers.{step}", exhausted)
    with pytest.raises(InputError, match="data: there is not enough memory"):
        load(tmp_path, gzip.compress(TABLE))


@pytest.mark.parametrize("compress", [bytes, *COMPRESSORS])
@pytest.mark.parametrize("layout", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_tar_archive_is_named(tmp_path, layout, compress):
    with pytest.raises(InputError, match=r"is a tar archive\. Unpack"):
        load(tmp_path, compress(tarred(layout)))


OTHERS = {
    "zip archive of 'a.csv', 'b.csv'": zipped("a.csv", "b.csv"),
    "nothing in it": zipped(),
    "workbook": zipped("xl/workbook.xml"),
    "compressed twice": gzip.compress(gzip.compress(TABLE)),
    "Zstandard": b"\x28\xb5\x2f\xfd\0\0\0\0",
}


@pytest.mark.parametrize("cause", OTHERS)
def test_other_packing_is_named(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, OTHERS[cause])


def test_text_that_spells_the_mark_of_tar_is_text(tmp_path):
    name = "m" * 257 + "ustard"
    assert load(tmp_path, f"{name},y\n1,2\n".encode()).column_names == [name]
