import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from dsrnode.collectives.rounding import Rounded
from dsrnode.link.codec import MalformedError, decode, encode
from dsrnode.link.messages import Message, Record, code_of, narrow, read_message
from dsrnode.problems.arrays import Array, Indices


class Point(Record, frozen=True):
    x: float
    label: str = ""


class Plain(Message, frozen=True):
    count: int
    phase: complex
    points: list[Point]
    names: dict[str, int]
    scale: float = 0.0
    is_last: bool = False
    note: str | None = None


class Bulky(Message, frozen=True):
    vector: Array | None = None
    indices: Indices | None = None
    rounded: Rounded | None = None


def arrived(message):
    return decode(encode(message)[0])


whole = st.integers(-(2**63), 2**64 - 1)
real = st.floats() | st.sampled_from([0.0, -0.0, 3.0, 2.0**31, -(2.0**53)])
words = st.text(max_size=3)
plain_messages = st.builds(
    Plain,
    count=whole,
    phase=st.complex_numbers(),
    points=st.lists(st.builds(Point, real, words), max_size=2),
    names=st.dictionaries(words, whole, max_size=2),
    scale=real,
    is_last=st.booleans(),
    note=st.none() | words,
)
arrays = hnp.arrays(
    st.sampled_from(["f8", "c16", "i8", "u1", "?"]),
    hnp.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=2),
)
anything = st.recursive(
    st.none() | st.booleans() | whole | real | st.just(1j) | words | st.just(b"1") | arrays,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=2),
    max_leaves=4,
)


@given(plain_messages)
def test_a_message_comes_back_with_the_same_types_and_bits(message):
    assert repr(read_message(arrived(message), Bulky, Plain)) == repr(message)


def test_a_negative_zero_keeps_its_sign():
    copy = read_message(arrived(Plain(0, 0j, [Point(-0.0)], {}, scale=-0.0)), Plain)
    assert math.copysign(1, copy.scale) == math.copysign(1, copy.points[0].x) == -1


def test_the_wire_has_a_code_and_the_fields_less_trailing_defaults():
    start = [code_of(Plain), 7, 1j, [[2]], {}]
    assert arrived(Plain(7, 1j, [Point(2.0)], {})) == start
    assert arrived(Plain(7, 1j, [Point(2.0)], {}, is_last=True)) == [*start, 0, True]
    assert arrived(Bulky()) == [code_of(Bulky)]


def test_only_numbers_in_fields_that_are_sent_are_counted():
    assert encode(Plain(7, 1j, [Point(2.5, "a")], {"b": 1}, is_last=False))[1] == 4
    assert encode(Bulky(np.ones((2, 3)), rounded=Rounded(np.ones(50), bits=4)))[1] == 56


def test_numpy_scalars_arrive_as_the_fields_types():
    message = Plain(np.int32(7), np.float64(2), [], {}, np.float32(0.5), np.True_)
    assert repr(read_message(arrived(message), Plain)) == repr(Plain(7, 2 + 0j, [], {}, 0.5, True))


@given(st.lists(st.integers(-(2**40), 2**40) | st.integers(-300, 300), max_size=3))
def test_narrowed_indices_keep_their_values(numbers):
    message = Bulky(indices=narrow(np.array(numbers, np.intp)))
    assert read_message(arrived(message), Bulky).indices.tolist() == numbers


@pytest.mark.parametrize(("largest", "itemsize"), [(255, 1), (256, 2), (2**16, 4)])
def test_narrowed_indices_take_the_fewest_bytes(largest, itemsize):
    assert narrow(np.array([0, largest])).itemsize == itemsize


@pytest.mark.parametrize(
    "value", [None, 3, [], [[]], [np.ones(2)], [float(code_of(Plain))], {"count": 1}, Bulky()]
)
def test_another_kind_is_refused_by_name(value):
    with pytest.raises(MalformedError, match="in place of Plain"):
        read_message(arrived(value), Plain)


@pytest.mark.parametrize(
    "value",
    [
        [code_of(Plain), 1, 1j, []],
        [code_of(Plain), 1, 1j, [], {}, 0, False, None, "one too many"],
        Plain(1.5, 1j, [], {}),
        Plain(True, 1j, [], {}),
        Plain(1, "1j", [], {}),
        Plain(1, True, [], {}),
        Plain(1, 1j, [[]], {}),
        Plain(1, 1j, np.ones(0), {}),
        Plain(1, 1j, [], {"a": None}),
        Plain(1, 1j, [], {}, scale=1j),
        Plain(1, 1j, [], {}, is_last=2),
        Bulky(vector=[1.5]),
        Bulky(vector=1.5),
        Bulky(indices=np.ones(2)),
        Bulky(indices=np.ones(2, bool)),
        Bulky(indices=np.ones((2, 2), int)),
        Bulky(rounded=np.ones(2)),
    ],
    ids=repr,
)
def test_a_bad_field_is_refused(value):
    with pytest.raises(MalformedError, match=r"a bad (Plain|Bulky)"):
        read_message(arrived(value), Plain, Bulky)


@given(st.data(), anything)
def test_any_value_in_any_field_is_read_or_refused(data, value):
    good = [Plain(1, 1j, [], {}, 1.0, True, ""), Bulky(rounded=Rounded(np.ones(1), bits=8))]
    fields = arrived(data.draw(st.sampled_from(good)))
    fields[data.draw(st.integers(0, len(fields) - 1))] = value
    with contextlib.suppress(MalformedError):
        assert isinstance(read_message(arrived(fields), Plain, Bulky), Plain | Bulky)
