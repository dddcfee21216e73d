"""Rounded sums stay within the bound that certificates rely on, and save what they should."""

import networkx as nx
import numpy as np
import pytest

from dsrnode.collectives.rounding import EXACT, Errors, Rounded
from dsrnode.link.codec import decode, encode
from tests.methods.auto.harness import (
    assert_proved,
    both_partitions,
    distance,
    finish,
    gaussian,
    solve,
)
from tests.support.bench import make_tasks


@pytest.mark.parametrize("bits", [EXACT, 4, 8, 16])
@pytest.mark.parametrize("scale", [0, 1e-300, 1, 1e200, 1 + 3j])
@pytest.mark.parametrize("length", [0, 1, 101])
def test_packing_keeps_its_error_bound(bits, scale, length):
    vector = scale * np.random.default_rng(0).standard_normal(length)
    arrived = Rounded.from_wire(decode(encode(Rounded(vector, bits))[0]))
    total = Rounded(np.zeros_like(vector), bits, Errors.WORST) + arrived
    found, bound = total.total, total.error
    assert (np.abs(found - vector) <= bound).all()
    assert bound <= (np.abs(vector).max(initial=0) * 2.0 ** (1 - bits) if bits else 0)


@pytest.mark.parametrize("optimize", ["time", "bytes"])
def test_sites_whose_correlations_cancel_still_get_a_true_certificate(optimize):
    A, b, _ = gaussian(30, 600, 5, noise=0.01)
    A, b = np.vstack([A, A]), np.concatenate([b + 1e4, b - 1e4])
    options = {"problem": "lasso", "lambda_": 0.2, "tolerance": 1e-12}
    assert_proved(solve(A, b, nodes=2, optimize=optimize, **options), A, b, **options)


@both_partitions
def test_saving_bytes_sends_fewer(partition):
    A, b, x = gaussian(250, 1000, 20)
    sent = {}
    for optimize in ("time", "bytes"):
        tasks = make_tasks(A, b, nx.path_graph(3), partition, optimize=optimize)
        assert distance(finish(tasks).x, x) < 1e-7
        sent[optimize] = sum(task.network.mailbox.bytes for task in tasks)
    assert sent["bytes"] < 0.75 * sent["time"]
