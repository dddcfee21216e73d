"""The frames that have been fed to this node, and have been neither solved nor skipped."""

from __future__ import annotations

import asyncio
import numbers
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsrnode import limits
from dsrnode.data import checks
from dsrnode.data.matrices.blocks import Block, as_block
from dsrnode.data.matrices.operators import is_operator
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array


@dataclass(frozen=True, eq=False)
class Frame:
    number: int
    readings: Array  # NaN where one is missing
    rows: Block | None = None  # None: the node's own
    arrived_at: float = 0.0


def checked_frame(number: Any, readings: Any, rows: Any, share: Share) -> Frame:
    """A copy of what a user gave, for the node that holds `share`."""
    is_whole = isinstance(number, numbers.Integral) and not isinstance(number, bool)
    if not is_whole or not 0 <= number <= limits.FRAME_NUMBER:
        raise InputError(
            f"a frame's number must be a whole number from 0 to {limits.FRAME_NUMBER:,}, "
            f"not {number!r}."
        )
    where = f"frame {number}"
    if share.partition != "rows":
        raise InputError(f"{where}: this node holds columns, and tracking needs rows split.")
    block = None if rows is None else _checked_rows(rows, share, where)
    values = np.atleast_1d(checks.as_numbers(readings, where))
    values = values.astype(np.result_type(values.dtype, np.float64))
    expected = (block or share.matrix).shape[0]
    if values.shape != (expected,):
        given = f"{len(values):,} readings" if values.ndim == 1 else f"the shape {values.shape}"
        raise InputError(
            f"{where}: has {given}, but {'it brings' if block else 'this node has'} {expected:,} "
            "rows. Give one reading for each, and nan for one that is missing."
        )
    if np.isinf(values).any():
        place = int(np.argmax(np.isinf(values))) + 1
        raise InputError(f"{where}: reading {place} is infinite. Give nan if it is missing.")
    checks.check_magnitude(np.nan_to_num(values), where)
    is_real = not share.matrix.is_complex and not np.iscomplexobj(share.measurements)
    if is_real and (np.iscomplexobj(values) or (block and block.is_complex)):
        raise InputError(f"{where}: is complex, but this node's data is real. Give it a complex b.")
    return Frame(int(number), values, block, asyncio.get_running_loop().time())


def _checked_rows(rows: Any, share: Share, where: str) -> Block:
    if is_operator(rows):
        raise InputError(f"{where}: its rows are an operator. Give an array or a sparse matrix.")
    names = [*map(str, rows.columns)] if hasattr(rows, "columns") else None
    if names and share.column_names not in (None, names):
        raise InputError(f"{where}: its columns are not those of this node's A, in their order.")
    block = as_block(checks.checked_matrix(rows, f"the rows of {where}").copy())
    if block.shape[1] != share.matrix.shape[1]:
        raise InputError(
            f"{where}: its rows have {block.shape[1]:,} columns, but A has "
            f"{share.matrix.shape[1]:,}. Give rows like those of A."
        )
    return block


class Readings:
    """One mistyped number must not hold up later frames, so nothing rests on the highest."""

    def __init__(self) -> None:
        self.first: int | None = None  # the lowest number that has been fed
        self.skip_to = 0  # frames below this were dropped for want of room
        self.last_fed = -1
        self._last_done = -1
        self._frames: dict[int, Frame] = {}
        self._skipped: deque[int] = deque(maxlen=limits.QUEUED_FRAMES)
        self._waiters: set[asyncio.Future[None]] = set()

    def __len__(self) -> int:
        return len(self._frames)

    @property
    def is_full(self) -> bool:
        return len(self._frames) >= limits.QUEUED_FRAMES

    @property
    def oldest(self) -> Frame | None:
        return self._frames[min(self._frames)] if self._frames else None

    def get(self, number: int) -> Frame | None:
        return self._frames.get(number)

    def add(self, frame: Frame) -> bool:
        """False if the network has gone past that frame."""
        number = frame.number
        if number in self._frames:
            raise InputError(f"frame {number}: was given already. Give each frame a new number.")
        if number <= self._last_done or number in self._skipped:
            return False
        for mistyped in [each for each in self._frames if each > number + limits.QUEUED_FRAMES]:
            del self._frames[mistyped]
        if self.is_full:
            self.skip_to = min(self.last_fed, number)
            self._frames = {n: each for n, each in self._frames.items() if n == self.last_fed}
        self._frames[number], self.last_fed = frame, number
        self.skip_to = min(self.skip_to, number)
        self.first = number if self.first is None else min(self.first, number)
        self.wake()
        return True

    def finish(self, number: int) -> None:
        """This frame is done with, and so is every earlier one."""
        self._last_done = max(self._last_done, number)
        self._frames = {n: frame for n, frame in self._frames.items() if n > number}
        self.wake()

    def skip(self, number: int) -> None:
        self._frames.pop(number, None)
        self._skipped.append(number)
        self.wake()

    def has_passed(self, number: int) -> bool:
        """Whether this frame, if it is not here, will never be."""
        return max(self.last_fed, self._last_done) >= number or number in self._skipped

    def clear(self) -> None:
        """For the next job, whose numbers may start again."""
        self.first, self.skip_to, self.last_fed, self._last_done = None, 0, -1, -1
        self._frames.clear()
        self._skipped.clear()
        self.wake()

    async def changed(self) -> None:
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.add(waiter)
        try:
            await waiter
        finally:
            self._waiters.discard(waiter)

    def wake(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)
