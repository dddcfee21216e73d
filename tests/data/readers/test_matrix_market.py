"""Matrix Market files of every field, and with every spelling of a sign."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from dsrnode.data.readers.matrix_market import read_matrix_market
from dsrnode.errors import InputError

BANNER = "%%MatrixMarket matrix "


def read(text):
    return scipy.sparse.coo_array(read_matrix_market(text, "A.mtx")).toarray().tolist()


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize("dtype", ["u1", "u4", "u8", "i1", "i8", "f4", "c16"])
@pytest.mark.parametrize("values", [[[1, 0, 100], [0, 3, 4]], [[1, 2], [2, 0]]])
def test_what_scipy_writes_is_read(tmp_path, values, dtype, kind):
    scipy.io.mmwrite(tmp_path / "A.mtx", kind(np.array(values, dtype)))
    assert read((tmp_path / "A.mtx").read_text()) == values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("array real general\n+1 3\n+1.5\n+.5e+1\n-2E+0\n", [[1.5, 5, -2]]),
        ("coordinate double general\n1 2 1\n+1 +2\t+1.5\n", [[0, 1.5]]),
        ("coordinate complex general\n1 1 1\n1 1 +1 +2\n", [[1 + 2j]]),
        (f"array UNSIGNED-INTEGER general\n1 2\n+7\n{2**63}\n", [[7, 2**63]]),
    ],
)
def test_plus_signs(text, values):
    assert read(BANNER + text) == values


@pytest.mark.parametrize("number", ["+-1", "++1", "+ 1", "1+1", "+"])
def test_misplaced_plus_sign_is_refused(number):
    with pytest.raises(InputError, match="line 3"):
        read(f"{BANNER}array real general\n1 1\n{number}\n")
