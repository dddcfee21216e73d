"""Asks a running node something, proving the right to with that node's own key."""

from __future__ import annotations

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator, Callable
from typing import Any

import zmq

from dsrnode.config.node_file import Config
from dsrnode.errors import InputError
from dsrnode.link.codec import encode
from dsrnode.link.frames import PROTOCOL_VERSION, other_version
from dsrnode.overlay.connection import Connection, Traffic
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result, job_record
from dsrnode.topology.addresses import Address
from dsrnode.transport.dialer import Dialer
from dsrnode.transport.keys import read_key_file
from dsrnode.transport.sockets import Context

CONNECT_S = 3.0
_SUBMIT_CONNECT_S = 15.0  # the nodes may have been started a moment ago


class UnreachableError(ConnectionError):
    """The node does not answer, or stopped answering."""


class _Conversation:
    def __init__(self, name: str, dialer: Dialer, config: Config) -> None:
        self._name = name
        self._dialer = dialer
        self._inbox: asyncio.Queue[Any] = asyncio.Queue()
        self.connection = Connection(
            *(name, lambda _, frame: dialer.transmit(frame), self),
            *(config.identity.timing, random.SystemRandom(), Traffic()),
        )

    @property
    def is_open(self) -> bool:
        return self.connection.is_open

    def reconnected(self) -> None:
        self.connection.reconnected()

    def doubt(self) -> None:
        self.connection.doubt()

    def frame_received(self, frame: bytes) -> None:
        if (version := other_version(frame)) is None:
            self.connection.frame_received(frame)
        else:
            self._inbox.put_nowait(
                UnreachableError(
                    f"{self._name} speaks protocol {version}, this client {PROTOCOL_VERSION}. "
                    "Install the same release on both."
                )
            )

    def link_opened(self, peer: str) -> None:
        self._inbox.put_nowait(["opened", None])

    def link_closed(self, peer: str) -> None:
        self._inbox.put_nowait(UnreachableError(f"{self._name} stopped answering."))

    def message_received(self, peer: str, value: Any, size_bytes: int) -> None:
        self._inbox.put_nowait(value)

    def key_refused(self, config: Config) -> None:
        self._inbox.put_nowait(
            InputError(
                f"{config.secret_key_file}: the node at that address does not take this key for "
                f"that of {self._name}. Use the config and the key that it was started with."
            )
        )

    def send(self, kind: str, body: Any) -> None:
        self.connection.send(encode([kind, body])[0])

    async def receive(self) -> tuple[str, Any]:
        item = await self._inbox.get()
        if isinstance(item, Exception):
            raise item
        kind, body = item
        if kind == "refused":
            raise InputError(body)
        return kind, body


@contextlib.asynccontextmanager
async def _converse(
    config: Config, address: Address | None, connect_s: float
) -> AsyncIterator[_Conversation]:
    keys, name = read_key_file(config.secret_key_file), config.identity.name
    context: Context = zmq.Context()
    address = address or config.listen.from_same_machine()
    dialer = Dialer(context, address, keys.public, keys, config.identity.timing)
    talk = _Conversation(name, dialer, config)
    dialing = asyncio.create_task(dialer.run(talk, lambda: talk.key_refused(config), two_way=True))
    try:
        try:
            async with asyncio.timeout(connect_s):
                await talk.receive()
        except TimeoutError:
            cause = dialer.trouble or f"{address} does not answer"
            raise UnreachableError(f"{name} cannot be reached: {cause}. Is it running?") from None
        yield talk
    finally:
        talk.connection.end()
        dialing.cancel()
        await asyncio.wait([dialing])
        context.term()


async def ask(
    config: Config,
    kind: str,
    body: Any,
    address: Address | None = None,
    connect_s: float = CONNECT_S,
) -> Any:
    """One request and its reply: ("status", with the signal?) or ("cancel", a job's id or None)."""
    async with _converse(config, address, connect_s) as talk:
        talk.send(kind, body)
        return (await talk.receive())[1]


async def submit(
    config: Config,
    job: Job,
    address: Address | None = None,
    on_progress: Callable[[int, dict[str, float]], None] = lambda iteration, measures: None,
) -> Result:
    """Cancelling this coroutine cancels the job."""
    try:
        async with _converse(config, address, min(job.timeout_s, _SUBMIT_CONNECT_S)) as talk:
            talk.send("submit", job.to_options())
            _, job_id = await talk.receive()
            try:
                while (reply := await talk.receive())[0] == "progress":
                    on_progress(*reply[1])
            except asyncio.CancelledError:
                talk.send("cancel", job_id)
                raise
            result = Result._from_fields(reply[1])
            result.x = None if result.x is None else result.x.copy()  # it arrives read-only
            return result
    except UnreachableError as error:
        result = Result("unreachable", job.problem, job.method, job=job_record(job))
        result.missing, result.reason = [config.identity.name], str(error)
        return result
