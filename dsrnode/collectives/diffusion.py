"""Sums over one-way, time-varying links, with no tree: diffusive consensus.

From "Distributed Compressed Sensing in Dynamic Networks". A leader asks a question, which spreads
along the arcs. A node that hears it works out its own term and joins the averaging at once, so
nobody has to know when the others have heard. Averaging is by push-sum. At node p:

    on hearing a new question:  h_p ← (e_p, term_p)
    in each time step:          h_p ← h_p / (1 + the number of arcs out);  send h_p along each
                                h_p ← h_p + what arrives for the same question

e_p is a vector of slots, with a 1 in the node's own. The slots are mixed like the terms, so the
leader knows exactly how much weight each node has in its estimate.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from dsrnode.collectives.network import Network
from dsrnode.link.messages import Message, read_message
from dsrnode.link.shapes import expect_reals
from dsrnode.problems.arrays import Array

Question = TypeVar("Question", bound=Message)
Verdict = TypeVar("Verdict", bound=Message)
Attachment = TypeVar("Attachment", bound=Message)


class PushSumShare(Message, frozen=True):
    """In each time step of `cbdiht` and `subgradient`: a weighted sum of the nodes' answers to the
    leader's latest question, with each node's weight in it. A node's first share can be its own
    answer alone. The question and one more message may come inside.
    """

    number: int  # of the question
    question: Any  # a message, for a receiver that may not have it yet
    held: Array  # the slots, then the terms
    attachment: Any  # a message of the method's own, or None


class Arcs(Protocol):
    @property
    def send_to(self) -> tuple[str, ...]: ...

    @property
    def receive_from(self) -> tuple[str, ...]: ...


class Diffusion(Generic[Question, Verdict]):
    """One node's part. All nodes call `step` until there is a `verdict`, and then `close`.

    In each step one message crosses each arc of that step's phase, which keeps the nodes in time
    without a clock. Of the set-up's tree only two labels are used: the root is the leader, and a
    node's index names its slot.
    """

    def __init__(
        self,
        network: Network,
        schedule: Sequence[Arcs],
        respond: Callable[[Question], Awaitable[Array]],
        *,
        question_kind: type[Question],
        verdict_kind: type[Verdict],
    ) -> None:
        """`respond` gives this node's term for a question. No schedule: all links, both ways."""
        self.verdict: Verdict | None = None  # the leader sets it, and it spreads
        self.asked = 0  # the number of the latest question that this node has heard
        self._network, self._respond = network, respond
        self._question_kind, self._verdict_kind = question_kind, verdict_kind
        both_ways = [(network.neighbours, network.neighbours)]
        self._phases = [(arcs.send_to, arcs.receive_from) for arcs in schedule] or both_ways
        self._time = 0
        self._question: Question | None = None
        self._informed: set[str] = set()  # neighbours that have the question
        self._held: Array = np.empty(0)  # h_p
        self._silent: set[str] = set()  # neighbours whose last message, the verdict, has come

    async def ask(self, question: Question) -> None:
        """The leader starts a new sum. What remains of the last one is dropped as this spreads."""
        assert self._network.is_root, "only the leader asks"
        await self._join(self.asked + 1, question)

    def estimate(self) -> tuple[Array, float]:
        """Σ c_p term_p, and the imbalance max |c_p − 1|, for weights c_p that tend to 1."""
        assert self.asked, "nothing has been asked"
        slots, terms = np.split(self._held, [self._network.size])
        mean = slots.mean()
        return terms / mean, float(np.abs(slots / mean - 1).max())

    async def step(
        self, attachment: Attachment | None = None, *kinds: type[Attachment]
    ) -> list[Attachment]:
        """One time step. `attachment` goes with each share; returns the attachments that came."""
        send_to, receive_from = await self._next_phase()
        self._held = self._held / (len(send_to) + 1)
        informed = tuple(peer for peer in send_to if peer in self._informed)
        others = tuple(peer for peer in send_to if peer not in self._informed)
        self._informed.update(others)
        for peers, question in ((informed, None), (others, self._question)):
            own = PushSumShare(self.asked, question, self._held, attachment)
            await self._network.send(peers, own)

        attachments = []
        for peer, share in (await self._receive(receive_from)).items():
            if share.number > self.asked:
                await self._join(share.number, read_message(share.question, self._question_kind))
            if share.number == self.asked:
                self._held += expect_reals(share.held, len(self._held))
                self._informed.add(peer)
            if share.attachment is not None:
                attachments.append(read_message(share.attachment, *kinds))
        return attachments

    async def close(self) -> Verdict:
        """Pass the verdict once along each arc out, and wait for it on each arc in."""
        assert self.verdict is not None, "a node closes only once it has the verdict"
        untold = {peer for send_to, _ in self._phases for peer in send_to}
        senders = {peer for _, receive_from in self._phases for peer in receive_from}
        while untold or senders - self._silent:
            send_to, receive_from = await self._next_phase()
            peers = tuple(peer for peer in send_to if peer in untold)
            untold.difference_update(peers)
            await self._network.send(peers, self.verdict)
            await self._receive(receive_from)
        return self.verdict

    async def _next_phase(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        await self._network.count_round()
        self._time += 1
        return self._phases[(self._time - 1) % len(self._phases)]

    async def _receive(self, peers: tuple[str, ...]) -> dict[str, PushSumShare]:
        shares = {}
        for peer in peers:
            if peer in self._silent:
                continue
            message = await self._network.receive(peer, PushSumShare, self._verdict_kind)
            if isinstance(message, PushSumShare):
                shares[peer] = message
            else:
                assert isinstance(message, self._verdict_kind)
                self.verdict = message
                self._silent.add(peer)
        return shares

    async def _join(self, number: int, question: Question) -> None:
        slots = np.zeros(self._network.size)
        slots[self._network.tree.index] = 1
        self.asked, self._question, self._informed = number, question, set()
        self._held = np.concatenate([slots, await self._respond(question)])
