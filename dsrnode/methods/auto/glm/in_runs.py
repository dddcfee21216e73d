"""Rows split: proximal Newton for many problems at once. Each round tries one x for each of them.

    repeat: begin a *run* of the next λ of each series, once the last one begun is nearly solved
            for each problem, try x + t d: its loss and gradient, and for some the Hessian
            cut t where the loss has risen
            d ← the solution of a lasso on a quadratic model of the loss, at the root
            end the problems whose gap is within the tolerance

A Hessian costs far more than a gradient. So a problem borrows its neighbours' along the path, and
gets its own only if it then converges slowly, or needs other columns.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsrnode.collectives.rounding import EXACT
from dsrnode.link.messages import narrow
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.glm.fit import Fit, Point
from dsrnode.methods.auto.glm.gap import Goal, RowFigures
from dsrnode.methods.auto.glm.hessians import Hessian, Hessians
from dsrnode.methods.auto.glm.ledger import Ledger, Solution
from dsrnode.methods.auto.glm.messages import (
    HessianRequest,
    ProbeRequest,
    Shown,
    Trials,
    TrialSums,
    TryPoints,
)
from dsrnode.methods.auto.glm.plan import NULL_STEP, Plan
from dsrnode.methods.auto.glm.sample import Intercept
from dsrnode.methods.auto.glm.search import Search, separating, why_separated
from dsrnode.methods.auto.glm.worker import FIGURES, Worker, lengths_of
from dsrnode.methods.task import Task


async def solve_in_runs(task: Task, plan: Plan, ledger: Ledger) -> bool:
    """Whether the ledger now has every solution. If not, a working set has grown too large."""
    network, compute, worker = task.network, task.host.compute, Worker(plan.setting, task.rows)
    root = _Root(task, plan, ledger) if network.is_root else None
    totals: list[TrialSums] = []
    while True:
        own = await compute(root.work, root.next_request, totals) if root else None
        request = await network.broadcast(own, TryPoints)
        ledger.iterations = request.iterations
        ledger.passes += sum(len(each.passes) for each in request.trials)
        for solution in request.solved:
            ledger.add(solution)
        if shown := request.shown:
            ledger.show(shown.present, shown.lambda_, shown.measures)
        if not request.trials:
            plan.lambdas = plan.lambdas if request.lambdas is None else request.lambdas
            return request.lambdas is not None
        sums = await compute(worker.work_of(request.trials), worker.answer, request.trials)
        totals = [each for each in await network.gather_all(sums) if isinstance(each, TrialSums)]


class _Root:
    def __init__(self, task: Task, plan: Plan, ledger: Ledger) -> None:
        self._task, self._plan = task, plan
        self._series = [_Series(task, plan, ledger, n) for n in range(len(plan.setting.samples))]
        self._asked: list[Trials] = []
        self._iterations = ledger.iterations

    @property
    def work(self) -> float:
        return sum(
            tuning.STEP_WORK + len(fit.columns) ** 3 for each in self._series for fit in each.fits
        )

    def next_request(self, totals: list[TrialSums]) -> TryPoints:
        solved: list[Solution] = []
        for trials, total in zip(self._asked, totals, strict=True):
            self._iterations += len(trials.xs)
            solved += self._series[trials.series].take(trials, total)
        for series in self._series:
            solved += series.begin_more()
        fits = [fit for series in self._series for fit in series.fits]
        if any(len(fit.columns) > tuning.GRAM_COLUMNS for fit in fits):
            return TryPoints([], solved, self._iterations)
        self._asked = [series.trials() for series in self._series if series.fits]
        shown = next(filter(None, (series.shown() for series in self._series)), None)
        lambdas = None if self._asked else self._plan.lambdas
        return TryPoints(self._asked, solved, self._iterations, shown, lambdas)


class _Series:
    """The problems on one set of rows."""

    def __init__(self, task: Task, plan: Plan, ledger: Ledger, number: int) -> None:
        self.fits: list[Fit] = []  # that are being solved, in the order of their steps
        self._task, self._plan, self._number, self._starts = task, plan, number, ledger.starts
        self._norms = plan.setting.norms
        self._intercept = plan.setting.samples[0].intercept
        self._is_narrow = task.columns <= tuning.NARROW_HESSIAN
        self._hessians = Hessians()
        self._failure: Solution | None = None  # that no smaller λ can mend
        self._last = self._begin(plan.first_step, None)

    def begin_more(self) -> Iterator[Solution]:
        """Gives the solutions of those that need no solving."""
        plan, last = self._plan, self._last
        if plan.lambdas is None or last.step + 1 >= len(plan.lambdas):
            return
        steps = range(last.step + 1, len(plan.lambdas))
        if self._failure:
            last.step = steps[-1]
            yield from (
                Solution.of(
                    self._number, step, last.x, last.intercept, "stopped", self._failure.reason
                )
                for step in steps
            )
            return
        room = max(tuning.RUN_ENTRIES // (len(plan.setting.samples) * len(self._norms)), 1)
        steps = steps[: max(min(room, tuning.MOST_FITS) - len(self.fits), 0)]
        if not steps:
            return
        if (self._number, steps[0]) in self._starts:
            run = [step for step in steps if (self._number, step) in self._starts]
            for step in steps[: run[-1] - steps[0] + 1]:
                self._last = self._begin(step, None)
            return
        is_near = last.search.standing.gap <= tuning.NEAR_GAP and last.has_own_hessian
        if last.point is None or (last in self.fits and not is_near):
            return
        least = plan.lambdas[max(last.step, 0)] / tuning.NEWTON_RUN_SPAN
        for step in [steps[0], *(step for step in steps[1:] if plan.lambdas[step] >= least)]:
            self._last = self._begin(step, last)
        self._last.wants_hessian = self._is_narrow

    def trials(self) -> Trials:
        granted = self._grant_hessians()
        columns = np.unique(np.concatenate([fit.columns for fit in self.fits]))
        passes = [] if self._is_narrow else [n for n, fit in enumerate(self.fits) if fit.wants_pass]
        is_exact = (
            any(self.fits[n].wants_exact_pass for n in passes) or self._task.network.size == 1
        )
        bits = EXACT if self._is_narrow or self._task.network.size == 1 else tuning.RUN_GRAM_BITS
        return Trials(
            series=self._number,
            columns=narrow(columns),
            xs=np.array([fit.x[columns] for fit in self.fits]),
            intercepts=np.array([fit.intercept for fit in self.fits]),
            passes=passes,
            pass_bits=EXACT if is_exact else tuning.FINE_BITS,
            hessians=[
                HessianRequest(
                    n, narrow(np.searchsorted(columns, fit.columns)), fit.search.damping, bits
                )
                for n, fit in enumerate(self.fits)
                if fit in granted
            ],
            probes=[
                ProbeRequest(n, fit.change[0][columns], fit.change[1])
                for n, fit in enumerate(self.fits)
                if fit.search.suspects_separation and self._may_be_separated(fit)
            ],
        )

    def take(self, trials: Trials, total: TrialSums) -> list[Solution]:
        """Gives the solutions of the problems that this has ended."""
        columns = trials.columns.astype(np.intp)
        passes = dict(zip(trials.passes, total.passes, strict=True))
        probes = {
            each.trial: probe for each, probe in zip(trials.probes, total.probes, strict=True)
        }
        standing = []
        for number, (fit, figures) in enumerate(zip(self.fits, total.figures, strict=True)):
            found = passes.get(number)
            correlations = found.total if found else np.zeros(len(self._norms))
            correlations[columns] = figures[FIGURES:]
            rows, has_pass = RowFigures(*figures[:FIGURES].tolist()), self._is_narrow or bool(found)
            point = Point(
                fit.x,
                fit.intercept,
                rows,
                columns,
                correlations,
                has_pass,
                found.error if found else 0.0,
            )
            if fit.take(point, probes.get(number)):
                standing.append(fit)
        for request, half in zip(trials.hessians, total.hessians, strict=True):
            fit, chosen = self.fits[request.trial], columns[request.places]
            if fit in standing:
                lengths = lengths_of(self._norms, chosen, self._intercept, self._task.rows)
                self._hessians.add(Hessian.from_sum(fit.step, chosen, half, lengths))
                fit.has_own_hessian = True
        ended = {fit: ending for fit in self.fits if (ending := self._ending(fit))}
        self.fits = [fit for fit in self.fits if fit not in ended]
        for fit in standing:
            if fit not in ended:
                self._propose(fit)
        self._hessians.forget_before(self.fits[0].step if self.fits else self._last.step)
        return [
            solution for fit, ending in ended.items() for solution in self._finish(fit, *ending)
        ]

    def shown(self) -> Shown | None:
        fit = next((fit for fit in self.fits if fit.point and fit.step != NULL_STEP), None)
        if fit is None or fit.point is None:
            return None
        present = Solution.of(self._number, fit.step, fit.point.x, fit.point.intercept)
        measures = {"gap": fit.search.standing.gap, "nonzeros": len(present.places)}
        return Shown(present, self._plan.shown_lambda(fit.problem), measures)

    def _begin(self, step: int, earlier: Fit | None) -> Fit:
        plan, problem = self._plan, self._plan.problem(self._number, step)
        goal = Goal.of_series(self._number, problem.tolerance, self._task.rows)
        search, width = Search(plan.most_steps), len(self._norms)
        columns = np.arange(width if self._is_narrow else 0)
        fit = Fit(step, problem, goal, search, self._norms, columns)
        self.fits.append(fit)
        if earlier and earlier.point:
            search.damping, fit.goal = earlier.search.damping, earlier.goal
            fit.start_from(earlier.point, self._model_within(earlier))
            return fit
        fit.x, intercept = plan.start(self._starts.get((self._number, step)))
        fit.intercept = intercept if self._intercept is Intercept.COMMON else 0.0
        is_used = (fit.x != 0) | ((problem.bounds == 0) & (self._norms > 0))
        fit.columns = np.union1d(columns, problem.penalty.whole(np.flatnonzero(is_used)))
        fit.wants_exact_pass |= step == NULL_STEP  # which gives the largest λ
        fit.wants_hessian = fit.search.steps == 0 and (self._number, step) not in self._starts
        return fit

    def _propose(self, fit: Fit) -> None:
        model = self._hessians.best_for(fit.step, fit.needed)
        if model is None:
            model, fit.wants_hessian = self._model_within(fit), True
        fit.propose(model)
        # The next run will start from the last problem's model, so that must be its own.
        has_more = self._plan.lambdas is None or fit.step + 1 < len(self._plan.lambdas)
        is_alone = self._plan.first_step != NULL_STEP
        fit.wants_hessian |= fit is self._last and has_more and not fit.has_own_hessian
        fit.wants_hessian |= is_alone and fit.search.contraction > tuning.USUAL_CONTRACTION

    def _model_within(self, fit: Fit) -> Hessian | None:
        """One that has the support, though it may lack other columns that are needed."""
        assert fit.point is not None
        return self._hessians.best_for(fit.step, np.flatnonzero(fit.point.x))

    def _grant_hessians(self) -> list[Fit]:
        """Of neighbours that want one, the slowest gets it, with the columns that all need."""
        wanting = [fit for fit in self.fits if fit.wants_hessian]
        wanting.sort(key=lambda fit: (fit is not self._last, -fit.search.contraction, -fit.step))
        span = tuning.SHARING_SPAN
        granted: list[Fit] = []
        for fit in wanting:
            own = fit.problem.lambda_
            near = (each for each in granted if own / span < each.problem.lambda_ < own * span)
            sharer = next(near, None)
            if sharer is None or fit.search.steps > tuning.STEPS_BEFORE_PROBING:
                granted.append(fit)
            else:
                sharer.columns = np.union1d(sharer.columns, fit.needed)
        return granted

    def _may_be_separated(self, fit: Fit) -> bool:
        return fit.problem.has_free_columns and not fit.problem.ridge

    def _ending(self, fit: Fit) -> tuple[str, str] | None:
        if fit.search.is_separated:
            parts = separating(fit.change[0], self._norms, self._task.share.column_names)
            return "stopped", why_separated(parts, self._task.job.loss)
        if fit.is_solved:
            return "optimal", ""
        return ("stopped", reason) if (reason := fit.search.failure()) else None

    def _finish(self, fit: Fit, status: str, reason: str) -> Iterator[Solution]:
        point = fit.point
        assert point is not None
        solution = Solution.of(self._number, fit.step, point.x, point.intercept, status, reason)
        if fit.search.is_separated:
            self._failure = solution
        if fit.step != NULL_STEP:
            yield solution
        elif not self._number:
            self._plan.set_path(self._plan.largest_lambda(point.correlations))
