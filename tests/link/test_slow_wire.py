"""Links on a virtual wire that carries so many bits a second, behind a buffer of any depth."""

import math
import random
from collections import deque

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dsrnode import limits
from dsrnode.link import frames
from dsrnode.link.machine import Change, Link, Timing

SLOW, FAST = 64e3, 10e9
ENVELOPE_BYTES, PACKET_OVERHEAD = 42, 1.04  # of CURVE for each frame, and of TCP/IP
QUEUE_FRAMES = 4 * limits.WINDOW_FRAMES  # what a socket holds
TIMING = Timing()


class Wire:
    """Two ends. Lane `side` carries what that side sends, one frame after another."""

    def __init__(self, rate, latency_s=0.02):
        self.rate, self.latency_s, self.now = rate, latency_s, 0.0
        ids = random.Random(0)
        self.ends = [Link(TIMING, lambda: ids.randrange(1, 2**32)) for _ in range(2)]
        self.lanes = [deque(), deque()]
        self.crossed_at = [math.inf, math.inf]  # when the head of each lane will have left it
        self.arrivals = deque()
        self.chunks = [[], []]  # the sizes that each side has sent, repeats included
        self.run(3)

    def send(self, side, size):
        message = random.Random(size).randbytes(size)
        self.ends[side].send(message, self.now)
        return message

    def events(self, side):
        return list(self.ends[side].events)

    def run(self, seconds):
        until = self.now + seconds
        while True:
            self._collect()
            arrival_at = self.arrivals[0][0] if self.arrivals else math.inf
            due = min(arrival_at, *self.crossed_at, *(end.deadline() for end in self.ends))
            self.now = max(self.now, min(due, until))
            if due > until:
                return
            if due == arrival_at:
                _, side, frame = self.arrivals.popleft()
                self.ends[side].receive(frame, self.now)
            for side, end in enumerate(self.ends):
                if self.crossed_at[side] <= self.now:
                    frame, self.crossed_at[side] = self.lanes[side].popleft(), math.inf
                    self.arrivals.append((self.now + self.latency_s, 1 - side, frame))
                end.tick(self.now)

    def finish(self, step_s=1.0, each_step=lambda: None):
        """Until all is acknowledged, or a session has ended."""
        while any(end.backlog_bytes for end in self.ends):
            each_step()
            self.run(step_s)

    def warm_up(self):
        for side in (0, 1):
            self.send(side, 1_000_000)
        self.finish()
        for end, chunks in zip(self.ends, self.chunks, strict=True):
            end.events.pop()
            chunks.clear()

    def _collect(self):
        for side, (end, lane) in enumerate(zip(self.ends, self.lanes, strict=True)):
            for kind, fields in map(frames.unpack, end.outgoing):
                if kind == frames.DATA:
                    self.chunks[side].append(len(fields[3]))
            lane.extend(end.outgoing)
            end.outgoing.clear()
            assert len(lane) < QUEUE_FRAMES
            if lane and self.crossed_at[side] == math.inf:
                bits = 8 * (len(lane[0]) + ENVELOPE_BYTES) * PACKET_OVERHEAD
                self.crossed_at[side] = self.now + bits / self.rate


sizes = st.lists(st.integers(0, 20_000) | st.sampled_from([96_000, 300_000, 1_500_000]), max_size=3)


@settings(max_examples=40)
@given(
    rate=st.sampled_from([SLOW, SLOW, 200e3, 2e6, 100e6]),
    latency_s=st.sampled_from([0.001, 0.3]),
    plan=st.tuples(sizes, sizes),
    history=st.sampled_from(["none", "doubted", "was fast"]),
)
@example(SLOW, 0.3, ([6_000_000], [6_000_000]), "was fast")
@example(SLOW, 0.3, ([3_000_000], [3_000_000]), "doubted")
@example(SLOW, 0.3, ([3_000_000], []), "doubted")
@example(SLOW / 4, 0.3, ([300_000], [300_000]), "none")  # four neighbours share one line
def test_every_byte_crosses_once_at_nearly_the_wires_rate(rate, latency_s, plan, history):
    wire = Wire(FAST if history == "was fast" else rate, latency_s)
    if history == "was fast":
        wire.warm_up()
    wire.rate, began_at = rate, wire.now
    sent = [[wire.send(side, size) for size in plan[side]] for side in (0, 1)]

    def doubt():
        for end in wire.ends if history == "doubted" else ():
            end.doubt(wire.now)

    wire.finish(3.1, doubt)
    for side in (0, 1):
        assert wire.events(1 - side) == [Change.OPENED, *sent[side]]
        assert sum(wire.chunks[side]) == sum(plan[side])
    assert wire.now - began_at < 1.25 * 8 * max(map(sum, plan)) / rate + 8


def test_a_wire_that_has_slowed_down_gets_small_chunks_and_the_whole_silence():
    wire = Wire(FAST)
    wire.warm_up()
    wire.rate = SLOW
    message = wire.send(0, 1_000_000)
    wire.run(8)
    wire.finish(3.1, lambda: [end.doubt(wire.now) for end in wire.ends])
    assert wire.events(1) == [Change.OPENED, message]
    wire.chunks[0].clear()
    wire.send(0, 100_000)
    wire.finish()
    assert max(wire.chunks[0]) == limits.SMALLEST_CHUNK_BYTES


@pytest.mark.parametrize("busy_both_ways", [False, True])
def test_a_loss_costs_one_resend_however_many_probes_are_queued_behind_it(busy_both_ways):
    wire = Wire(SLOW)
    message = wire.send(0, 500_000)
    wire.send(1, 500_000 * busy_both_ways)
    wire.run(5)
    del wire.lanes[0][3]
    wire.finish()
    assert wire.events(1) == [Change.OPENED, message]
    assert len(message) < sum(wire.chunks[0]) < 2 * len(message)


@pytest.mark.parametrize(("size", "chunks"), [(40_000, 1), (160_000, 2), (1_000_000, 5)])
def test_a_fast_wire_gets_few_frames_from_the_second_message_on(size, chunks):
    wire = Wire(FAST, 0.001)
    for message_size in (size, 10, size):
        wire.chunks[0].clear()
        wire.send(0, message_size)
        wire.finish()
    assert len(wire.chunks[0]) == chunks


@pytest.mark.parametrize(
    ("in_mid_message", "doubted", "patience_s"),
    [(False, False, 10), (False, True, 2), (True, False, 40), (True, True, 2)],
)
def test_a_peer_that_vanishes_from_a_fast_wire_is_given_up(in_mid_message, doubted, patience_s):
    wire = Wire(FAST, 0.001)
    wire.warm_up()
    wire.send(0, 1_000_000 if in_mid_message else 10)
    wire.ends[1].receive(wire.ends[0].outgoing[0], wire.now)
    if doubted:
        wire.ends[1].doubt(wire.now)
    wire.ends[1].tick(wire.now + patience_s - 0.1)
    assert wire.ends[1].is_open
    wire.ends[1].tick(wire.now + patience_s + 0.1)
    assert not wire.ends[1].is_open
