"""`--wavelet` chooses the basis."""

import numpy as np
import pytest
import pywt

import dsrnode
from tests.methods.auto.harness import distance
from tests.methods.auto.structured import simulate

A = np.random.default_rng(0).standard_normal((30, 64))


@pytest.mark.parametrize("name", ["haar", "sym3", "COIF2", None])
def test_a_signal_that_is_sparse_in_that_wavelet_is_recovered(name):
    wavelet = {"wavelet": (name or "db4").lower(), "mode": "periodization"}
    bands = pywt.wavedec(np.zeros(64), **wavelet)
    bands[0][0], bands[1][0], bands[-1][9] = 3, -2, 1
    signal = pywt.waverec(bands, **wavelet)
    result = simulate(A, A @ signal, basis="wavelet", wavelet=name)
    assert distance(result.x, signal) < 1e-6
    assert result.nonzeros == 3 and result.objective == pytest.approx(6)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"wavelet": "bior2.2"}, "not orthogonal"),
        ({"wavelet": "dmey"}, "not orthogonal"),
        ({"wavelet": "harr"}, "Did you mean 'haar'"),
        ({"wavelet": "db20"}, "at least 78"),
        ({"wavelet": "haar", "basis": "dct"}, "chooses among"),
    ],
)
def test_refusals(options, said):
    with pytest.raises(dsrnode.InputError, match=said):
        dsrnode.simulate(A, A[:, 0], **{"basis": "wavelet"} | options)
