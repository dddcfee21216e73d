"""Proximal Newton where the root can keep no Hessian: with columns split, or very many in use.

With the curvatures h and minus the gradient y at the present predictions η:

    repeat: stop if the gap is within the tolerance
            x⁺ ← the least-squares lasso on the rows √h A, for the measurements √h A x + y / √h
            x ← x + t (x⁺ − x), with t cut until the objective falls

An intercept leaves that lasso by centring the columns with the weights h. A path is cut into
stretches that share their rounds.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dsrnode.collectives.aggregate import Joined, Max, Sum, Term
from dsrnode.link.messages import Message
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.glm.gap import Goal, PenaltyTerms, RowFigures, Standing, penalty_terms
from dsrnode.methods.auto.glm.ledger import Ledger, Solution
from dsrnode.methods.auto.glm.plan import NULL_STEP, Plan
from dsrnode.methods.auto.glm.row_spaces import Quadratic, Rows, StepImage, row_space
from dsrnode.methods.auto.glm.sample import Intercept, Probe
from dsrnode.methods.auto.glm.search import Search, separating, why_separated
from dsrnode.methods.auto.model.batch import lanes_for, run_batch
from dsrnode.methods.auto.model.path import PathLambdas
from dsrnode.methods.auto.operators.columns import ColumnsOperator
from dsrnode.methods.auto.operators.operator import Progress, Proof
from dsrnode.methods.auto.operators.rows import RowsOperator
from dsrnode.methods.auto.operators.working_set import WorkingSet
from dsrnode.methods.auto.solvers.solver import Solver, Start
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem


class GradientSums(Term, frozen=True):
    """Rows split, with a loss and no Hessian: the loss of the node's rows, its gradient Aᵀy, and
    the sum of each column with the rows' curvatures as weights.
    """

    rows: Sum[RowFigures]
    correlations: Sum[Array]
    probe: Sum[Probe | None]
    curvatures: Sum[float] = 0.0  # these two only for a common intercept
    column_sums: Sum[Array | None] = None


class TrialStanding(Message, frozen=True):
    """With a loss and no Hessian: the objective and the gap of the x that was tried, and the
    weighted means of the columns.
    """

    rows: RowFigures
    standing: Standing
    probe: Probe | None
    nonzeros: int
    curvatures: float = 0.0
    means: Array | None = None


class NullFit(Term, frozen=True):
    """Columns split, with a loss: the least λ at which the node's penalised entries are all 0."""

    largest_lambda: Max[float]


class SeparatingColumns(Term, frozen=True):
    """Columns split: the names of the node's columns that separate the classes, and their parts."""

    parts: Joined[dict[str, float]]


class StartingPoints(Message, frozen=True):
    """Rows split, with a loss: the solutions that the root has from an earlier attempt."""

    solutions: list[Solution]


