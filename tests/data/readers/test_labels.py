"""The file of `--groups`, as people save it."""

import gzip

import numpy as np
import pytest
from scipy.io import savemat

from dsrnode.config.job_options import read_array_option
from dsrnode.errors import InputError

GROUPS = [0, 0, 1, 2, 1]


@pytest.mark.parametrize(
    "content",
    [
        b"7\n7\n3\n10\n3\n",
        b"7\r\n7.0\r\n3\r\n10\r\n 3 \r\n\r\n",
        b"block\n7\n7\n3\n10\n3",
        b"7 7 3  10 3\n",
        b"1.1;1.1;1.10;2;1.10;;\n",
        b'\xef\xbb\xbfGroup,\nage,\nage,\n"sex, at birth",\nblood type,\n"sex, at birth",\n,\n',
        "äge\täge\tsex\tblood type\tsex".encode("utf-16"),
        gzip.compress(b"# from savetxt\na\na\nb\nc\nb\n", mtime=0),
    ],
)
def test_text(tmp_path, content):
    (tmp_path / "groups").write_bytes(content)
    assert read_array_option("groups", tmp_path / "groups").tolist() == GROUPS


def test_arrays(tmp_path):
    np.save(tmp_path / "text.npy", list("aabcb"))
    np.save(tmp_path / "large.npy", 2**60 + np.array(GROUPS))
    savemat(tmp_path / "row.mat", {"groups": np.array(GROUPS) + 1.0})
    for path in tmp_path.iterdir():
        assert read_array_option("groups", path).tolist() == GROUPS


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no labels"),
        ("a\n\nb\n", "line 2: '' is no label"),
        ("age\nAge\nsex\n", "one group or two"),
        ("1\n#REF!\n1\n", "line 2: '#REF!' is no label"),
        ("a,NA,b", "entry 2: 'NA' is no label"),
        ("x1,a\nx2,a\n", "line 1: has 2 entries"),
        ("x1 a\nx2 a\nx3 b\n", "two columns"),
        ('a\n"b\n', "line 2: unexpected end"),
    ],
)
def test_refusals(tmp_path, text, said):
    (tmp_path / "groups.csv").write_text(text)
    with pytest.raises(InputError, match=f"groups.csv.*{said}"):
        read_array_option("groups", tmp_path / "groups.csv")
