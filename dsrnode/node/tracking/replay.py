"""A job whose frames are the columns of b. They are revealed one at a time, as a feed would."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from dsrnode import limits
from dsrnode.collectives.aggregate import Min, Term
from dsrnode.errors import InputError, listing
from dsrnode.link.messages import Record, read_value
from dsrnode.methods.task import Answer, Task
from dsrnode.node.tracking.agreement import FrameAction
from dsrnode.node.tracking.attempt import Attempt
from dsrnode.node.tracking.estimates import Estimate
from dsrnode.node.tracking.frames import Frames
from dsrnode.node.tracking.readings import Frame, Readings
from dsrnode.problems.arrays import Array

_STATE_FORMAT = 1
_WORST_FIRST = ("stopped", "infeasible", "stationary", "optimal")
_NOTES_KEPT = 4


class Replayed(Record, frozen=True):
    estimate: Estimate | None  # None for a frame that was skipped
    skip_reason: str = ""
    took_part: bool = False
    dual: Array | None = None  # for this node's rows, and 0 where a reading is missing


class ReplayedCount(Term, frozen=True):
    """When a job on b's columns as frames resumes: how many the node's checkpoint has done."""

    holds_no_data = True

    count: Min[int]


async def replay(attempt: Attempt) -> Answer:
    task, network, readings = attempt.task, attempt.task.network, Readings()
    b = task.share.measurements
    sides = b if b.ndim > 1 else b[:, None]
    if sides.shape[1] > limits.REPLAYED_FRAMES:
        raise InputError(
            f"--track: b has {sides.shape[1]:,} columns, and one result holds at most "
            f"{limits.REPLAYED_FRAMES:,} frames. Use `dsrnode submit --track` and `dsrnode feed`."
        )
    done = await _agree_on_done(task) if task.resuming else []
    window = [Frame(number, sides[:, number]) for number, each in enumerate(done) if each.took_part]
    frames = Frames(attempt, readings, window, deadline_s=None)
    if solved := [each.estimate for each in done if each.estimate]:
        frames.start = solved[-1].x
    for number in range(len(done), sides.shape[1]):
        rounds_before = network.rounds
        readings.add(Frame(number, np.ascontiguousarray(sides[:, number])))
        turn = await frames.agree()
        if turn.verdict.action is not FrameAction.SOLVE:
            done.append(Replayed(None, turn.verdict.reason))
            continue
        answer = await frames.solve(turn)
        readings.finish(number)
        estimate = Estimate.of(answer, turn.verdict, network.size, ())
        estimate = replace(estimate, rounds=network.rounds - rounds_before)
        dual = None if task.job.window else _padded(answer.dual, turn.frame, len(sides))
        done.append(Replayed(estimate, took_part=turn.frame is not None, dual=dual))
        task.host.save(number + 1, {"format": _STATE_FORMAT, "frames": done})
        task.host.report(number, answer.x, None, **estimate.measures)
    return _summary(task, done)


async def replayed_so_far(task: Task, reason: str) -> Answer:
    """For a job that is cut off. Each frame that it has done had its check."""
    done = await _agree_on_done(task)
    left = np.atleast_2d(task.share.measurements.T).shape[0] - len(done)
    answer = _summary(task, done, unreached=left)
    answer.status, answer.reason = "stopped", reason
    return answer


async def _agree_on_done(task: Task) -> list[Replayed]:
    """The frames that all nodes have done, if they were these nodes and had this data."""
    saved, done = task.host.saved, []
    if saved and saved.is_of_same_data and saved.state.get("format") == _STATE_FORMAT:
        done = [read_value(each, Replayed) for each in saved.state["frames"]]
    return done[: (await task.network.reduce(ReplayedCount(len(done)))).count]


def _padded(dual: Array | None, frame: Frame | None, rows: int) -> Array | None:
    if dual is None:
        return None
    padded = np.zeros(rows, dual.dtype)
    if frame:
        padded[~np.isnan(frame.readings)] = dual
    return padded


def _summary(task: Task, done: list[Replayed], unreached: int = 0) -> Answer:
    """As for several right-hand sides. The column of a frame that was not solved is NaN."""
    estimates = [each.estimate for each in done] + [None] * unreached
    solved = [each for each in estimates if each]
    skipped = [number for number, each in enumerate(done) if each.estimate is None]
    x = np.full((task.columns, len(estimates)), np.nan, complex if task.is_complex else float)
    for each in solved:
        x[:, each.frame] = each.x

    def of_each(name: str) -> list[Any]:
        return [each and getattr(each, name) for each in estimates]

    answer = Answer(x, "stopped", sum(each.iterations for each in solved), "No frame was solved.")
    answer.nonzeros = sum(each.nonzeros for each in solved)
    answer.details = {
        "statuses": [each.estimate.status if each.estimate else "skipped" for each in done]
        + ["stopped"] * unreached,
        **{f"{name}s": of_each(name) for name in ("objective", "residual", "gap")},
        "frame_rounds": of_each("rounds"),
        "frame_rows": of_each("rows"),
        "solved": len(solved),
        "skipped": len(skipped),
    }
    if skipped:
        cause = done[skipped[0]].skip_reason
        answer.notes = [
            f"Frames that were skipped: {listing(map(str, skipped))}. In the first, {cause}."
        ]
    answer.notes += [f"Frame {e.frame}: {note}" for e in solved for note in e.notes][:_NOTES_KEPT]
    if not solved:
        return answer
    worst = min(solved, key=lambda each: _WORST_FIRST.index(each.status))
    answer.status, answer.reason = (
        worst.status,
        worst.reason and f"Frame {worst.frame}: {worst.reason}",
    )
    answer.objective = sum(each.objective or 0.0 for each in solved)
    if all(each.residual is not None for each in solved):
        answer.residual = math.hypot(*(each.residual or 0.0 for each in solved))
    if all(each.gap is not None for each in solved):
        answer.gap = max(each.gap or 0.0 for each in solved)
    if task.job.intercept:
        answer.intercept = np.array([e.intercept if e else np.nan for e in estimates]).tolist()
    duals = [each.dual for each in done if each.dual is not None]
    if len(duals) == len(estimates):
        answer.dual = np.stack(duals).T
    return answer
