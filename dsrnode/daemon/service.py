"""Answers the clients of a node, such as submit and status. Each speaks over a link of its own."""

from __future__ import annotations

import asyncio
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
    JobAccepted,
    JobCancelled,
    JobProgress,
    JobResult,
    JobWaits,
    OwnersAnswer,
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
from dsrnode.overlay.connection import Connection, Traffic
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result
from dsrnode.results.outputs import DUAL_FILE

_PROGRESS_INTERVAL_S = 0.1  # as often as a progress line is worth drawing
_ARRAY_HEADERS_BYTES = 64  # at most, for x and the dual vectors together


class Service:
    def __init__(self, node: Node, config: Config, reply: Callable[[str, bytes], None]) -> None:
        self._node = node
        self._config = config
        self._reply = reply
        self._loop = asyncio.get_running_loop()
        self._traffic = Traffic(dropped=node.overlay.traffic.dropped)
        self._clients: dict[str, Connection] = {}
        self._jobs: dict[str, str] = {}  # client -> its job's id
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
        if connection := self._clients.pop(peer, None):
            connection.end()

    def message_received(self, peer: str, value: Any, size_bytes: int) -> None:
        """The connection counts and logs a malformed request, and ends that client's link."""
        request = read_message(value, SubmitRequest, StatusRequest, CancelRequest, OwnersAnswer)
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
        except InputError as error:
            self._send(peer, Refusal(str(error)))

    def _submit(self, client: str, options: dict[str, Any]) -> None:
        if self._config.job:
            raise InputError(
                f"{self._node.identity.name} runs the [job] of its config and then exits. "
                "Remove that table to make it serve."
            )
        job = Job.from_options(options)
        find_method(job, self._config.partition)
        self._jobs[client] = self._node.submit(job, functools.partial(self._deliver, client))
        self._send(client, JobAccepted(self._jobs[client]))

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
