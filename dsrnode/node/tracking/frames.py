"""The rounds of one frame, from the agreement on it to the final check.

Without masks, a node's offer takes its correlations along, and the verdict takes x back. With the
check, that makes two rounds. Under masks nothing is summed until the verdict has come.
"""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from dsrnode.collectives.aggregate import Term
from dsrnode.collectives.network import Kinds
from dsrnode.config.policy import Policy
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Message
from dsrnode.methods.auto.model.refusals import check_options
from dsrnode.methods.auto.tracking.messages import WORDS, FrameCorrelations, NoFrameSolution, Word
from dsrnode.methods.auto.tracking.solver import FrameSolver
from dsrnode.methods.task import Answer, Host, Task
from dsrnode.node.running import checking
from dsrnode.node.running.meter import Sent
from dsrnode.node.tracking.agreement import (
    NO_FRAME,
    Absence,
    FrameAction,
    FrameOffer,
    FrameRows,
    FrameVerdict,
    settle,
)
from dsrnode.node.tracking.attempt import Attempt
from dsrnode.node.tracking.overdue import OverdueSignal
from dsrnode.node.tracking.readings import Frame, Readings
from dsrnode.node.tracking.shares import FrameShare, FrameShares
from dsrnode.problems.arrays import Array


class Turn(NamedTuple):
    """What one round of offers came to."""

    verdict: FrameVerdict
    frame: Frame | None  # if this site takes part in it
    task: Task
    word: Word | None


class _QuietHost:
    """A frame is solved too soon for a checkpoint or a trace of its own."""

    saved = None

    def __init__(self, host: Host) -> None:
        self.compute, self.log = host.compute, host.log

    def report(self, *progress: Any, **measures: float) -> None:
        pass

    def save(self, iteration: int, state: dict[str, Any]) -> None:
        pass


