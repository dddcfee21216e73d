import contextlib
import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode import limits
from dsrnode.link import frames
from dsrnode.link.codec import MalformedError
from dsrnode.link.machine import Change, Link, Timing


class Pair:
    """Two ends, and a wire that the test controls."""

    def __init__(self):
        self.now = 0.0
        self._ids = random.Random(0)
        self.ends = [self._new_end(), self._new_end()]
        self.wire = []  # (to which end, frame)
        self.events = [[], []]
        self.run(1)

    def _new_end(self):
        return Link(Timing(), lambda: self._ids.randrange(1, 2**32))

    def restart(self, side):
        self.ends[side] = self._new_end()
        self.events[side].append(Change.CLOSED)

    def collect(self):
        for side, end in enumerate(self.ends):
            self.wire += [(1 - side, frame) for frame in end.outgoing]
            self.events[side] += end.events
            end.outgoing.clear()
            end.events.clear()

    def deliver(self, side, frame):
        self.ends[side].receive(frame, self.now)
        self.collect()

    def wait(self, seconds):
        self.now += seconds
        for end in self.ends:
            end.tick(self.now)
        self.collect()

    def run(self, seconds):
        """Let time pass on a perfect wire."""
        for _ in range(int(seconds * 10)):
            self.wait(0.1)
            while self.wire:
                self.deliver(*self.wire.pop(0))

    def messages(self, side):
        return [event for event in self.events[side] if isinstance(event, bytes)]


def play(pair, steps):
    """Returns what each side sent. Messages are numbered in the order of sending."""
    sent, numbers = [[], []], itertools.count()
    for action, choice in steps:
        side = choice % 2
        if action == "send":
            if pair.ends[side].is_open:
                sent[side].append(next(numbers).to_bytes(4))
                pair.ends[side].send(sent[side][-1], pair.now)
        elif action == "wait":
            pair.wait(0.2)
        elif action == "silence":
            pair.wait(11)
        elif action == "restart":
            pair.restart(side)
        elif pair.wire:
            position = choice % len(pair.wire)
            item = pair.wire[position] if action == "duplicate" else pair.wire.pop(position)
            if action != "lose":
                pair.deliver(*item)
        pair.collect()
    return sent


def scripts(*extra):
    actions = st.sampled_from(["send", "deliver", "deliver", "duplicate", "lose", "wait", *extra])
    return st.lists(st.tuples(actions, st.integers(0, 50)), min_size=20, max_size=80)


@given(scripts().filter(lambda steps: sum(action == "wait" for action, _ in steps) < 30))
def test_messages_arrive_once_and_in_order_whatever_the_wire_does(steps):
    pair = Pair()
    sent = play(pair, steps)
    pair.run(5)
    assert pair.events == [[Change.OPENED, *sent[1]], [Change.OPENED, *sent[0]]]
    assert [end.backlog_bytes for end in pair.ends] == [0, 0]


@given(scripts("restart", "silence"))
def test_no_message_is_repeated_across_restarts_and_the_link_comes_back(steps):
    pair = Pair()
    play(pair, steps)
    pair.run(25)
    for side in (0, 1):
        assert len(set(pair.messages(side))) == len(pair.messages(side))
        pair.ends[side].send(b"still there", pair.now)
    pair.run(1)
    assert [pair.events[side][-1] for side in (0, 1)] == [b"still there"] * 2


small = st.integers(-1, 4) | st.integers(-(2**63), 2**64 - 1)
fields = st.one_of(
    st.tuples(st.just(frames.HELLO), small, small, st.booleans()),
    st.tuples(st.just(frames.DATA), st.just("tag"), small, small, st.binary(), st.booleans()),
    st.tuples(st.just(frames.STATUS), st.just("tag"), small, small, small, st.booleans()),
    st.tuples(st.just(frames.RESEND), st.just("tag"), small, small),
    st.tuples(st.sampled_from([frames.GOODBYE, 9]), st.just("tag"), small),
)


@settings(max_examples=60)
@given(st.lists(fields | st.binary(), max_size=20))
def test_arbitrary_frames_are_taken_or_refused_and_the_link_recovers(inputs):
    pair = Pair()
    tag = pair.ends[0]._session.tag
    pair.ends[0].send(b"in flight", pair.now)
    for item in inputs:
        is_raw = isinstance(item, bytes)
        frame = item if is_raw else frames.pack(*(tag if f == "tag" else f for f in item))
        with contextlib.suppress(MalformedError):
            pair.ends[0].receive(frame, pair.now)
        assert 0 <= pair.ends[0].backlog_bytes <= len(b"in flight")
    pair.ends[0].reset(pair.now)
    pair.ends[0].outgoing.clear()  # answers to frames that the other end never sent
    pair.run(12)
    pair.ends[1].send(b"hello", pair.now)
    pair.run(1)
    assert pair.messages(0)[-1] == b"hello"


@pytest.mark.parametrize("lost", [None, 0, 1, 2, 3])
def test_hellos_that_cross_open_the_link_in_two_frames_each_and_survive_a_loss(lost):
    pair = Pair()
    for side in (0, 1):
        pair.restart(side)
    pair.wait(0.1)
    count = 0
    while pair.wire:
        item = pair.wire.pop(0)
        if count != lost:
            pair.deliver(*item)
        count += 1
    if lost is None:
        assert count == 4
    else:
        pair.run(3)
    assert all(end.is_open for end in pair.ends)


def test_a_large_message_goes_in_chunks_within_the_window():
    pair, message = Pair(), random.Random(0).randbytes(2 * limits.WINDOW_BYTES + 5)
    pair.ends[0].send(message, pair.now)
    pair.collect()
    sizes = [len(frame) for _, frame in pair.wire]
    assert max(sizes) <= limits.FRAME_BYTES
    assert sum(sizes) < limits.WINDOW_BYTES + limits.FRAME_BYTES
    del pair.wire[3]
    pair.run(2)
    assert pair.messages(1) == [message]


def test_a_slow_wire_is_asked_but_not_sent_the_data_again():
    pair = Pair()
    pair.ends[0].send(bytes(limits.CHUNK_BYTES), pair.now)
    for _ in range(40):
        pair.wait(0.1)
    sent = [frames.unpack(frame) for _, frame in pair.wire]
    assert sum(len(fields[3]) for kind, fields in sent if kind == frames.DATA) == limits.CHUNK_BYTES
    assert sum(len(frame) for _, frame in pair.wire) < 1.01 * limits.CHUNK_BYTES


def test_an_endless_message_ends_the_session(monkeypatch):
    pair = Pair()
    pair.ends[0].send(bytes(4 * limits.CHUNK_BYTES), pair.now)
    monkeypatch.setattr(limits, "MESSAGE_BYTES", 2 * limits.CHUNK_BYTES)
    with pytest.raises(frames.OversizedError):
        pair.run(1)
    assert not pair.ends[1].is_open


def test_heartbeats_keep_a_quiet_link_and_silence_ends_it():
    pair = Pair()
    pair.run(60)
    assert pair.events[0] == [Change.OPENED]
    pair.wait(Timing().silence_s)
    assert pair.events[0] == [Change.OPENED, Change.CLOSED]


@pytest.mark.parametrize("answers", [True, False])
def test_doubt_ends_the_session_early_unless_the_peer_answers(answers):
    pair = Pair()
    pair.ends[0].doubt(pair.now)
    (pair.run if answers else pair.wait)(Timing().doubt_s + 0.1)
    assert pair.ends[0].is_open == answers
