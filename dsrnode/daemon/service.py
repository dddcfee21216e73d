"""Answers the clients of a node, such as submit and status. Each speaks over a link of its own."""

from __future__ import annotations

import asyncio
import contextlib
import dataclasses
import functools
import random
from collections.abc import Callable
from typing import Any

from dsrnode import limits
from dsrnode.config.node_file import Config
from dsrnode.daemon.messages import (
    AnswerTaken,
    CancelRequest,
    FeedRequest,
    FollowRequest,
    FrameResult,
    FrameTaken,
    JobAccepted,
    JobCancelled,
    JobNotice,
    JobProgress,
    JobResult,
    JobWaits,
    OwnersAnswer,
    QueueFull,
    Refusal,
    ResultFields,
    StatusReply,
    StatusRequest,
    SubmitRequest,
)
from dsrnode.errors import InputError
from dsrnode.link.codec import encode
from dsrnode.link.frames import OversizedError
from dsrnode.link.messages import Message, read_message
from dsrnode.methods.registry import find_method
from dsrnode.node.facilities import Progress
from dsrnode.node.job_queue import Outcome
from dsrnode.node.node import Node
from dsrnode.node.status import describe_node
from dsrnode.node.tracking.standing import Follower
from dsrnode.overlay.connection import Connection, Traffic
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result
from dsrnode.results.outputs import DUAL_FILE

_PROGRESS_INTERVAL_S = 0.1  # as often as a progress line is worth drawing
_ARRAY_HEADERS_BYTES = 64  # at most, for x and the dual vectors together
_REQUESTS = SubmitRequest, StatusRequest, CancelRequest, OwnersAnswer, FollowRequest, FeedRequest


