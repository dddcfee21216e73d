import contextlib
import math
import zlib

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.rounding import EXACT, Errors, Rounded
from dsrnode.link.codec import MalformedError, decode, encode
from dsrnode.link.messages import code_of, read_message
from tests.support.bench import make_networks, run_all


class RoughSum(Term, frozen=True):
    vector: Sum[Rounded]


def arrived(field):
    return read_message(decode(encode([code_of(RoughSum), field])[0]), RoughSum).vector


def deflated(data):
    return np.frombuffer(zlib.compress(data, wbits=-15), np.uint8)


def total_over(graph, vectors, bits, errors):
    networks = make_networks(graph)

    async def gather(network):
        return await network.gather(RoughSum(Rounded(vectors[network.tree.index], bits, errors)))

    totals = run_all(gather, networks)
    return next(total.vector for total, net in zip(totals, networks, strict=True) if net.is_root)


@given(
    st.sampled_from(["f8", "c16", "f4", "c8"]),
    st.sampled_from([(1,), (7,), (8,), (2, 3)]),
    st.integers(2, 32),
    st.integers(0, 999),
)
def test_each_part_of_an_entry_moves_by_at_most_half_a_unit(dtype, shape, bits, seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    vector = (real + 1j * imaginary if dtype[0] == "c" else real).astype(dtype).T
    unit = float(max(abs(vector.real).max(), abs(vector.imag).max())) / (2 ** (bits - 1) - 1)
    moves = arrived(Rounded(vector, bits)).values(like=vector) - vector
    assert max(abs(moves.real).max(), abs(moves.imag).max()) <= 0.500001 * unit


@pytest.mark.parametrize(
    ("entries", "bits"),
    [([0.1, 1e9], EXACT), ([], 8), ([0, 0], 8), ([1e-300, 0], 8), ([np.inf, 1], 8), ([np.nan], 8)],
)
def test_what_cannot_be_rounded_travels_exactly(entries, bits):
    vector = np.array(entries, float)
    np.testing.assert_array_equal(arrived(Rounded(vector, bits)).values(like=vector), vector)


def test_fewer_bits_take_fewer_bytes_and_zeros_next_to_none():
    vector = np.random.default_rng(0).normal(size=4000)
    for bits in (2, 4, 8, 16, 32):
        assert len(encode(Rounded(vector, bits))[0]) <= 4000 * bits / 8 + 200
    assert len(encode(Rounded(0 * vector, 8))[0]) < 16


@pytest.mark.parametrize("bits", [EXACT, 3, 12])
def test_a_vector_is_passed_on_with_the_bits_that_its_sender_keeps(bits):
    vector = np.random.default_rng(0).normal(size=9)
    sent = Rounded(vector, bits, Errors.WORST, error=0.25)
    far = arrived(arrived(sent))
    assert far.values(like=vector).tobytes() == sent.as_sent().values(like=vector).tobytes()
    assert far.error == 0.25


@settings(max_examples=40)
@given(st.integers(2, 40), st.booleans(), st.booleans(), st.integers(2, 32), st.integers(0, 999))
def test_the_worst_error_bounds_the_true_one_through_deep_trees(
    size, is_path, is_complex, bits, seed
):
    random = np.random.default_rng(seed)
    vectors = random.normal(size=(size, 30)) * 10.0 ** random.integers(-2, 3, (size, 1))
    vectors = vectors.view(complex) if is_complex else vectors
    graph = nx.path_graph(size) if is_path else nx.random_labeled_tree(size, seed=seed)
    total = total_over(graph, vectors, bits, Errors.WORST)
    assert abs(total.total - vectors.sum(axis=0)).max() <= total.error


def test_the_worst_error_is_nearly_reached_when_all_round_the_same_way():
    vectors = np.tile([127, 0.499 + 0.499j], (20, 1))
    total = total_over(nx.star_graph(19), vectors, 8, Errors.WORST)
    assert 0.99 * total.error < abs(total.total - vectors.sum(axis=0)).max() <= total.error


def test_typical_errors_add_in_squares_and_ignored_ones_not_at_all():
    vectors = np.tile([127, 0.3], (17, 1))
    worst, typical, ignored = (
        total_over(nx.star_graph(16), vectors, 8, errors).error
        for errors in (Errors.WORST, Errors.TYPICAL, Errors.IGNORED)
    )
    assert (typical, ignored) == (pytest.approx(worst / 4), 0)


@pytest.mark.parametrize(
    "field",
    [
        [],
        [[1.0, 2.0]],
        [np.ones(3)],
        [np.ones((2, 1))],
        [np.ones(2), 1.0],
        [np.ones(3, np.int16), 1.0],
        [np.ones(0, np.int16), 1.0],
        [np.ones(2, np.int16), "1"],
        [np.ones(2, np.int16), -1.0],
        [np.ones(2, np.int16), math.inf],
        [np.ones(2, np.int16), 1.0, -1.0],
        [np.ones(2, np.int16), 1.0, math.nan],
        [np.ones(2, np.int16), 1.0, 1.0, 1.0],
        [np.full(9, 255, np.uint8), 1.0],
        [deflated(b"a"), 1.0],
        [deflated(bytes(1_000_000)), 1.0],
        [deflated(b"ab")[:-1], 1.0],
    ],
)
def test_a_corrupt_vector_is_refused(field):
    with pytest.raises(MalformedError):
        Rounded(np.ones(2), 8) + arrived(field)


@given(
    hnp.arrays(
        st.sampled_from(["u1", "i1", "i2", "f4", "c16", "?"]),
        hnp.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=4),
    ),
    st.lists(st.sampled_from([0, 1.5, -1, None, "1", np.ones(1), 1j]), max_size=2),
    st.sampled_from([np.ones(2), np.ones(1, complex)]),
)
def test_any_array_is_read_in_the_expected_shape_or_refused(array, numbers, like):
    with contextlib.suppress(MalformedError):
        assert arrived([array, *numbers]).values(like).shape == like.shape
