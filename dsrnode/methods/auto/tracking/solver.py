"""The rounds of one frame's lasso. With K the columns whose Gram columns the root keeps:

    q ← Aᴴb                                   one round, which the choice of the frame shares
    repeat: x ← the lasso's solution on K, from the last frame's x           at the root alone
            stop if q − G x keeps its bound in every column outside K
            K ← K and the columns that are nearest to their bounds, or past them     one round

K outlives the frame, so most frames need only the first round.
"""

from __future__ import annotations

import numpy as np

from dsrnode.data.matrices.blocks import Block, spans
from dsrnode.data.matrices.blocks.base import STRIP_ENTRIES
from dsrnode.data.share import Share
from dsrnode.link.messages import narrow
from dsrnode.link.shapes import expect_array, expect_indices
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.model.path import at_lambda
from dsrnode.methods.auto.tracking.kept_gram import KeptGram
from dsrnode.methods.auto.tracking.messages import (
    WORDS,
    AskCorrelations,
    AskGramColumns,
    FrameCorrelations,
    FrameSolution,
    NoFrameSolution,
    WholeGramColumns,
    Word,
)
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array, Indices, inner
from dsrnode.problems.job import OPTIONS
from dsrnode.problems.problem import Problem, penalty_of

ROWS_AS_LOADED = 0  # the key of the rows of a frame that has every reading

# Beyond the universal ones. A job with any other option is solved by the whole method.
_OPTIONS = ("weights", "nonnegative", "l1_ratio", "warm_start")

# Only rounds, bytes and memory rest on these.
_KEPT_ENTRIES = 1 << 23  # 64 MB of real numbers
_FEWEST_KEPT = 256  # a matrix so wide that fewer columns fit would keep losing them
_FETCHED_ENTRIES = 1 << 18  # in a round at least, as later frames will use them: 2 MB
# Whole columns cost ten times the bytes of one solve, so other rows than those loaded get theirs
# only once so many frames in a row have had them, as when a sensor has died.
_LASTING_FRAMES = 3
_MOST_FAILURES = 3  # in a row. The problem is then too ill-conditioned for normal equations