class Service:
    def __init__(self, node: Node, config: Config, reply: Callable[[str, bytes], None]) -> None:
        self._node = node
        self._config = config
        self._reply = reply
        self._loop = asyncio.get_running_loop()
        self._traffic = Traffic(dropped=node.overlay.traffic.dropped)
        self._clients: dict[str, Connection] = {}
        self._jobs: dict[str, str] = {}  # client -> its job's id
        self._followers: dict[str, Follower] = {}  # by client
        self._progress_at = 0.0

    def frame_received(self, client: str, frame: bytes) -> None:
        if client not in self._clients:
            if len(self._clients) >= limits.CLIENTS:
                self._traffic.dropped["too_many_clients"] += 1
                return
            timing = self._node.identity.timing
            self._clients[client] = Connection(
                client,
                transmit=self._reply,
                listener=self,
                timing=timing,
                randomness=random.SystemRandom(),
                traffic=self._traffic,
                log=self._node.log,
            )
            self._loop.call_later(timing.silence_s, self._forget_unless_open, client)
        self._clients[client].frame_received(frame)

    def show_progress(self, progress: Progress) -> None:
        if self._jobs and self._loop.time() >= self._progress_at:
            self._progress_at = self._loop.time() + _PROGRESS_INTERVAL_S
            for client, job_id in self._jobs.items():
                if job_id == self._node.jobs.verdict.job_id:
                    self._send(client, JobProgress(progress.iteration, progress.measures))

    def show_waiting(self, job_id: str, reason: str) -> None:
        for client, own_id in self._jobs.items():
            if own_id == job_id:
                self._send(client, JobWaits(reason))

    async def drain(self) -> None:
        for connection in list(self._clients.values()):
            await connection.drain(0)

    def close(self) -> None:
        for client in list(self._clients):
            self.link_closed(client)

    def link_opened(self, peer: str) -> None:
        pass

    def link_closed(self, peer: str) -> None:
        """The client's job goes on; its result stays in the node's state directory."""
        self._jobs.pop(peer, None)
        self._stop_following(peer)
        if connection := self._clients.pop(peer, None):
            connection.end()

    def message_received(self, peer: str, value: Any, size_bytes: int) -> None:
        """The connection counts and logs a malformed request, and ends that client's link."""
        request = read_message(value, *_REQUESTS)
        try:
            match request:
                case SubmitRequest(options):
                    self._submit(peer, options)
                case StatusRequest(with_signal):
                    status = describe_node(self._node, with_signal=with_signal)
                    self._send(peer, StatusReply(status))
                case CancelRequest(job_id):
                    self._send(peer, JobCancelled(self._node.cancel(job_id)))
                case OwnersAnswer(job_id, is_approved):
                    self._node.answer(job_id, is_approved=is_approved)
                    self._send(peer, AnswerTaken())
                case FollowRequest(job_id):
                    self._follow(peer, job_id)
                case FeedRequest() as feed:
                    self._send(peer, self._feed(feed))
        except InputError as error:
            self._send(peer, Refusal(str(error)))

    def _require_serving(self) -> None:
        if self._config.job:
            raise InputError(
                f"{self._node.identity.name} runs the [job] of its config and then exits. "
                "Remove that table to make it serve."
            )

    def _submit(self, client: str, options: dict[str, Any]) -> None:
        self._require_serving()
        job = Job.from_options(options)
        find_method(job, self._config.partition)
        if job.track:
            job_id = self._node.submit(job, deliver=lambda outcome: None)
            self._send(client, JobAccepted(job_id))
            self._follow(client, job_id)
            return
        self._jobs[client] = self._node.submit(job, functools.partial(self._deliver, client))
        self._send(client, JobAccepted(self._jobs[client]))

    def _feed(self, request: FeedRequest) -> FrameTaken | QueueFull:
        self._require_serving()
        node = self._node
        if node.data.share is None or (node.standing.readings.is_full and not request.may_skip):
            return QueueFull()
        readings = request.readings
        if request.may_be_padded and readings.shape == (node.data.share.matrix.shape[0] + 1,):
            readings = readings[:-1]
        return FrameTaken(node.feed(request.frame, readings))

    def _follow(self, client: str, job_id: str | None) -> None:
        def show(result: Result) -> None:
            fields = ResultFields(dataclasses.replace(result, dual=None))
            self._send_if_room(client, FrameResult(self._node.standing.job_id, fields))

        self._require_serving()
        self._stop_following(client)
        self._followers[client] = Follower(
            job_id,
            on_estimate=show,
            on_notice=lambda text: self._send_if_room(client, JobNotice(text)),
            on_end=functools.partial(self._deliver, client),
        )
        self._node.follow(self._followers[client])

    def _stop_following(self, client: str) -> None:
        if follower := self._followers.pop(client, None):
            self._node.standing.followers.discard(follower)

    def _send_if_room(self, client: str, reply: Message) -> None:
        """A follower that cannot keep up misses frames, and never holds up the job."""
        if client in self._clients and not self._clients[client].is_congested:
            with contextlib.suppress(OversizedError):
                self._send(client, reply)

    def _deliver(self, client: str, outcome: Outcome) -> None:
        self._jobs.pop(client, None)
        if isinstance(outcome, InputError):
            self._send(client, Refusal(str(outcome)))
            return
        try:
            self._send(client, JobResult(ResultFields(self._fitted(outcome))))
        except OversizedError as error:
            where = self._config.state_dir
            self._send(client, Refusal(f"The result cannot be sent: {error}. It is in {where}."))

    def _fitted(self, result: Result) -> Result:
        """Without the dual vectors if they do not fit: a path has one for each step."""
        if result.dual is None:
            return result
        rest, _ = encode(JobResult(ResultFields(dataclasses.replace(result, x=None, dual=None))))
        arrays_bytes = sum(array.nbytes for array in (result.x, result.dual) if array is not None)
        if len(rest) + arrays_bytes + _ARRAY_HEADERS_BYTES <= limits.MESSAGE_BYTES:
            return result
        note = (
            f"The dual vectors ({result.dual.nbytes:,} bytes) do not fit a message. They are in "
            f"{self._config.state_dir / DUAL_FILE} at {self._node.identity.name}, "
            "until its next job."
        )
        return dataclasses.replace(result, dual=None, notes=[*result.notes, note])

    def _send(self, client: str, reply: Message) -> None:
        if connection := self._clients.get(client):
            connection.send(encode(reply)[0])

    def _forget_unless_open(self, client: str) -> None:
        if client in self._clients and not self._clients[client].is_open:
            self.link_closed(client)
