"""The collectives of a masked job. Methods use them as they use any network's.

A term goes up masked, unless its class declares that it holds no data. One that can be neither is
never sent, and nor is any message between neighbours.
"""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Self

from dsrnode import limits
from dsrnode.collectives.aggregate import MaskedTerm, Term
from dsrnode.collectives.masked import ring
from dsrnode.collectives.masked.digits import Layout
from dsrnode.collectives.masked.fields import Field, Total, fields_of, with_totals
from dsrnode.collectives.masked.streams import Pair, mask
from dsrnode.collectives.masked.windows import Forecasts, Reading, Scales, Span, labels_of
from dsrnode.collectives.network import Compute, Kinds, Network
from dsrnode.link.codec import MalformedError, decode, encode
from dsrnode.link.messages import Message, read_message
from dsrnode.link.shapes import expect_array

_MOST_TRIES = 12  # at one sum. Four widenings on each side reach every place
_WORK_PER_WORD = 200  # in multiplications, to tell whether masking should leave the event loop
_BUNDLE_BYTES = limits.MESSAGE_BYTES // 2  # of the terms that share a message


class MaskedSum(MaskedTerm, frozen=True):
    """In a masked job: one of the terms that may be masked, with its name. It looks like random
    bytes until the terms of all nodes have been added.
    """

    def merged(self, other: Self) -> Self:
        total = self.words.copy()
        ring.add_to(
            total, expect_array(other.words, total.shape, "u").astype(ring.WORD, copy=False)
        )
        return type(self)(self.quantity, total)


class NextWindows(Message, frozen=True):
    """After each masked sum: about how large its total was, and whether to send it again."""

    spans: list[Span]
    must_retake: bool = False


class MaskedNetwork(Network):
    """A mask is bound to all that has come down the tree, so a root that tells two nodes different
    things gets only noise. `pairs` must be fresh.
    """

    def __init__(self, network: Network, pairs: Sequence[Pair], compute: Compute) -> None:
        super().__init__(network.name, network.neighbours, network.tree, network.mailbox)
        self._network, self._pairs, self._compute = network, pairs, compute
        self._forecasts = Forecasts(network.size)
        self._is_complex = False
        self._transcript = hashlib.sha256()
        self._masks_used = 0

    def learn_of_data(self, scales: Scales, *, is_complex: bool) -> None:
        """What the first sum of a job has shown."""
        self._forecasts.scales, self._is_complex = scales, is_complex

    @property
    def rounds(self) -> int:
        return self._network.rounds

    async def count_round(self) -> None:
        await self._network.count_round()

    async def send(self, peers: str | tuple[str, ...], message: Message) -> None:
        raise TypeError(f"{type(message).__name__} is for a neighbour, so it cannot be masked")

    async def broadcast_all(
        self, messages: Sequence[Message | None], kinds: Sequence[Kinds]
    ) -> list[Message]:
        arrived = await super().broadcast_all(messages, kinds)
        for message, expected in zip(arrived, kinds, strict=True):
            if self.is_root:  # the others hold it as it arrives, which may be encoded differently
                message = read_message(decode(encode(message)[0]), *expected)
            self._transcript.update(encode(message)[0])
        return arrived

    async def gather_all(self, terms: Sequence[Term], at_index: int = 0) -> list[Term]:
        """A node other than the root gets its own terms back, for those that were masked."""
        assert at_index == 0, "only the root reads a masked sum"
        as_they_are = iter(await super().gather_all([each for each in terms if each.holds_no_data]))
        private = [each for each in terms if not each.holds_no_data]
        summed = iter(await self._sum(private) if private else ())
        return [next(as_they_are if term.holds_no_data else summed) for term in terms]

    async def _sum(self, terms: list[Term]) -> list[Term]:
        by_term = [fields_of(term, self._is_complex) for term in terms]
        fields = [field for some in by_term for field in some]
        labels = labels_of(fields)
        for tries in range(1, _MOST_TRIES + 1):
            layouts = [Layout(some, [*map(self._forecasts.window, some)]) for some in by_term]
            readings = await self._send_up(terms, layouts)
            news, totals = None, terms
            if self.is_root:
                news = NextWindows(*self._forecasts.revise(fields, readings, tries))
                totals = terms if news.must_retake else self._totals(terms, by_term, readings)
            # No node has anything to do before the root's next word, so this takes no round.
            (word,) = await self._pass_down([news], [(NextWindows,)])
            assert isinstance(word, NextWindows)
            if len(word.spans) != len(labels):
                raise MalformedError("windows for other fields than were sent")
            self._forecasts.adopt(labels, word.spans)
            if not word.must_retake:
                return totals
            await self.count_round()
        raise MalformedError("a sum that no window holds")

    async def _send_up(self, terms: list[Term], layouts: list[Layout]) -> list[Reading]:
        """At the root, what it finds of each field."""
        readings: list[Reading] = []
        for run in _runs(layouts):
            work = _WORK_PER_WORD * sum(layout.words for layout in layouts[run])
            own = await self._compute(work, self._masked, terms[run], layouts[run])
            sums = await super().gather_all(own)
            for layout, each in zip(layouts[run], sums, strict=True) if self.is_root else ():
                assert isinstance(each, MaskedSum)
                readings += layout.read(each.words, self.size)
        return readings

    def _masked(self, terms: list[Term], layouts: list[Layout]) -> list[Term]:
        sums: list[Term] = []
        for term, layout in zip(terms, layouts, strict=True):
            self._masks_used += 1
            purpose = self._masks_used.to_bytes(8) + self._transcript.digest() + layout.describe()
            words = mask(self._pairs, purpose, layout.words)
            layout.add_term_to(words, is_root=self.is_root)
            sums.append(MaskedSum(type(term).__name__, words))
        return sums

    def _totals(
        self, terms: list[Term], by_term: list[list[Field]], readings: list[Reading]
    ) -> list[Term]:
        def total(field: Field, reading: Reading) -> Total:
            assert reading.values is not None
            is_cut = reading.is_cut.any()
            return Total(reading.values, 2.0 ** self._forecasts.window(field).unit if is_cut else 0)

        remaining = iter(readings)
        return [
            with_totals(term, [*map(total, fields, remaining)], self._is_complex, self.size)
            for term, fields in zip(terms, by_term, strict=True)
        ]


def _runs(layouts: list[Layout]) -> Iterator[slice]:
    """Of terms that are few enough to share their messages."""
    largest_bytes = max(max(layout.words for layout in layouts), 1) * ring.WORD.itemsize
    starts = range(0, len(layouts), max(_BUNDLE_BYTES // largest_bytes, 1))
    return itertools.starmap(slice, itertools.pairwise([*starts, len(layouts)]))
