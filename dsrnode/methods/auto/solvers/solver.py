"""The solvers' one entry: it chooses which of them takes a problem, and from where it starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsrnode.link.messages import Message
from dsrnode.methods.auto.operators.operator import Correlations, Operator
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.solvers.assessment import assess
from dsrnode.methods.auto.solvers.dual_certificate import prove
from dsrnode.methods.auto.solvers.greedy import fit_greedily
from dsrnode.methods.auto.solvers.hard_thresholding import pursue
from dsrnode.methods.auto.solvers.interior_point import InteriorPoint, suits_interior_point
from dsrnode.methods.auto.solvers.outcome import SMALLEST_SQUARES, Iterations, Outcome
from dsrnode.methods.auto.solvers.path_method import PathMethod, RunsEnd, suits_runs
from dsrnode.methods.auto.solvers.primal_dual import PrimalDual, suits_primal_dual
from dsrnode.methods.auto.solvers.variation.method import VariationMethod
from dsrnode.methods.auto.solvers.working_set_method import TOO_HARD, WorkingSetMethod
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem

DEFAULT_ITERATIONS = 1000  # for each solve; `--max-iterations` changes it
PROHIBITIVE = 2.0**400  # a λ at which only columns of weight 0 are used


class Start(NamedTuple):
    """Where a solve begins. Either every node gives an x, or none does."""

    x: Array | None = None  # None: where the last solve ended, or else 0
    iteration: int = 0
    inner_lambda: float = 0.0  # that a constrained problem had come down to


class LargestLambda(Message, frozen=True):
    """The least λ at which every penalised entry of x is 0."""

    lambda_: float


class Solver:
    """Solves problems on one operator, each from where the last one ended.

    Every node makes the same calls. x and y are left in the operator's working set.
    """

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self._latest: Correlations | None = None  # of the last lasso's residual, at the holders
        self._variation: VariationMethod | None = None

    async def solve(self, problems: Sequence[Problem], start: Start) -> Outcome | RunsEnd:
        """The first problem, or else as many as can share their rounds in runs.

        The listener hears of each one that a run has solved.
        """
        operator = self.operator
        limit = operator.task.job.max_iterations or DEFAULT_ITERATIONS

        async def choose() -> Message:
            iterations = Iterations(operator, limit, start.iteration)
            if variation := self._variation_for(problems[0]):
                return await variation.solve(problems[0], start.x, iterations)
            if suits_runs(operator, problems):
                return await self._solve_in_runs(problems, start)
            return await self._solve_one(problems[0], start, iterations)

        end = await operator.run(choose, Outcome, RunsEnd)
        assert isinstance(end, Outcome | RunsEnd)
        return end

    async def try_as_run(self, problem: Problem, start: Start) -> None:
        """A lasso, as a run of one where that takes fewer rounds. The listener hears if it did."""
        if problem.lambda_ and self.operator.run_limits().columns_are_free:
            await self.operator.run(lambda: self._solve_in_runs([problem], start), RunsEnd)

    async def largest_lambda(self, problem: Problem) -> float:
        operator, problem = self.operator, replace(problem, lambda_=PROHIBITIVE)

        async def find() -> LargestLambda:
            if variation := self._variation_for(problem):
                return LargestLambda(await variation.largest_lambda(problem))
            iterations = Iterations(operator, DEFAULT_ITERATIONS, is_quiet=True)
            start = await operator.correlate_residual(Scope.EXACT)
            method = WorkingSetMethod(operator, problem, iterations, start)
            await method.solve()
            self._latest = method.correlations
            state = await assess(operator, problem, method.correlations)
            return LargestLambda(PROHIBITIVE * state.ratio)

        return (await operator.run(find, LargestLambda)).lambda_

    def _variation_for(self, problem: Problem) -> VariationMethod | None:
        if problem.image_shape and not self._variation:
            self._variation = VariationMethod(self.operator, problem.image_shape)
        return self._variation

    async def _solve_in_runs(self, problems: Sequence[Problem], start: Start) -> RunsEnd:
        operator = self.operator
        operator.rounding.serves_runs = True
        correlations = await self._begin(problems[0], start, _exact_enough(problems[0]))
        end = await PathMethod(operator, correlations).solve(problems)
        operator.rounding.serves_runs, self._latest = False, None
        return end

    async def _solve_one(self, problem: Problem, start: Start, iterations: Iterations) -> Outcome:
        operator = self.operator
        if problem.kind == "ksparse":
            correlations = await self._begin(problem, start, Scope.ROUGH)
            return await pursue(operator, problem, iterations, correlations)
        is_equality = problem.kind != "lasso" and not problem.sigma
        tries_greedy = is_equality and not start.inner_lambda and not problem.has_free_columns
        tries_greedy &= problem.penalty.is_separable
        scope = _exact_enough(problem)
        correlations = await self._begin(problem, start, Scope.ROUGH if tries_greedy else scope)
        squares = correlations.sums.measurement_squares
        if squares <= problem.sigma**2:  # x = 0 is the answer
            correlations = await operator.correlate_residual(Scope.EXACT, -operator.x)
        elif tries_greedy and SMALLEST_SQUARES < squares < np.inf:
            is_feasible = await fit_greedily(operator, problem, iterations, correlations)
            if is_feasible and (outcome := await prove(operator, problem, iterations)):
                return outcome
            # A greedy fit that failed is a worse start than zero.
            back = None if is_feasible or iterations.is_spent else -operator.x
            correlations = await operator.correlate_residual(Scope.BOUNDED, back)
        if not start.inner_lambda and await suits_primal_dual(operator, problem, correlations):
            if outcome := await PrimalDual(operator, problem, iterations).solve(correlations):
                return outcome
            await operator.restrict_set(problem.penalty.whole(operator.support))
            correlations = await operator.correlate_residual(scope)
        return await self._by_working_sets(problem, start.inner_lambda, iterations, correlations)

    async def _by_working_sets(
        self, problem: Problem, inner_lambda: float, iterations: Iterations, start: Correlations
    ) -> Outcome:
        """If gradient steps prove too slow, the interior-point method gets one try."""
        operator = self.operator
        method = WorkingSetMethod(operator, problem, iterations, start)
        ends_if_hard = suits_interior_point(operator, problem, iterations)
        outcome = await method.solve(inner_lambda, ends_if_hard=ends_if_hard)
        if outcome.reason == TOO_HARD:
            so_far = Start(operator.working_set.whole_x())
            interior = InteriorPoint(operator, problem, iterations)
            if found := await interior.solve(method.correlations):
                return found
            await operator.correlate_residual(Scope.SET, -operator.x)  # so that the set can shrink
            start = await self._begin(problem, so_far, _exact_enough(problem))
            method = WorkingSetMethod(operator, problem, iterations, start)
            outcome = await method.solve(outcome.inner_lambda)
        self._latest = method.correlations if problem.kind == "lasso" else None
        return outcome

    async def _begin(self, problem: Problem, start: Start, scope: Scope) -> Correlations:
        operator = self.operator
        if start.x is None:
            no_step = np.zeros_like(operator.x)  # has the loss evaluated, if it has never been
            return self._latest or await operator.correlate_residual(scope, no_step)
        x = problem.penalty.nearest_allowed(start.x)
        await operator.restrict_set(problem.penalty.whole(np.flatnonzero(x)))
        return await operator.correlate_residual(scope, x[operator.set_columns] - operator.x)


def _exact_enough(problem: Problem) -> Scope:
    return Scope.EXACT if problem.has_free_columns else Scope.BOUNDED
