"""Asks a running node something, proving the right to with that node's own key."""

from __future__ import annotations

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

import zmq

from dsrnode.config.node_file import Config
from dsrnode.daemon import local_address
from dsrnode.daemon.messages import (
    AnswerTaken,
    CancelRequest,
    JobAccepted,
    JobCancelled,
    JobProgress,
    JobResult,
    JobWaits,
    OwnersAnswer,
    Refusal,
    StatusReply,
    StatusRequest,
    SubmitRequest,
)
from dsrnode.errors import InputError
from dsrnode.link.codec import MalformedError, encode
from dsrnode.link.frames import PROTOCOL_VERSION, other_version
from dsrnode.link.messages import Message, read_message
from dsrnode.overlay.connection import Connection, Traffic
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result, job_record
from dsrnode.topology.addresses import Address
from dsrnode.transport.dialer import Dialer
from dsrnode.transport.keys import read_key_file
from dsrnode.transport.sockets import Context

M = TypeVar("M", bound=Message)

# How long a node has to answer before it is called unreachable. Someone is waiting for a status,
# while a job is often submitted a moment after the nodes were started.
CONNECT_S = 3.0
SUBMIT_CONNECT_S = 15.0
_ADDRESS_POLL_S = 0.05
_SAME_RELEASE = "Install the same release on both."


class UnreachableError(ConnectionError):
    """The node does not answer, stopped answering, or cannot be understood."""


class LostLinkError(UnreachableError):
    """It did answer, and may again."""


async def status(
    config: Config,
    address: Address | None = None,
    *,
    with_signal: bool = False,
    connect_s: float = CONNECT_S,
) -> dict[str, Any]:
    """The fields of `node.status.NodeStatus`."""
    async with connected(config, address, connect_s) as link:
        link.send(StatusRequest(with_signal))
        return dict((await link.receive(StatusReply)).status)


async def cancel(config: Config, job_id: str | None = None, address: Address | None = None) -> str:
    """Stop this job, or else the running one. Returns its id."""
    async with connected(config, address, CONNECT_S) as link:
        link.send(CancelRequest(job_id))
        return (await link.receive(JobCancelled)).job_id


async def answer(
    config: Config, job_id: str, address: Address | None, *, is_approved: bool
) -> None:
    """For the job that waits for this site's approval."""
    async with connected(config, address, CONNECT_S) as link:
        link.send(OwnersAnswer(job_id, is_approved))
        await link.receive(AnswerTaken)


async def submit(
    config: Config,
    job: Job,
    address: Address | None = None,
    on_progress: Callable[[int, dict[str, float]], None] = lambda iteration, measures: None,
    on_waiting: Callable[[str], None] = lambda reason: None,
) -> Result:
    """Cancelling this coroutine cancels the job."""
    try:
        async with connected(config, address, min(job.timeout_s, SUBMIT_CONNECT_S)) as link:
            link.send(SubmitRequest(job.to_options()))
            accepted = await link.receive(JobAccepted)
            try:
                return await _follow_job(link, on_progress, on_waiting)
            except asyncio.CancelledError:
                link.send(CancelRequest(accepted.job_id))
                raise
    except UnreachableError as error:
        result = Result("unreachable", job.problem, job.method, job=job_record(job))
        result.missing, result.reason = [config.identity.name], str(error)
        return result


async def _follow_job(
    link: LinkToNode,
    on_progress: Callable[[int, dict[str, float]], None],
    on_waiting: Callable[[str], None],
) -> Result:
    reason = ""
    while not isinstance(reply := await link.receive(JobProgress, JobWaits, JobResult), JobResult):
        if isinstance(reply, JobProgress):
            on_progress(reply.iteration, reply.measures)
        elif isinstance(reply, JobWaits) and reply.reason != reason:
            on_waiting(reason := reply.reason)
    result = reply.fields.result
    result.x = None if result.x is None else result.x.copy()  # it arrives read-only
    return result


_OPENED = object()


