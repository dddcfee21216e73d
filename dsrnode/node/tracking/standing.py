"""A standing job at this node: the frames that it is fed, and those who follow its estimates.

All of this outlives a tree, so a fault or another job only delays the next frame.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

from msgspec.structs import replace

from dsrnode.collectives.aggregate import Latest
from dsrnode.errors import InputError
from dsrnode.link.frames import is_bad_arrival
from dsrnode.node.job_queue import Outcome
from dsrnode.node.running.meter import Meter, Sent
from dsrnode.node.tracking.agreement import FrameAction
from dsrnode.node.tracking.attempt import Attempt, RollCallNeededError
from dsrnode.node.tracking.estimates import Estimate
from dsrnode.node.tracking.readings import Frame, Readings
from dsrnode.problems.arrays import Array
from dsrnode.problems.result import Result, job_record

if TYPE_CHECKING:
    from dsrnode.methods.task import Answer, Task
    from dsrnode.node.tracking.frames import Frames, Turn


class LatestEstimate(Latest, frozen=True):
    """When a standing job gets a new tree: the result of the node's last frame, with its x."""

    holds_no_data = True

    estimate: Estimate | None = None


@dataclass(frozen=True, eq=False)
class Follower:
    job_id: str | None  # None: whichever job stands, now or next
    on_estimate: Callable[[Result], None]
    on_notice: Callable[[str], None]  # why a frame was skipped, or why the job waits
    on_end: Callable[[Outcome], None]