class FrameSolver:
    """Lives as long as a tree. Every node makes the same calls, but for `begin`."""

    def __init__(self, task: Task) -> None:
        job, self._width = task.job, task.columns
        self._dtype = complex if task.is_complex else float
        self._capacity = min(self._width, _KEPT_ENTRIES // self._width)
        self._suits_job = (
            job.problem == "lasso"
            and job.lambda_for(rows=1) > 0
            and all(OPTIONS[name].universal or name in _OPTIONS for name in job.given())
            and not task.has_operator
            and self._capacity >= min(self._width, _FEWEST_KEPT)
        )
        self._failures = 0
        # The rest is used at the root only.
        self._grams: dict[int, KeptGram] = {}  # by the key of their rows
        self._key, self._repeats = ROWS_AS_LOADED, 0
        self._x: Array = np.zeros(self._width, self._dtype)
        self._sums = FrameCorrelations()
        self._scores: Array = np.zeros(self._width)  # how near each column last was to its bound

    @property
    def is_in_use(self) -> bool:
        return self._suits_job and self._failures < _MOST_FAILURES

    def note_check(self, *, is_proved: bool) -> None:
        self._failures = 0 if is_proved else self._failures + 1

    def correlate(self, share: Share) -> FrameCorrelations:
        readings = share.measurements.astype(self._dtype, copy=False)
        values = share.matrix.adjoint(readings).astype(self._dtype, copy=False)
        return FrameCorrelations(values, inner(readings, readings))

    async def begin(
        self, task: Task, key: int, start: Array | None, sums: FrameCorrelations
    ) -> Word:
        """At the root. Frames of the same rows have the same `key`."""
        self._repeats = self._repeats + 1 if key == self._key else 1
        self._key, self._sums = key, sums
        if key not in self._grams:
            if key != ROWS_AS_LOADED and self._repeats < _LASTING_FRAMES:
                return NoFrameSolution(was_tried=False)
            self._grams = {k: gram for k, gram in self._grams.items() if k == ROWS_AS_LOADED}
            self._grams[key] = KeptGram(self._width, self._dtype)
        start = np.zeros(self._width) if start is None else start
        self._x = penalty_of(task.job).nearest_allowed(start.astype(self._dtype))
        return await self._next_word(task)

    async def finish(self, task: Task, word: Word) -> Answer | None:
        """From the root's first word on. None if the whole method must take the frame."""
        network, block, limit = task.network, task.share.matrix, task.job.max_iterations
        iterations = 1
        while not isinstance(word, FrameSolution):
            if isinstance(word, NoFrameSolution):
                self._failures += word.was_tried
                return None
            if isinstance(word, AskCorrelations):
                own = await task.host.compute(block.work, self.correlate, task.share)
                self._sums = await network.gather(own)
            else:
                iterations += 1
                if limit and iterations > limit:
                    return None
                await self._fetch(task, expect_indices(word.columns, self._width))
            following = await self._next_word(task) if network.is_root else None
            word = await network.broadcast(following, *WORDS)
        x: Array = np.zeros(self._width, self._dtype)
        support = expect_indices(word.support, self._width)
        x[support] = expect_array(word.values, support.shape, x.dtype.kind)
        return Answer(x, "optimal", iterations)

    async def _fetch(self, task: Task, columns: Indices) -> None:
        block = task.share.matrix
        work = block.work * len(columns) / tuning.GRAM_SPEED
        own = await task.host.compute(work, self._gram_columns, block, columns)
        total = await task.network.gather(WholeGramColumns(own))
        if task.network.is_root:
            self._grams[self._key].extend(columns, total.entries)

    def _gram_columns(self, block: Block, columns: Indices) -> Array:
        parts = spans(len(columns), block.shape[0], STRIP_ENTRIES)
        entries = [block.adjoint_each(block.columns(columns[part]).dense().T) for part in parts]
        return np.concatenate(entries, dtype=self._dtype)

    async def _next_word(self, task: Task) -> Word:
        if self._sums.values is None:
            return AskCorrelations()
        job, gram = task.job, self._grams[self._key]
        weights = np.ones(self._width) if job.weights is None else job.weights
        problem = Problem("lasso", weights, job.tolerance, penalty=penalty_of(job))
        problem = at_lambda(job, problem, job.lambda_for(task.rows))
        size = max(int(np.count_nonzero(self._x)), tuning.FEWEST_ADDED)
        work = tuning.USUAL_INNER_STEPS * size * len(gram.columns)
        return await task.host.compute(work, self._advance, problem, gram, self._sums.values)

    def _advance(self, problem: Problem, gram: KeptGram, of_readings: Array) -> Word:
        is_outside = ~gram.has()
        if self._x[is_outside].any():
            return self._ask_for_columns(gram, int(np.count_nonzero(self._x[is_outside])))
        x = gram.solve(problem, of_readings, self._sums.squares, self._x)
        if x is None:
            return NoFrameSolution()
        norms = problem.penalty.dual_norm(gram.correlations(of_readings, x))
        self._x, self._scores = x, norms - problem.bounds
        if broken := int(np.count_nonzero(self._scores[is_outside] > 0)):
            growth = max(int(np.count_nonzero(x)), tuning.FEWEST_ADDED)
            return self._ask_for_columns(gram, min(broken, growth))
        support = np.flatnonzero(x)
        return FrameSolution(narrow(support), x[support])

    def _ask_for_columns(self, gram: KeptGram, needed: int) -> Word:
        """As many again as are needed, to spare the next round."""
        count = max(2 * needed, _FETCHED_ENTRIES // self._width)
        count = min(count, self._width - len(gram.columns))
        if len(gram.columns) + count > self._capacity:
            support = np.flatnonzero(self._x)
            if 2 * len(support) > self._capacity:
                return NoFrameSolution()
            gram.keep_only(support)
            count = min(count, self._capacity - len(gram.columns))
        outside = np.flatnonzero(~gram.has())
        scores = np.where(self._x[outside] != 0, np.inf, self._scores[outside])
        return AskGramColumns(narrow(np.sort(outside[np.argsort(-scores, kind="stable")[:count]])))
