"""Keeps a spanning tree over the links that work, and runs a session on each new one.

Any change that matters starts a *wave* of the election (collectives/election.py). Joining a wave
cancels this node's session and empties its mailbox. When the wave returns, the tree is made shallow
(collectives/spanning.py), and the owner's next session runs on it.
"""

from __future__ import annotations

import asyncio
import logging
import random
from collections import deque
from collections.abc import Sequence
from typing import Any, Protocol

from dsrnode.collectives.election import (
    LOT_BITS,
    EchoVote,
    Election,
    Epoch,
    ExploreVote,
    Lot,
    Vote,
    wave_of,
)
from dsrnode.collectives.network import Network, Tree
from dsrnode.collectives.spanning import shape_tree
from dsrnode.config.identity import Identity
from dsrnode.link.codec import encode
from dsrnode.link.frames import is_bad_arrival
from dsrnode.link.messages import Message, read_message, read_value
from dsrnode.overlay.connection import Connection, Traffic
from dsrnode.overlay.mailbox import Envelope, WaveMailbox

# How long a starting node waits for all its links before it votes, as a fraction of the heartbeat
# timeout. Without the wait, each link that opens starts a wave. Only speed rests on it.
_GRACE_FRACTION = 0.1
# Enough to know a dismissal that comes again around a cycle. One that is forgotten is passed on
# once more.
_REMEMBERED_DISMISSALS = 8


class Dismissal(Message, frozen=True, tag=-3):
    """That every node holds its result, with the number of the election in which they got it."""

    epoch: Epoch
    lot: Lot


class Wire(Protocol):
    """Carries frames to neighbours. It may lose, repeat and reorder them."""

    def transmit(self, peer: str, frame: bytes) -> None: ...

    def trouble(self, peer: str) -> str:
        """Why frames do not reach `peer`, if that is known."""


class SessionOwner(Protocol):
    async def session(self, network: Network) -> None:
        """Runs on each new tree, and is cancelled by the next wave."""

    def tree_lost(self) -> None:
        """This node has joined a new wave."""

    def sending(self, peers: tuple[str, ...], messages: Sequence[Message], size_bytes: int) -> None:
        """The session is about to send these together, to each of the peers."""

    def dismissed(self) -> None:
        """Every node holds its result."""


