"""The clients of a standing job. They run for long, so each outlasts a restart of its node."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from dsrnode.config.node_file import Config
from dsrnode.daemon.client import SUBMIT_CONNECT_S, LinkToNode, LostLinkError, connected
from dsrnode.daemon.messages import (
    CancelRequest,
    FeedRequest,
    FollowRequest,
    FrameResult,
    FrameTaken,
    JobAccepted,
    JobNotice,
    JobResult,
    QueueFull,
    SubmitRequest,
)
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import DEFAULT_WAIT_S, Job
from dsrnode.problems.result import Result
from dsrnode.topology.addresses import Address

_RETRY_S = 0.05  # between offers of a frame to a full queue, which takes longer than that to empty


class _Link:
    """To one node. It is made on first use, and made again after it is lost."""

    def __init__(self, config: Config, address: Address | None, notify: Callable[[str], None]):
        self.open: LinkToNode | None = None
        self._config, self._address, self._notify = config, address, notify
        self._stack = contextlib.AsyncExitStack()
        self._patience_s = SUBMIT_CONNECT_S

    @contextlib.asynccontextmanager
    async def attempt(self) -> AsyncIterator[LinkToNode]:
        """A link that is lost ends the block quietly. One that cannot be made raises."""
        if self.open is None:
            link = connected(self._config, self._address, self._patience_s)
            self.open, self._patience_s = (
                await self._stack.enter_async_context(link),
                DEFAULT_WAIT_S,
            )
        try:
            yield self.open
        except LostLinkError as error:
            self._notify(f"{error} Waiting up to {DEFAULT_WAIT_S:g} s for it to come back.")
            await self.aclose()

    async def aclose(self) -> None:
        self.open = None
        await self._stack.aclose()


class Feeder:
    """Gives a node its frames. Close it with `aclose`."""

    def __init__(self, config: Config, address: Address | None, notify: Callable[[str], None]):
        self._link = _Link(config, address, notify)
        self.aclose = self._link.aclose

    async def connect(self) -> None:
        async with self._link.attempt():
            pass

    async def feed(
        self, frame: int, readings: Array, *, may_skip: bool = True, may_be_padded: bool = False
    ) -> bool:
        """False if the job has gone past that frame. A bad one raises `InputError`."""
        while True:
            async with self._link.attempt() as link:
                link.send(FeedRequest(frame, readings, may_skip, may_be_padded))
                reply = await link.receive(FrameTaken, QueueFull)
                if isinstance(reply, FrameTaken):
                    return reply.is_in_time
            await asyncio.sleep(_RETRY_S)


async def follow(
    config: Config,
    address: Address | None,
    on_estimate: Callable[[Result], None],
    notify: Callable[[str], None],
    job: Job | None = None,
) -> Result:
    """Until the standing job ends. Given a `job`, it submits that, and cancels it on any error."""
    job_id, frame = None, -1
    async with contextlib.aclosing(_Link(config, address, notify)) as node:
        try:
            while True:
                async with node.attempt() as link:
                    if job and job_id is None:
                        link.send(SubmitRequest(job.to_options()))
                        job_id = (await link.receive(JobAccepted)).job_id
                    else:
                        link.send(FollowRequest(job_id))
                    async for reply in _replies(link, notify):
                        if isinstance(reply, JobResult):
                            return reply.fields.result
                        job_id, result = reply.job_id, reply.fields.result
                        if result.frame is not None and result.frame > frame:
                            frame = result.frame
                            on_estimate(result)
        except BaseException:
            if job and job_id and node.open:
                node.open.send(CancelRequest(job_id))
            raise


async def _replies(
    link: LinkToNode, notify: Callable[[str], None]
) -> AsyncIterator[FrameResult | JobResult]:
    notice = ""
    while True:
        reply = await link.receive(FrameResult, JobNotice, JobResult)
        if isinstance(reply, FrameResult | JobResult):
            notice = ""
            yield reply
        elif isinstance(reply, JobNotice) and reply.text != notice:
            notify(notice := reply.text)
