import contextlib
import struct
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from dsrnode import limits
from dsrnode.link import frames
from dsrnode.link.codec import MalformedError, decode, encode

DTYPES = ["<f8", ">f8", "<f4", "<f2", "<c16", ">c8", "i1", ">i4", "<i8", "<u2", "?"]
scalars = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats(allow_nan=False)
    | st.complex_numbers(allow_nan=False)
    | st.text()
    | st.binary()
)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=6,
)


@given(values)
def test_values_come_back_unchanged(value):
    assert decode(encode(value)[0]) == value


@given(hnp.arrays(st.sampled_from(DTYPES), hnp.array_shapes(min_dims=0, max_dims=4, min_side=0)))
def test_arrays_come_back_in_any_byte_or_memory_order(array):
    payload, count = encode([array.T])
    (copy,) = decode(payload)
    np.testing.assert_array_equal(copy, array.T)
    assert (copy.shape, count) == (array.T.shape, array.size)
    assert copy.flags.aligned and not copy.flags.writeable


@given(st.binary() | st.binary().map(lambda data: msgpack.packb(msgpack.ExtType(1, data))))
def test_arbitrary_bytes_are_decoded_or_refused(payload):
    with contextlib.suppress(MalformedError):
        decode(payload)
    with contextlib.suppress(MalformedError):
        kind, fields = frames.unpack(payload)
        assert frames.unpack(frames.pack(kind, *fields)) == (kind, fields)


@pytest.mark.parametrize(
    "payload",
    [
        pytest.param(b"\xdd\xff\xff\xff\xff", id="a list of four billion"),
        pytest.param(b"\xc6\xff\xff\xff\xff", id="four gigabytes of bytes"),
        pytest.param(b"\x91" * (limits.NESTING_DEPTH + 1) + b"\x00", id="just too deep"),
        pytest.param(b"\x91" * 100_000 + b"\x00", id="far too deep"),
        pytest.param((b"\xdc\xff\xff") * 1000 + b"\x00" * 70_000, id="nested promises"),
        pytest.param(msgpack.packb("x" * (limits.TEXT_BYTES + 1)), id="long text"),
        pytest.param(msgpack.packb([[[]] * 1000] * 1500), id="millions of lists"),
        pytest.param(msgpack.packb(msgpack.Timestamp(0)), id="a type that is never sent"),
        pytest.param(
            msgpack.packb(msgpack.ExtType(1, struct.pack("<BBII", 0, 2, 2**31, 2**31))),
            id="an array that announces exabytes",
        ),
    ],
)
def test_input_past_a_limit_is_refused_under_a_memory_cap(payload):
    tracemalloc.start()
    try:
        with pytest.raises(MalformedError):
            decode(payload)
        assert tracemalloc.get_traced_memory()[1] < 100 * limits.MIB
    finally:
        tracemalloc.stop()


def test_frames_of_another_version_or_size_are_told_apart():
    with pytest.raises(frames.VersionError, match="speaks protocol 1, this node 2"):
        frames.unpack(msgpack.packb([1, 0, "anything"]))
    with pytest.raises(frames.OversizedError):
        frames.unpack(frames.pack(frames.DATA, 1, 0, 0, bytes(limits.FRAME_BYTES), False))