class Frames:
    """Every node makes the same calls. `window` has the earlier frames that may still count."""

    def __init__(
        self, attempt: Attempt, readings: Readings, window: list[Frame], deadline_s: float | None
    ) -> None:
        task = attempt.task
        self.start: Array | None = None  # the last x, which must be the same at every node
        self._attempt, self._job, self._network = attempt, task.job, task.network
        self._readings, self._window, self._deadline_s = readings, window, deadline_s
        self._shares = FrameShares(task.network.name, attempt.loaded, task.share)
        self._signal = OverdueSignal(task.network, readings.wake)
        self._wanted = NO_FRAME
        self._task = replace(
            task,
            job=replace(task.job, track=False, deadline=None, window=None),
            share=replace(task.share, measurements=np.zeros(task.share.matrix.shape[0])),
            host=cast(Host, _QuietHost(task.host)),
            resuming=False,
        )
        check_options(self._task)
        if task.job.warm_start is not None:
            self.start = task.job.warm_start.ravel()
        self._solver = FrameSolver(self._task)

    async def agree(self, sent: Callable[[], Sent] = lambda: Sent(0, 0, 0)) -> Turn:
        """One round, once this node has a frame or is late. `sent` is its traffic, to add up."""
        deadline_s = self._deadline_s
        async with self._signal.turn() if deadline_s else contextlib.nullcontext() as set_due:
            frame, absence = await self._await_frame()
            if set_due and deadline_s and absence is not Absence.LATE:
                began_at = frame.arrived_at if frame else asyncio.get_running_loop().time()
                set_due(began_at + deadline_s)
            turn = await self._offer(frame, absence, sent())
        verdict = turn.verdict
        self._wanted = verdict.frame if verdict.action is FrameAction.ASK else NO_FRAME
        if verdict.action is FrameAction.SKIP:
            self._readings.skip(verdict.frame)
        elif verdict.action is FrameAction.ASK and verdict.frame != NO_FRAME:
            self._readings.finish(verdict.frame - 1)
        return turn

    async def solve(self, turn: Turn) -> Answer:
        """The checked answer, for a turn whose verdict is to solve."""
        answer = await self._solve_directly(turn)
        if answer is None:
            task = replace(turn.task, job=replace(turn.task.job, warm_start=self.start))
            answer = await checking.checked_answer(task, self._attempt.method)
        self.start = answer.x if np.isfinite(answer.x).all() else None
        if turn.frame and self._job.window:
            self._window[:] = self._counted(turn.frame)
        return answer

    async def _solve_directly(self, turn: Turn) -> Answer | None:
        if turn.word is None or not (answer := await self._solver.finish(turn.task, turn.word)):
            return None
        answer, objection = await checking.check_answer(turn.task, answer)
        self._solver.note_check(is_proved=not objection)
        return None if objection else answer

    async def _await_frame(self) -> tuple[Frame | None, Absence | None]:
        readings, wanted = self._readings, self._wanted
        while True:
            frame = readings.oldest if wanted == NO_FRAME else readings.get(wanted)
            if frame and self._shares.fits(frame):
                return frame, None
            if frame:
                readings.skip(frame.number)
            elif wanted != NO_FRAME and readings.has_passed(wanted):
                return None, Absence.NOT_FED
            elif self._signal.is_raised:
                return None, Absence.LATE
            else:
                await readings.changed()

    def _counted(self, frame: Frame) -> list[Frame]:
        oldest = frame.number - (self._job.window or 1) + 1
        earlier = (each for each in self._window if oldest <= each.number < frame.number)
        return [*filter(self._shares.fits, earlier), frame]

    def _objection(self, frame: Frame, own: FrameShare, policy: Policy) -> Absence | None:
        if self._job.masked and frame.rows is not None:
            return Absence.OTHER_ROWS
        if self._job.masked and own.rows_dropped:
            return Absence.INCOMPLETE
        return Absence.TOO_FEW_ROWS if own.share.matrix.shape[0] < policy.min_rows else None

    async def _offer(self, frame: Frame | None, absence: Absence | None, sent: Sent) -> Turn:
        network, readings, policy = self._network, self._readings, self._attempt.policy()
        own = self._shares.of(self._counted(frame) if frame else [])
        if frame and (absence := self._objection(frame, own, policy)):
            own = self._shares.of([])
        offer = FrameOffer(
            lowest=frame.number if frame else NO_FRAME,
            highest=frame.number if frame else -1,
            first=NO_FRAME if readings.first is None else readings.first,
            skip_to=readings.skip_to,
            min_sites=policy.min_sites,
            absent={network.name: absence} if absence else {},
            sent=sent,
        )
        totals = await network.gather_all([offer, *await self._sums(own, policy)])
        kinds: list[Kinds] = (
            [(FrameVerdict,), WORDS] if self._solver.is_in_use else [(FrameVerdict,)]
        )
        replies = await self._reply(totals, own) if network.is_root else [None, None]
        verdict, *word = await network.broadcast_all(replies[: len(kinds)], kinds)
        assert isinstance(verdict, FrameVerdict)
        if verdict.action is FrameAction.SOLVE:
            self._check_verdict(verdict, offer, policy)
        task = replace(self._task, share=own.share, rows=verdict.rows)
        return Turn(
            verdict, None if absence else frame, task, cast(Word, word[0]) if word else None
        )

    async def _sums(self, own: FrameShare, policy: Policy) -> list[Term]:
        """Those that go with an offer, before it is known who takes part."""
        if self._job.masked:
            return []
        block = own.share.matrix
        is_emptied = own.rows_dropped > 0 and not block.shape[0]
        rows = FrameRows(block.shape[0], own.rows_dropped, int(is_emptied), own.key)
        if not self._solver.is_in_use or policy.min_sites > 1:
            return [rows, FrameCorrelations()]
        return [rows, await self._task.host.compute(block.work, self._solver.correlate, own.share)]

    async def _reply(self, totals: list[Any], own: FrameShare) -> list[Message | None]:
        offer, *sums = totals
        rows, correlations = sums or (FrameRows(self._task.rows), FrameCorrelations())
        verdict = settle(offer, rows, self._job, self._network.size, len(self._attempt.missing))
        if verdict.action is not FrameAction.SOLVE or not self._solver.is_in_use:
            return [verdict, NoFrameSolution()]
        task = replace(self._task, share=own.share, rows=verdict.rows)
        return [verdict, await self._solver.begin(task, rows.key, self.start, correlations)]

    def _check_verdict(self, verdict: FrameVerdict, offer: FrameOffer, policy: Policy) -> None:
        """A site's own rules hold whatever the root says."""
        is_other_frame = not offer.absent and verdict.frame != offer.lowest
        is_unprotected = self._job.masked and bool(verdict.left_out or offer.absent)
        if is_other_frame or is_unprotected or verdict.sites < policy.min_sites:
            raise MalformedError("a verdict to solve a frame that this site cannot take part in")
