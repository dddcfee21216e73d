"""Asks nodes for their status, for as long as somebody is looking."""

from __future__ import annotations

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from dsrnode.config.node_file import Config
from dsrnode.daemon import client
from dsrnode.dashboard.view import Sighting, spokesman
from dsrnode.errors import InputError
from dsrnode.problems.result import Result
from dsrnode.topology.addresses import Address

# These trade how fresh the page is against the load on the nodes. Nothing else rests on them.
_PAUSE_S = 0.5
_PAUSE_PER_NODE_S = 0.03  # a large network is asked less often
_ATTENTION_S = 5.0  # how long one look at the page keeps the questions going
_QUESTIONS_AT_ONCE = 32  # each needs its own sockets
_STOP_POLL_S = 0.2


class Watcher:
    def __init__(
        self,
        configs: Sequence[Config],
        read_result: Callable[[Config], Result | None],
        address: Address | None = None,
    ) -> None:
        self.configs = configs
        self._read_result = read_result
        self._dialled = {peer.name: peer.address for c in configs for peer in c.neighbours}
        self._address = address
        self._sightings = {config.identity.name: Sighting() for config in configs}
        self._spokesman = configs[0].identity.name
        self._looked_at = time.monotonic()

    def look(self) -> dict[str, Sighting]:
        """The latest that is known. Any thread may ask."""
        self._looked_at = time.monotonic()
        return dict(self._sightings)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        stop = threading.Event()

        def run() -> None:
            with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
                runner.run(self._follow_all(stop))

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    async def _follow_all(self, stop: threading.Event) -> None:
        turns = asyncio.Semaphore(_QUESTIONS_AT_ONCE)
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(self._follow(config, turns)) for config in self.configs]
            while not stop.is_set():
                await asyncio.sleep(_STOP_POLL_S)
                self._spokesman = spokesman(self._sightings)
            for task in tasks:
                task.cancel()

    async def _follow(self, config: Config, turns: asyncio.Semaphore) -> None:
        while True:
            if time.monotonic() < self._looked_at + _ATTENTION_S:
                async with turns:
                    self._sightings[config.identity.name] = await self._sight(config)
            await asyncio.sleep(max(_PAUSE_S, _PAUSE_PER_NODE_S * len(self.configs)))

    async def _sight(self, config: Config) -> Sighting:
        name = config.identity.name
        with_signal = config.partition == "columns" or name == self._spokesman
        address = self._address or self._dialled.get(name)
        try:
            status = await client.status(config, address, with_signal=with_signal)
        except (client.UnreachableError, InputError) as error:
            result = None
            with contextlib.suppress(OSError, ValueError, TypeError):  # being replaced, or damaged
                result = self._read_result(config)
            return Sighting(trouble=str(error), result=result, trace=self._sightings[name].trace)
        return Sighting(status, trace=status.get("trace", []))