class Overlay:
    """One node's links, and its part in the election. Its connections and election call it back."""

    def __init__(
        self,
        identity: Identity,
        wire: Wire,
        randomness: random.Random,
        owner: SessionOwner,
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.traffic = Traffic()
        self.tree: Tree | None = None
        self._identity = identity
        self._wire = wire
        self._randomness = randomness
        self._owner = owner
        self._log = log
        self._loop = asyncio.get_running_loop()
        self.connections = {peer: self._connect(peer) for peer in sorted(identity.neighbours)}
        self._election = Election(self)
        self._open_links: tuple[str, ...] = ()
        self._wave_links: tuple[str, ...] = ()  # those that were open when it joined the wave
        self._mailbox = WaveMailbox(self.connections, self.rebuild, self._owner.sending)
        self._session: asyncio.Task[None] | None = None
        self._pending_wave: asyncio.Handle | None = None
        self._grace_timer: asyncio.Handle | None = None
        self._held_votes: dict[str, ExploreVote] = {}  # each neighbour's latest, not yet counted
        self._dismissals: deque[Dismissal] = deque(maxlen=_REMEMBERED_DISMISSALS)
        self._is_voting = False

    @property
    def epoch(self) -> int:
        return self._election.wave.epoch

    # What the owner asks for

    def greet(self) -> None:
        """Say hello on every link, for a wire that needs no dialling."""
        for connection in self.connections.values():
            connection.reconnected()

    def join(self) -> None:
        """Start voting once all links are open or a moment has passed, which saves many waves."""
        grace_s = _GRACE_FRACTION * self._identity.timing.silence_s
        self._grace_timer = self._loop.call_later(grace_s, self._start_voting)
        if len(self._open_links) == len(self.connections):
            self._start_voting()

    def rebuild(self) -> None:
        """Start a new wave: every node drops its session and begins the next."""
        if self._is_voting and self._pending_wave is None:
            self._pending_wave = self._loop.call_soon(self._start_wave)

    def abort_session(self) -> None:
        """Like `rebuild`, and this node's session takes no further step."""
        if self._session:
            self._session.cancel()
        self.rebuild()

    def change_neighbours(self, identity: Identity) -> None:
        """By a new network file. A link goes on only if the keys at both its ends do."""
        earlier, self._identity = self._identity, identity
        self.abort_session()
        for peer in list(self.connections):
            is_kept = peer in identity.neighbours
            if not is_kept or identity.keys_of_link(peer) != earlier.keys_of_link(peer):
                self.connections[peer].end()
                del self.connections[peer]
                self.link_closed(peer)
        for peer in sorted({*identity.neighbours} - self.connections.keys()):
            self.connections[peer] = self._connect(peer)
            self.connections[peer].reconnected()  # starts its hellos

    def dismiss(self) -> None:
        """Tell every node that all hold their result, so that those with one job may leave."""
        wave = self._election.wave
        self._pass_dismissal(Dismissal(wave.epoch, wave.lot), sender=None)

    def troubles(self) -> dict[str, str]:
        """The neighbours that are out of reach, and why."""
        return {
            peer: connection.complaint or self._wire.trouble(peer) or "it does not answer"
            for peer, connection in self.connections.items()
            if not connection.is_open
        }

    def dialling_trouble(self, peer: str) -> str:
        """Of a link that works: why it does so only over the neighbour's own connection."""
        return self._wire.trouble(peer) if self.connections[peer].is_open else ""

    def count_malformed(self, error: Exception) -> None:
        """A message that a session took from the mailbox has failed its check."""
        self.traffic.dropped["malformed"] += 1
        self._log.error("dropped a malformed message: %s", error)

    def withdraw(self) -> None:
        """Take no more part in waves. The links stay, so that queued messages still arrive."""
        self._is_voting = False
        for pending in (self._grace_timer, self._pending_wave, self._session):
            if pending:
                pending.cancel()
        self._grace_timer = self._pending_wave = None

    def end(self, *, say_goodbye: bool = True) -> None:
        self.withdraw()
        for connection in self.connections.values():
            connection.end(say_goodbye=say_goodbye)

    def _connect(self, peer: str) -> Connection:
        return Connection(
            peer,
            self._wire.transmit,
            listener=self,
            timing=self._identity.timing,
            randomness=self._randomness,
            traffic=self.traffic,
            log=self._log,
        )

    # What the connections report

    def link_opened(self, peer: str) -> None:
        self._log.debug("link to %s is up", peer)
        self._open_links = tuple(sorted((*self._open_links, peer)))
        if self._grace_timer and len(self._open_links) == len(self.connections):
            self._start_voting()
        elif self.tree is None or self.tree.size < self._identity.size or self._identity.schedule:
            self.rebuild()  # a whole tree has no need of one more link, but a schedule may

    def link_closed(self, peer: str) -> None:
        self._log.debug("link to %s is down", peer)
        self._open_links = tuple(name for name in self._open_links if name != peer)
        self._held_votes.pop(peer, None)
        self._election.forget(peer)
        self._mailbox.lose(peer)
        if self.tree is None or peer == self.tree.parent or peer in self.tree.children:
            self.rebuild()

    def message_received(self, peer: str, value: Any, size_bytes: int) -> None:
        match _read(value):
            case Envelope() as envelope:
                if self._election.has_joined(peer):  # or else it belongs to an earlier wave
                    self._mailbox.deliver(peer, envelope, size_bytes)
            case ExploreVote() | EchoVote() as vote:
                self._receive_vote(peer, vote)
            case Dismissal() as dismissal:
                self._pass_dismissal(dismissal, sender=peer)

    # What the election reports

    def send_vote(self, peers: tuple[str, ...], vote: Vote) -> None:
        self._send_control(peers, vote)

    def wave_joined(self, peers: tuple[str, ...]) -> None:
        # A wave joined after a change covers that change, so ours is no longer needed.
        for pending in (self._session, self._pending_wave):
            if pending:
                pending.cancel()
        self._session = self._pending_wave = self.tree = None
        self._wave_links = peers
        self._owner.tree_lost()
        self._mailbox = WaveMailbox(self.connections, self.rebuild, self._owner.sending)

    def wave_returned(self, parent: str | None, children: tuple[str, ...]) -> None:
        self._session = self._loop.create_task(self._run_session(parent, children))

    # Voting

    def _start_voting(self) -> None:
        if self._grace_timer:
            self._grace_timer.cancel()
        self._grace_timer, self._is_voting = None, True
        if self._held_votes:
            self._count_held_votes()
        elif all(self._identity.name < peer for peer in self._open_links):
            self.rebuild()  # each connected part has such a node

    def _receive_vote(self, peer: str, vote: Vote) -> None:
        if not self._is_voting:
            self._held_votes[peer] = ExploreVote(vote.epoch, vote.lot)
        elif isinstance(vote, ExploreVote) and wave_of(vote) > self._election.wave:
            # Of the waves that arrive together, only the highest needs passing on.
            if not self._held_votes:
                self._loop.call_soon(self._count_held_votes)
            self._held_votes[peer] = vote
        else:
            self._count_vote(peer, vote)

    def _count_held_votes(self) -> None:
        if self._is_voting:
            votes, self._held_votes = self._held_votes, {}
            for peer in sorted(votes, key=lambda peer: wave_of(votes[peer]), reverse=True):
                self._count_vote(peer, votes[peer])

    def _count_vote(self, peer: str, vote: Vote) -> None:
        if not self._election.receive(peer, vote, self._open_links):
            self.rebuild()

    def _start_wave(self) -> None:
        if self._held_votes:
            self._count_held_votes()  # joining their wave does as well as starting one
            return
        self._election.start(self._open_links, self._randomness.getrandbits(LOT_BITS))

    def _pass_dismissal(self, dismissal: Dismissal, sender: str | None) -> None:
        if dismissal not in self._dismissals:
            self._dismissals.append(dismissal)
            others = tuple(peer for peer in self._open_links if peer != sender)
            self._send_control(others, dismissal)
            self._owner.dismissed()

    def _send_control(self, peers: tuple[str, ...], message: Message) -> None:
        """Straight to the links, with no envelope, since these outlive a wave's mailbox."""
        payload, _ = encode(message)
        for peer in peers:
            self.connections[peer].send(payload)

    async def _run_session(self, parent: str | None, children: tuple[str, ...]) -> None:
        try:
            self.tree = await shape_tree(self._mailbox, self._wave_links, parent, children)
            network = Network(self._identity.name, self._wave_links, self.tree, self._mailbox)
            await self._owner.session(network)
        except Exception as error:
            if is_bad_arrival(error):
                self.count_malformed(error)
            else:
                self.traffic.dropped["failed_session"] += 1
                self._log.error("starting again after an unexpected failure: %r", error)
            self._log.debug("the failure", exc_info=True)
            await asyncio.sleep(self._identity.timing.doubt_s)
            self.rebuild()


def _read(value: Any) -> Envelope | Message:
    """An envelope starts with its channel, from 0 up. The others' codes are negative."""
    match value:
        case [int(first), *_] if first >= 0:
            return read_value(value, Envelope)
    return read_message(value, ExploreVote, EchoVote, Dismissal)