class Standing:
    def __init__(self, meter: Meter, log: logging.LoggerAdapter[logging.Logger]) -> None:
        self.readings = Readings()
        self.job_id = ""  # from its first attempt here to its end
        self.latest: Estimate | None = None
        self.latest_result: Result | None = None
        self.followers: set[Follower] = set()
        self._window: list[Frame] = []
        self._data_version = ""  # that the window goes with
        self._job_record: dict[str, Any] = {}
        self._skip_reason = ""  # the latest since the last estimate
        self._logged_reason = ""
        self._meter, self._log = meter, log
        self._loop = asyncio.get_running_loop()

    def follow(self, follower: Follower) -> None:
        """It gets the latest estimate at once."""
        self.followers.add(follower)
        if self.latest_result and follower.job_id in (None, self.job_id):
            follower.on_estimate(self.latest_result)

    def tell(self, job_id: str, notice: str) -> None:
        for follower in self._followers_of(job_id):
            follower.on_notice(notice)

    def end(self, job_id: str, outcome: Outcome) -> None:
        if job_id == self.job_id:
            if self.latest and self.latest_result and isinstance(outcome, Result):
                outcome.frame, outcome.x = self.latest.frame, self.latest.x
                outcome.nonzeros, outcome.columns = self.latest.nonzeros, self.latest_result.columns
                outcome.intercept = self.latest_result.intercept
                outcome.details = {"solved": self.latest.solved, "skipped": self.latest.skipped}
            self._begin("")
            self.readings.clear()
        for follower in self._followers_of(job_id):
            self.followers.discard(follower)
            follower.on_end(outcome)

    def dismiss_followers(self, reason: str, *, of_named_jobs_only: bool) -> None:
        for follower in [*self.followers]:
            if follower.job_id or not of_named_jobs_only:
                self.followers.discard(follower)
                follower.on_end(Result("stopped", "", "", reason=reason))

    async def run(self, job_id: str, attempt: Attempt, on_solved: Callable[[], None]) -> NoReturn:
        """Until a new tree cancels it."""
        from dsrnode.node.tracking.frames import Frames

        task, network = attempt.task, attempt.task.network
        if job_id != self.job_id:
            self._begin(job_id)
        if attempt.loaded.version != self._data_version:  # earlier readings were of other rows
            self._window, self._data_version = [], attempt.loaded.version
        self._job_record = job_record(task.job)
        frames = Frames(attempt, self.readings, self._window, task.job.deadline)
        await self._catch_up(task, frames)
        rounds_before, sent = network.rounds, Sent(0, 0, 0)
        while True:
            turn = await frames.agree(self._meter.take_sent)
            verdict, sent = (
                turn.verdict,
                Sent._make(map(sum, zip(sent, turn.verdict.sent, strict=True))),
            )
            if verdict.action is not FrameAction.SOLVE:
                self._note_skip(turn)
                continue
            began_at = turn.frame.arrived_at if turn.frame else self._loop.time()
            answer = await self._solve(frames, turn)
            estimate = Estimate.of(answer, verdict, network.size, attempt.missing)
            estimate = replace(estimate, rounds=network.rounds - rounds_before, sent=sent)
            self._publish(task, self._counted(estimate, verdict.first), answer.dual, began_at)
            rounds_before, sent = network.rounds, Sent(0, 0, 0)
            on_solved()

    def _begin(self, job_id: str) -> None:
        self.job_id, self.latest, self.latest_result = job_id, None, None
        self._window, self._skip_reason, self._logged_reason = [], "", ""

    def _followers_of(self, job_id: str) -> list[Follower]:
        is_present = self.job_id in ("", job_id)
        return [f for f in self.followers if f.job_id == job_id or (is_present and not f.job_id)]

    async def _catch_up(self, task: Task, frames: Frames) -> None:
        """A fault may have come between one node's last estimate and another's."""
        own = LatestEstimate(self.latest.frame if self.latest else -1, self.latest)
        latest = (await task.network.reduce(own)).estimate
        if latest is None:
            return
        if latest.frame > own.iteration:
            self._publish(task, latest, None, self._loop.time())
        is_real_enough = task.is_complex or latest.values.dtype.kind != "c"
        if latest.columns == task.columns and is_real_enough and latest.status != "stopped":
            frames.start = latest.x

    async def _solve(self, frames: Frames, turn: Turn) -> Answer:
        number = turn.verdict.frame
        if turn.task.job.masked:
            # After a crash, a second sum of this frame could differ by one site's readings.
            self.readings.finish(number)
        try:
            return await frames.solve(turn)
        except Exception as error:
            if self.latest is None or is_bad_arrival(error):
                raise  # no frame has yet shown that the job's options are sound
            self.readings.skip(number)
            self._log.error("frame %d failed: %s", number, error)
            cause = str(error).rstrip(".") if isinstance(error, InputError) else "it failed here"
            self.tell(self.job_id, f"Frame {number} was skipped: {cause}.")
            raise RollCallNeededError from error

    def _note_skip(self, turn: Turn) -> None:
        verdict = turn.verdict
        if not verdict.reason:
            return
        self._skip_reason = verdict.reason
        notice = f"Frame {verdict.frame} was skipped: {verdict.reason}."
        if verdict.action is FrameAction.ASK:
            notice = f"Skipping to frame {verdict.frame}: {verdict.reason}."
        if verdict.reason != self._logged_reason:  # a log must not grow with every frame
            self._logged_reason = verdict.reason
            self._log.info("%s", notice)
        self.tell(self.job_id, notice)

    def _counted(self, estimate: Estimate, first: int) -> Estimate:
        """By their numbers, since no one node need have seen all the frames that were skipped."""
        before = self.latest
        start = before.frame + 1 if before else min(first, estimate.frame)
        count, notes = estimate.frame - start, estimate.notes
        if count:
            which = f"Frames {start} to {estimate.frame - 1} were"
            cause = f": {self._skip_reason}" if self._skip_reason else ""
            notes += (f"{which if count > 1 else f'Frame {start} was'} skipped{cause}.",)
        solved, skipped = (before.solved, before.skipped) if before else (0, 0)
        return replace(estimate, notes=notes, solved=solved + 1, skipped=skipped + count)

    def _publish(self, task: Task, estimate: Estimate, dual: Array | None, began_at: float) -> None:
        self.readings.finish(estimate.frame)
        self.latest, self._skip_reason = estimate, ""
        solve_s = self._loop.time() - began_at
        result = self.latest_result = estimate.result(task, self._job_record, dual, solve_s)
        task.host.report(estimate.frame, estimate.x, None, **estimate.measures)
        for follower in self._followers_of(self.job_id):
            follower.on_estimate(result)