async def solve_by_reweighting(task: Task, plan: Plan, ledger: Ledger) -> None:
    network, count = task.network, len(plan.setting.samples)
    if task.share.partition == "rows":
        own = StartingPoints([*(ledger.starts | ledger.solutions).values()])
        known = (await network.broadcast(own, StartingPoints)).solutions
        ledger.starts = {(each.series, each.step): each for each in known}
    space = await row_space(task, plan.setting.design.block)
    if plan.first_step == NULL_STEP:
        null = _Newton(task, plan, ledger, space, 0, lanes=1)
        await null.solve(NULL_STEP)
        largest = NullFit(plan.largest_lambda(null.correlations))
        is_spread = task.share.partition == "columns"
        plan.set_path((await network.gather(largest) if is_spread else largest).largest_lambda)
        assert plan.lambdas is not None
        plan.lambdas = (await network.broadcast(PathLambdas(plan.lambdas), PathLambdas)).lambdas
    assert plan.lambdas is not None
    steps = len(plan.lambdas)
    lanes = lanes_for(task, count * -(-steps // tuning.SHORTEST_STRETCH))
    stretches = np.array_split(np.arange(steps), max(lanes // count, 1))

    async def solve(series: int, stretch: list[int], lane: Task) -> None:
        newton = _Newton(lane, plan, ledger, space, series, lanes)
        for step in stretch:
            ledger.add(await newton.solve(step))

    await run_batch(
        task, [partial(solve, n, each.tolist()) for n in range(count) for each in stretches]
    )


class _Trial(NamedTuple):
    x: Array
    intercept: float  # a common one
    fitted_intercept: float  # that, or the node's own
    image: Array  # A x
    duals: Array
    curvatures: Array
    found: TrialStanding


class _Newton:
    """Problems on one set of rows, each from where the last one ended. Every node runs it, and
    branches only on the root's figures.
    """

    def __init__(
        self, task: Task, plan: Plan, ledger: Ledger, space: Rows, series: int, lanes: int
    ) -> None:
        self.correlations: Array = np.zeros(0)  # of the latest trial; with rows split, at the root
        self._task, self._plan, self._ledger, self._series = task, plan, ledger, series
        self._sample, self._space, self._lanes = plan.setting.samples[series], space, lanes
        self._by_rows = task.share.partition == "rows"
        self._last: Solution | None = None
        self._own_intercept = plan.setting.intercept
        self._damping = tuning.FIRST_DAMPING
        self._goal = Goal.of_series(series, task.job.tolerance, task.rows)

    async def solve(self, step: int) -> Solution:
        plan, problem = self._plan, self._plan.problem(self._series, step)
        search, tolerance = (
            Search(plan.most_steps, self._damping, tuning.LEAST_ROW_DAMPING),
            tuning.LOOSE,
        )
        x, intercept = plan.start(self._ledger.starts.get((self._series, step)) or self._last)
        intercept *= self._sample.intercept is Intercept.COMMON
        point = await self._try(problem, search, x, intercept, None)
        search.takes(point.found.standing, None)
        self._goal = (
            self._goal.after_start(point.found.rows.loss)
            if not self._goal.least_objective
            else self._goal
        )
        change, intercept_change, reason = np.zeros(len(x)), 0.0, ""
        while search.standing.distance > 1 and not (reason := search.failure()):
            if search.length == 1:
                # The lasso's own gap is another than this one, so it is tightened until that tells.
                wanted = tuning.MODEL_ACCURACY * search.standing.gap
                is_slow = (
                    search.contraction > tuning.POOR_CONTRACTION
                    and search.standing.gap < tuning.LOOSE
                )
                tolerance = min(tolerance * (tuning.TIGHTENING if is_slow else 1), wanted)
                tolerance = max(tolerance, tuning.FINEST_MODEL_TOLERANCE)
                change, intercept_change = await self._step(
                    replace(problem, tolerance=tolerance),
                    point,
                    is_stuck=search.contraction > tuning.REAL_GAIN,
                )
            x, intercept = (
                point.x + search.length * change,
                point.intercept + search.length * intercept_change,
            )
            is_probed = (
                search.suspects_separation and problem.has_free_columns and not problem.ridge
            )
            trial = await self._try(problem, search, x, intercept, point if is_probed else None)
            point = trial if search.takes(trial.found.standing, trial.found.probe) else point
            self._show(step, problem, point)
            if search.is_separated:
                reason = await self._why_separated(change)
                break
        self._damping = search.damping
        status = "stopped" if reason else "optimal"
        intercept = point.intercept if self._by_rows else point.fitted_intercept
        self._last = Solution.of(self._series, step, point.x, intercept, status, reason)
        return self._last

    async def _try(
        self,
        problem: Problem,
        search: Search,
        x: Array,
        intercept: float,
        probed_from: _Trial | None,
    ) -> _Trial:
        sample, network, compute = self._sample, self._task.network, self._task.host.compute
        block, is_common = sample.block, sample.intercept is Intercept.COMMON
        image = await self._space.image(self._task, x)
        start = self._own_intercept if sample.intercept is Intercept.OWN else intercept
        fitted = await compute(
            tuning.LOSS_WORK * len(image), sample.fit, image[None], np.array([start])
        )
        self._own_intercept, duals = float(fitted.intercepts[0]), fitted.duals[0]
        curvatures = sample.curvatures(fitted.predictions[0], search.damping)
        probe = None
        if probed_from:
            moved = image - probed_from.image + intercept - probed_from.intercept
            probe = sample.probe(moved, fitted.predictions[0])
        rows = RowFigures(
            float(fitted.losses[0]), float(duals.sum()) * is_common, float(duals @ duals)
        )
        sums = GradientSums(rows, await compute(block.work, block.adjoint, duals), probe)
        if is_common:
            column_sums = await compute(block.work, block.adjoint, curvatures)
            sums = GradientSums(
                rows, sums.correlations, probe, float(curvatures.sum()), column_sums
            )
        self._ledger.iterations += 1
        self._ledger.passes += 1
        if self._by_rows:
            sums = await network.gather(sums)
        self.correlations, norms = sums.correlations, self._plan.setting.norms
        terms = penalty_terms(problem, np.arange(len(x)), x, sums.correlations, norms, sums.rows)
        own = self._judged(sums, terms if self._by_rows else await network.gather(terms), intercept)
        return _Trial(
            x,
            intercept,
            self._own_intercept,
            image,
            duals,
            curvatures,
            await network.broadcast(own, TrialStanding),
        )

    def _judged(self, sums: GradientSums, terms: PenaltyTerms, intercept: float) -> TrialStanding:
        standing = self._goal.standing(sums.rows, terms, intercept)
        means = None if sums.column_sums is None else sums.column_sums / (sums.curvatures or 1.0)
        return TrialStanding(
            sums.rows, standing, sums.probe, terms.nonzeros, sums.curvatures, means
        )

    async def _step(
        self, problem: Problem, point: _Trial, *, is_stuck: bool
    ) -> tuple[Array, float]:
        """Of x, and of a common intercept."""
        task, sample, found = self._task, self._sample, point.found
        shift = found.rows.dual_sum / (found.curvatures or np.inf)
        model = Quadratic(point.curvatures, point.duals - shift * point.curvatures)
        is_centred = sample.intercept is Intercept.OWN
        block, residuals = await task.host.compute(
            sample.block.work, self._space.posed, model, found.means, is_centred
        )
        image = await task.host.compute(block.work, block.apply, point.x)
        if not self._by_rows:
            task = replace(task, rows=block.shape[0])
            image = (await task.network.reduce(StepImage(image))).image
        working_set = WorkingSet(block, image + residuals, problem.loss, self._lanes)
        job = replace(task.job, max_iterations=tuning.MODEL_ITERATIONS)
        kind = RowsOperator if self._by_rows else ColumnsOperator
        listener = _Listener()
        solver = Solver(kind(replace(task, job=job), working_set, listener))
        start = Start(point.x * (tuning.STUCK_SHRINKAGE if is_stuck else 1))
        await solver.try_as_run(problem, start)
        if not listener.has_proof:
            await solver.solve([problem], start)
        self._ledger.passes += solver.operator.passes
        change = working_set.whole_x() - point.x
        return change, 0.0 if found.means is None else shift - float(found.means @ change)

    def _show(self, step: int, problem: Problem, point: _Trial) -> None:
        if step != NULL_STEP and not self._series:
            measures = {"gap": point.found.standing.gap, "nonzeros": point.found.nonzeros}
            present = Solution.of(self._series, step, point.x, point.intercept)
            self._ledger.show(present, self._plan.shown_lambda(problem), measures)

    async def _why_separated(self, change: Array) -> str:
        task = self._task
        parts = separating(
            change, self._plan.setting.norms, task.share.column_names, task.first_column
        )
        if not self._by_rows:
            parts = (await task.network.reduce(SeparatingColumns(parts))).parts
        return why_separated(parts, task.job.loss)


class _Listener:
    """The lasso of one step is no progress to show."""

    has_proof = False

    def on_progress(self, x: Array, progress: Progress) -> None:
        pass

    def on_proof(self, proof: Proof) -> None:
        self.has_proof = True