class LinkToNode:
    """Turns what the dialer and the connection report into replies and errors, in order."""

    def __init__(self, config: Config, dialer: Dialer) -> None:
        self._config = config
        self._name = config.identity.name
        self._events: asyncio.Queue[Any] = asyncio.Queue()  # `_OPENED`, decoded values and errors
        self._connection = Connection(
            self._name,
            transmit=lambda _, frame: dialer.transmit(frame),
            listener=self,
            timing=config.identity.timing,
            randomness=random.SystemRandom(),
            traffic=Traffic(),
        )

    async def opened(self) -> None:
        first = await self._next_event()
        assert first is _OPENED, "a link delivers nothing before it opens"

    def send(self, request: Message) -> None:
        self._connection.send(encode(request)[0])

    async def receive(self, *kinds: type[M]) -> M:
        """The next reply, which must be one of these. A refusal is an `InputError`."""
        try:
            reply = read_message(await self._next_event(), *kinds, Refusal)
        except MalformedError as error:
            raise UnreachableError(
                f"{self._name} sent a reply that this client cannot read: {error}. {_SAME_RELEASE}"
            ) from None
        if isinstance(reply, Refusal):
            raise InputError(reply.reason)
        assert isinstance(reply, kinds)
        return reply

    def close(self) -> None:
        self._connection.end()

    async def _next_event(self) -> Any:
        event = await self._events.get()
        if isinstance(event, Exception):
            raise event
        return event

    # What the dialer asks and reports

    @property
    def is_open(self) -> bool:
        return self._connection.is_open

    def reconnected(self) -> None:
        self._connection.reconnected()

    def doubt(self) -> None:
        self._connection.doubt()

    def frame_received(self, frame: bytes) -> None:
        if (version := other_version(frame)) is None:
            self._connection.frame_received(frame)
        else:
            versions = f"{self._name} speaks protocol {version}, this client {PROTOCOL_VERSION}."
            self._events.put_nowait(UnreachableError(f"{versions} {_SAME_RELEASE}"))

    def key_refused(self) -> None:
        self._events.put_nowait(
            InputError(
                f"{self._config.secret_key_file}: the node at that address does not take this key "
                f"for that of {self._name}. Use the config and the key that it was started with."
            )
        )

    # What the connection reports

    def link_opened(self, peer: str) -> None:
        self._events.put_nowait(_OPENED)

    def link_closed(self, peer: str) -> None:
        self._events.put_nowait(LostLinkError(f"{self._name} stopped answering."))

    def message_received(self, peer: str, value: Any, size_bytes: int) -> None:
        self._events.put_nowait(value)


@contextlib.asynccontextmanager
async def connected(
    config: Config, address: Address | None, connect_s: float
) -> AsyncIterator[LinkToNode]:
    keys, name = read_key_file(config.secret_key_file), config.identity.name
    deadline = asyncio.get_running_loop().time() + connect_s
    is_moving = address is None  # a node that only dials out takes a new port with each start
    while (address := address or local_address.find(config)) is None:
        if asyncio.get_running_loop().time() > deadline:
            raise UnreachableError(f"{name} is not running. Start it with `dsrnode start`.")
        await asyncio.sleep(_ADDRESS_POLL_S)
    context: Context = zmq.Context()
    timing = config.identity.timing
    dialer = Dialer(context, address, keys.public, keys, timing, if_refused="it is another node")
    link = LinkToNode(config, dialer)
    tasks = [asyncio.create_task(dialer.run(link, link.key_refused))]
    if is_moving:
        tasks.append(asyncio.create_task(_follow_address(config, dialer)))
    try:
        try:
            async with asyncio.timeout_at(deadline):
                await link.opened()
        except TimeoutError:
            cause = dialer.trouble or f"{dialer.address} does not answer"
            raise UnreachableError(f"{name} cannot be reached: {cause}. Is it running?") from None
        yield link
    finally:
        link.close()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        context.term()


async def _follow_address(config: Config, dialer: Dialer) -> None:
    """A node that was killed has left its old address behind, until it has started again."""
    while not dialer.is_connected:
        await asyncio.sleep(_ADDRESS_POLL_S)
        dialer.address = local_address.find(config) or dialer.address
