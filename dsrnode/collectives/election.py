"""Leader election by echo waves with extinction. A state machine with no I/O.

Any node may start a wave. A node joins the highest wave it hears of, passes it to its other
neighbours, and echoes to its parent once all of them have answered. Only the highest wave can
return to its starter, which then leads, with a spanning tree. After any change to the network a
higher wave starts, and replaces whatever the last one was doing.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple, Protocol, TypeAlias

import msgspec

from dsrnode.link.messages import Message

LOT_BITS = 32
Epoch: TypeAlias = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]  # the next must fit in 64 bits
Lot: TypeAlias = Annotated[int, msgspec.Meta(ge=0, lt=2**LOT_BITS)]


class Wave(NamedTuple):
    """A wave's number. Waves compare as these pairs do."""

    epoch: int
    lot: int  # random, to break ties


class ExploreVote(Message, frozen=True, tag=-1):
    """The number of the election that the node has joined: a counter and a random lot."""

    epoch: Epoch
    lot: Lot


class EchoVote(Message, frozen=True, tag=-2):
    """That the node, and all who joined an election through it, have heard every neighbour."""

    epoch: Epoch
    lot: Lot


Vote: TypeAlias = ExploreVote | EchoVote


def wave_of(vote: Vote) -> Wave:
    return Wave(vote.epoch, vote.lot)


class ElectionListener(Protocol):
    def send_vote(self, peers: tuple[str, ...], vote: Vote) -> None: ...

    def wave_joined(self, peers: tuple[str, ...]) -> None:
        """All that belongs to earlier waves is void. This one runs over the links to `peers`."""

    def wave_returned(self, parent: str | None, children: tuple[str, ...]) -> None:
        """This node's subtree is complete; with no parent, so is the tree."""


class Election:
    def __init__(self, listener: ElectionListener) -> None:
        self.wave = Wave(epoch=0, lot=0)
        self._listener = listener
        self._peers: set[str] = set()
        self._heard: set[str] = set()
        self._expected = 0
        self._parent: str | None = None
        self._children: list[str] = []

    def has_joined(self, peer: str) -> bool:
        """Links keep order, so what such a peer sends now belongs to the current wave."""
        return peer in self._heard

    def start(self, open_links: tuple[str, ...], lot: int) -> None:
        self._join(Wave(self.wave.epoch + 1, lot), None, open_links)

    def forget(self, peer: str) -> None:
        """The link closed. If it opens again, it is no part of the current wave."""
        self._peers.discard(peer)
        self._heard.discard(peer)

    def receive(self, peer: str, vote: Vote, open_links: tuple[str, ...]) -> bool:
        """Returns False if the sender waits on a link that only a new wave would cover."""
        wave = wave_of(vote)
        if isinstance(vote, ExploreVote) and wave > self.wave:
            self._join(wave, peer, open_links)
        elif peer not in self._peers:
            return False
        elif wave == self.wave and peer not in self._heard:
            self._heard.add(peer)
            if isinstance(vote, EchoVote):
                self._children.append(peer)
            self._echo_when_complete()
        return True

    def _join(self, wave: Wave, parent: str | None, peers: tuple[str, ...]) -> None:
        self.wave, self._parent, self._children = wave, parent, []
        self._peers = set(peers)
        self._heard = set() if parent is None else {parent}
        self._expected = len(peers)
        self._listener.wave_joined(peers)
        others = tuple(peer for peer in peers if peer != parent)
        self._listener.send_vote(others, ExploreVote(wave.epoch, wave.lot))
        self._echo_when_complete()

    def _echo_when_complete(self) -> None:
        if len(self._heard) == self._expected:
            if self._parent is not None:
                self._listener.send_vote((self._parent,), EchoVote(self.wave.epoch, self.wave.lot))
            self._listener.wave_returned(self._parent, tuple(sorted(self._children)))
