"""Several problems in the same rounds.

Each problem's solver is written as if it had the network to itself. It is given a *lane*: a
network whose collectives wait until every other lane has come to one too. All their terms then go
up the tree together, or all their messages down. A batch so takes as many rounds as its slowest
problem. Lanes have collectives only, and no messages between neighbours.
"""

from __future__ import annotations

import asyncio
import itertools
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from dsrnode.collectives.aggregate import Term
from dsrnode.collectives.network import Kinds, Network
from dsrnode.link.messages import Message

T = TypeVar("T")


async def in_lockstep(
    network: Network, runs: Sequence[Callable[[Network], Awaitable[T]]]
) -> list[T]:
    """The result of each run. Every node must give the same runs, in the same order."""
    if len(runs) == 1:
        return [await runs[0](network)]
    changed = asyncio.Event()
    lanes = [_Lane(network, changed) for _ in runs]
    tasks = [asyncio.ensure_future(run(lane)) for run, lane in zip(runs, lanes, strict=True)]
    for task in tasks:
        task.add_done_callback(lambda _: changed.set())
    try:
        while running := _unfinished(lanes, tasks):
            if all(lane.call for lane in running):
                await _take_step(network, running)
            else:
                changed.clear()
                await changed.wait()
        return [task.result() for task in tasks]
    except (Exception, asyncio.CancelledError):
        # No lane outlives the batch. Only the first failure is raised.
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        raise


@dataclass(frozen=True)
class _Call:
    """A collective that a lane waits in."""

    messages: Sequence[Any]
    kinds: Sequence[Kinds] | None  # None for terms on their way up
    reply: asyncio.Future[list[Any]]


class _Lane(Network):
    def __init__(self, network: Network, changed: asyncio.Event) -> None:
        super().__init__(network.name, (), network.tree, network.mailbox)
        self.call: _Call | None = None
        self._network = network
        self._changed = changed

    @property
    def rounds(self) -> int:
        return self._network.rounds

    async def gather_all(self, terms: Sequence[Term], at_index: int = 0) -> list[Term]:
        assert at_index == 0, "lanes share the way to the root only"
        return await self._wait(terms, None)

    async def broadcast_all(
        self, messages: Sequence[Message | None], kinds: Sequence[Kinds]
    ) -> list[Message]:
        return await self._wait(messages, kinds)

    async def _wait(self, messages: Sequence[Any], kinds: Sequence[Kinds] | None) -> list[Any]:
        assert self.call is None, "a lane waits in one collective at a time"
        self.call = _Call(messages, kinds, asyncio.get_running_loop().create_future())
        self._changed.set()
        return await self.call.reply


def _unfinished(lanes: list[_Lane], tasks: Sequence[asyncio.Future[Any]]) -> list[_Lane]:
    for task in tasks:
        if task.done():
            task.result()  # a failure in one lane ends them all
    return [lane for lane, task in zip(lanes, tasks, strict=True) if not task.done()]


async def _take_step(network: Network, lanes: list[_Lane]) -> None:
    """Terms go first, so that the lanes that sent them can share the way down with the rest."""
    waiting = [(lane, lane.call) for lane in lanes if lane.call]
    going_up = [(lane, call) for lane, call in waiting if call.kinds is None]
    served = going_up or waiting
    messages = [message for _, call in served for message in call.messages]
    kinds = [each for _, call in served for each in call.kinds or ()]
    collective = (
        network.gather_all(messages) if going_up else network.broadcast_all(messages, kinds)
    )
    replies = iter(await collective)
    for lane, call in served:
        lane.call = None
        call.reply.set_result(list(itertools.islice(replies, len(call.messages))))
