"""Keeps a spanning tree over the links that work, and runs a session on each new one."""

from __future__ import annotations

import asyncio
import logging
import random
from collections import deque
from typing import Any, Protocol

from dsrnode.collectives.election import ECHO, EXPLORE, Election, Wave
from dsrnode.collectives.network import Network, Tree
from dsrnode.collectives.spanning import shape_tree
from dsrnode.config.identity import Identity
from dsrnode.link.codec import MalformedError, encode
from dsrnode.overlay.connection import Connection, Traffic
from dsrnode.overlay.mailbox import WaveMailbox

# The first item of a message is a method's channel (0 and up), or one of these.
_VOTE, _DISMISS = -1, -2


class Wire(Protocol):
    """Carries frames to neighbours. It may lose, repeat and reorder them."""

    def transmit(self, peer: str, frame: bytes) -> None: ...

    def trouble(self, peer: str) -> str:
        """Why frames do not reach `peer`, if that is known."""


class SessionOwner(Protocol):
    async def session(self, network: Network) -> None:
        """Runs on each new tree, and is cancelled by the next wave."""

    def tree_lost(self) -> None: ...

    def dismissed(self) -> None: ...


class Overlay:
    def __init__(
        self,
        identity: Identity,
        wire: Wire,
        randomness: random.Random,
        owner: SessionOwner,
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.traffic = Traffic()
        self.connections = {
            peer: Connection(peer, wire.transmit, self, identity.timing, randomness, self.traffic)
            for peer in sorted(identity.neighbours)
        }
        self.tree: Tree | None = None
        self._identity = identity
        self._wire = wire
        self._randomness = randomness
        self._owner = owner
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._election = Election(self)
        self._open_links: tuple[str, ...] = ()
        self._wave_links: tuple[str, ...] = ()
        self._mailbox = WaveMailbox(self.connections, self.rebuild)
        self._task: asyncio.Task[None] | None = None
        self._pending_wave: asyncio.Handle | None = None
        self._grace: asyncio.Handle | None = None
        self._held_votes: dict[str, Wave] = {}
        self._dismissals: deque[Wave] = deque(maxlen=8)
        self._voting = False

    @property
    def epoch(self) -> int:
        return self._election.wave[0]

    def greet(self) -> None:
        for connection in self.connections.values():
            connection.reconnected()

    def join(self) -> None:
        """Start voting once all links are open or a moment has passed, which saves many waves."""
        self._grace = self._loop.call_later(self._identity.timing.silence_s / 10, self._vote)
        if len(self._open_links) == len(self.connections):
            self._vote()

    def rebuild(self) -> None:
        """Start a new wave: every node drops its session and begins the next."""
        if self._voting and self._pending_wave is None:
            self._pending_wave = self._loop.call_soon(self._start_wave)

    def abort_session(self) -> None:
        """Like `rebuild`, and this node's session takes no further step."""
        if self._task:
            self._task.cancel()
        self.rebuild()

    def dismiss(self) -> None:
        """Tell every node that all hold their result, so that those with one job may leave."""
        self._pass_dismissal(self._election.wave, None)

    def troubles(self) -> dict[str, str]:
        """The neighbours that are out of reach, and why."""
        return {
            peer: connection.complaint or self._wire.trouble(peer) or "it does not answer"
            for peer, connection in self.connections.items()
            if not connection.is_open
        }

    def withdraw(self) -> None:
        """Take no more part in waves. The links stay, so that queued messages still arrive."""
        self._voting = False
        for pending in (self._grace, self._pending_wave, self._task):
            if pending:
                pending.cancel()
        self._grace = self._pending_wave = None

    def end(self, *, say_goodbye: bool = True) -> None:
        self.withdraw()
        for connection in self.connections.values():
            connection.end(say_goodbye=say_goodbye)

    def link_opened(self, peer: str) -> None:
        self._log.debug("link to %s is up", peer)
        self._open_links = tuple(sorted((*self._open_links, peer)))
        if self._grace and len(self._open_links) == len(self.connections):
            self._vote()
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
        match value:
            case [int(channel), body] if 0 <= channel < 256:
                if self._election.has_joined(peer):
                    self._mailbox.deliver(peer, channel, body, size_bytes)
            case [-1, int(kind), int(epoch), int(lot)] if kind in (EXPLORE, ECHO) and epoch < 2**62:
                self._receive_vote(peer, kind, (epoch, lot))
            case [-2, int(epoch), int(lot)]:
                self._pass_dismissal((epoch, lot), peer)
            case _:
                raise MalformedError("not a message of this protocol")

    def send_vote(self, peers: tuple[str, ...], kind: int, wave: Wave) -> None:
        self._send_control(peers, [_VOTE, kind, *wave])

    def wave_joined(self, peers: tuple[str, ...]) -> None:
        # A wave joined after a change covers that change, so ours is no longer needed.
        for pending in (self._task, self._pending_wave):
            if pending:
                pending.cancel()
        self._task = self._pending_wave = self.tree = None
        self._wave_links = peers
        self._owner.tree_lost()
        self._mailbox = WaveMailbox(self.connections, self.rebuild)

    def wave_returned(self, parent: str | None, children: tuple[str, ...]) -> None:
        self._task = self._loop.create_task(self._run_session(parent, children))

    def _vote(self) -> None:
        if self._grace:
            self._grace.cancel()
        self._grace, self._voting = None, True
        if self._held_votes:
            self._count_held_votes()
        elif all(self._identity.name < peer for peer in self._open_links):
            self.rebuild()  # each connected part has such a node

    def _receive_vote(self, peer: str, kind: int, wave: Wave) -> None:
        if not self._voting:
            self._held_votes[peer] = wave
        elif kind == EXPLORE and wave > self._election.wave:
            # Of the waves that arrive together, only the highest needs passing on.
            if not self._held_votes:
                self._loop.call_soon(self._count_held_votes)
            self._held_votes[peer] = wave
        else:
            self._count_vote(peer, kind, wave)

    def _count_held_votes(self) -> None:
        if self._voting:
            votes, self._held_votes = self._held_votes, {}
            for peer in sorted(votes, key=votes.__getitem__, reverse=True):
                self._count_vote(peer, EXPLORE, votes[peer])

    def _count_vote(self, peer: str, kind: int, wave: Wave) -> None:
        if not self._election.receive(peer, kind, wave, self._open_links):
            self.rebuild()

    def _start_wave(self) -> None:
        if self._held_votes:
            self._count_held_votes()  # joining their wave does as well as starting one
            return
        self._election.start(self._open_links, self._randomness.getrandbits(32))

    def _pass_dismissal(self, wave: Wave, sender: str | None) -> None:
        if wave not in self._dismissals:
            self._dismissals.append(wave)
            others = tuple(peer for peer in self._open_links if peer != sender)
            self._send_control(others, [_DISMISS, *wave])
            self._owner.dismissed()

    def _send_control(self, peers: tuple[str, ...], message: list[int]) -> None:
        payload, _ = encode(message)
        for peer in peers:
            self.connections[peer].send(payload)

    async def _run_session(self, parent: str | None, children: tuple[str, ...]) -> None:
        try:
            self.tree = await shape_tree(self._mailbox, self._wave_links, parent, children)
            network = Network(self._identity.name, self._wave_links, self.tree, self._mailbox)
            await self._owner.session(network)
        except Exception as error:
            self.traffic.dropped["failed_session"] += 1
            self._log.error("starting again after an unexpected failure: %r", error)
            self._log.debug("the failure", exc_info=True)
            await asyncio.sleep(self._identity.timing.doubt_s)
            self.rebuild()
