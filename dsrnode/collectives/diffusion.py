"""Sums over one-way, time-varying links, with no tree: diffusive consensus.

From "Distributed Compressed Sensing in Dynamic Networks" (Patterson, Eldar, Keidar). A leader asks
a question, which spreads along the arcs. A node that hears it works out its own term and joins the
averaging at once, so nobody has to know when the others have heard. Averaging is by push-sum: in
each time step a node splits what it holds evenly between itself and those it can send to.

Beside its term, each node puts a 1 in a slot of its own. The slots are mixed like the terms, so the
leader knows exactly how much weight each node has in its estimate.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Protocol

import numpy as np

from dsrnode.collectives.network import Network
from dsrnode.problems.arrays import Array


class Arcs(Protocol):
    @property
    def send_to(self) -> tuple[str, ...]: ...

    @property
    def receive_from(self) -> tuple[str, ...]: ...


class Diffusion:
    """One node's part. All nodes call `step` until there is a `verdict`, and then `close`.

    In each step one message crosses each arc of that step's phase, which keeps the nodes in time
    without a clock. Of the set-up's tree only two labels are used: the root is the leader, and a
    node's index names its slot.
    """

    def __init__(
        self,
        network: Network,
        schedule: Sequence[Arcs],
        respond: Callable[[Any], Awaitable[Array]],
    ) -> None:
        """`respond` gives this node's term for a question. No schedule: all links, both ways."""
        self.verdict: Any = None  # the leader sets it, and it spreads
        self.asked = 0  # the number of the latest question that this node has heard
        self._network, self._respond = network, respond
        both_ways = [(network.neighbours, network.neighbours)]
        self._phases = [(arcs.send_to, arcs.receive_from) for arcs in schedule] or both_ways
        self._time = 0
        self._question: Any = None
        self._informed: set[str] = set()  # neighbours that have the question
        self._held: Array = np.empty(0)  # the slots, then the terms
        self._silent: set[str] = set()  # neighbours whose last message, the verdict, has come

    async def ask(self, question: Any) -> None:
        """The leader starts a new sum. What remains of the last one is dropped as this spreads."""
        await self._join(self.asked + 1, question)

    def estimate(self) -> tuple[Array, float]:
        """(Σ c_p term_p, max |c_p − 1|), for weights c_p that tend to 1."""
        slots, terms = np.split(self._held, [self._network.size])
        mean = slots.mean()
        return terms / mean, float(np.abs(slots / mean - 1).max())

    async def step(self, rider: Any = None) -> list[Any]:
        """One time step. `rider` goes along with each message; returns the riders that came."""
        send_to, receive_from = await self._next_phase()
        self._held = self._held / (len(send_to) + 1)
        informed = tuple(peer for peer in send_to if peer in self._informed)
        others = tuple(peer for peer in send_to if peer not in self._informed)
        self._informed.update(others)
        for peers, question in ((informed, None), (others, self._question)):
            await self._network.untyped.send_each(peers, [self.asked, question, self._held, rider])

        riders = []
        for peer, (number, question, share, their_rider) in await self._receive(receive_from):
            if number > self.asked:
                await self._join(number, question)
            if number == self.asked:
                self._held += share
                self._informed.add(peer)
            if their_rider is not None:
                riders.append(their_rider)
        return riders

    async def close(self) -> Any:
        """Pass the verdict once along each arc out, and wait for it on each arc in."""
        untold = {peer for send_to, _ in self._phases for peer in send_to}
        senders = {peer for _, receive_from in self._phases for peer in receive_from}
        while untold or senders - self._silent:
            send_to, receive_from = await self._next_phase()
            peers = tuple(peer for peer in send_to if peer in untold)
            untold.difference_update(peers)
            await self._network.untyped.send_each(peers, {"verdict": self.verdict})
            await self._receive(receive_from)
        return self.verdict

    async def _next_phase(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        if self._network.size == 1:
            await asyncio.sleep(0)  # or a lone node would never see a signal or timer
        self._network._rounds += 1
        self._time += 1
        return self._phases[(self._time - 1) % len(self._phases)]

    async def _receive(self, peers: tuple[str, ...]) -> list[tuple[str, list[Any]]]:
        messages = []
        for peer in peers:
            if peer in self._silent:
                continue
            message = await self._network.untyped.receive(peer)
            if isinstance(message, dict):
                self.verdict = message["verdict"]
                self._silent.add(peer)
            else:
                messages.append((peer, message))
        return messages

    async def _join(self, number: int, question: Any) -> None:
        slots = np.zeros(self._network.size)
        slots[self._network.tree.index] = 1
        self.asked, self._question, self._informed = number, question, set()
        self._held = np.concatenate([slots, await self._respond(question)])
