"""The lasso, bpdn and bp under total variation."""

from __future__ import annotations

import math

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.operator import Operator
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.operators.working_set import DualUpdate
from dsrnode.methods.auto.solvers.outcome import OUT_OF_RANGE, SMALLEST_SQUARES, Iterations, Outcome
from dsrnode.methods.auto.solvers.variation.certificate import Estimate, Standing, judge, levelled
from dsrnode.methods.auto.solvers.variation.grid import Grid, lengths
from dsrnode.methods.auto.solvers.variation.row_space import RowSpace, RowVector
from dsrnode.methods.auto.solvers.variation.steps import Steps
from dsrnode.methods.auto.solvers.variation.survey import Survey, survey
from dsrnode.methods.duality import RowSums
from dsrnode.problems.arrays import Array
from dsrnode.problems.problem import Problem


class VariationMethod:
    """Solves problems on one operator, each from where the last one ended.

    x ← the best constant image, and stop if that is the answer
    repeat: take a *spell* of primal-dual steps, or fewer if the gap comes within the tolerance
            have the nodes form r and y, and stop if their own sums prove x optimal
    """

    def __init__(self, operator: Operator, shape: tuple[int, ...]) -> None:
        self._operator, self._grid = operator, Grid(shape)
        self._survey: Survey | None = None
        self._steps: Steps | None = None  # of the last problem

    async def largest_lambda(self, problem: Problem) -> float:
        """One at which x is constant. Along a single axis, it is the least."""
        estimate, _ = self._flat(problem, await self._surveyed())
        return float((lengths(estimate.flow) / problem.weights).max())

    async def solve(self, problem: Problem, start: Array | None, iterations: Iterations) -> Outcome:
        operator, known = self._operator, await self._surveyed()
        if 0 < known.space.squares < SMALLEST_SQUARES or not known.is_finite:
            return Outcome("stopped", iterations.count, 0.0, math.nan, reason=OUT_OF_RANGE)
        flat, residual = self._flat(problem, known)
        standing = self._standing(problem, known.space, flat, residual, residual)
        is_best_fit = not known.eigenvalue  # since Aᴴb is 0
        if standing.is_solved or is_best_fit:
            await operator.correlate_residual(Scope.SET, -operator.x)  # so that no step is rounded
            standing = await self._prove(problem, known.space, flat, residual)
            if standing.is_solved or is_best_fit:
                return self._outcome(standing, iterations, _why_stalled(standing))
        if start is None:
            start = flat.x if self._steps is None else operator.x
        space = await self._space_at(problem.penalty.nearest_allowed(start))
        steps = self._steps = Steps(problem, self._grid, space, known.eigenvalue, self._steps)
        return await self._iterate(problem, steps, known, iterations)

    async def _iterate(
        self, problem: Problem, steps: Steps, known: Survey, iterations: Iterations
    ) -> Outcome:
        best, best_at, taken, standing = math.inf, 0, 0, None
        while True:
            standing, count = await self._spell(problem, steps, known, standing)
            taken += count
            if standing.distance < tuning.REAL_GAIN * best:
                best, best_at = standing.distance, taken
            patience = max(tuning.VARIATION_PATIENCE, tuning.VARIATION_PATIENCE_SHARE * best_at)
            is_stalled = taken - best_at > patience or not math.isfinite(standing.distance)
            step = steps.estimate.x - self._operator.x
            iterations.tick(standing.measures(), step=step)
            if standing.is_solved or is_stalled or iterations.is_spent:
                standing = await self._prove(problem, steps.space, steps.estimate, steps.dual)
                if standing.is_solved or is_stalled or iterations.is_spent:
                    cause = iterations.reason if iterations.is_spent else _why_stalled(standing)
                    return self._outcome(standing, iterations, cause)
            steps.move_origin(await self._space_at(steps.estimate.x))

    async def _spell(
        self, problem: Problem, steps: Steps, known: Survey, standing: Standing | None
    ) -> tuple[Standing, int]:
        """Also gives the number of steps."""
        compute, work = self._operator.task.host.compute, tuning.DENOISING_WORK * self._grid.size
        count, most = 0, tuning.LOCAL_SPELL if known.gram.is_local else tuning.SPELL
        while True:
            distance = min(standing.distance, 1.0) if standing else 1.0
            accuracy = tuning.DENOISING_ACCURACY * max(distance, problem.tolerance)
            for _ in range(tuning.STEPS_PER_ASSESSMENT):
                step = await compute(work, steps.move_x, accuracy)
                product = await known.gram.times(step)
                steps.move_dual(
                    step, product.vector, standing.radius if standing else problem.sigma
                )
            count += tuning.STEPS_PER_ASSESSMENT
            arguments = problem, steps.space, steps.estimate, steps.residual, steps.dual
            standing = await compute(work, self._standing, *arguments)
            if standing.is_solved or count >= most:
                return standing, count
            steps.balance()

    async def _surveyed(self) -> Survey:
        self._survey = self._survey or await survey(self._operator)
        return self._survey

    async def _space_at(self, x: Array) -> RowSpace:
        found = await self._operator.correlate_residual(Scope.EXACT, x - self._operator.x)
        return RowSpace(self._operator.x, found.values, found.sums.dual_squares)

    def _flat(self, problem: Problem, known: Survey) -> tuple[Estimate, RowVector]:
        """The best constant x, and its residual."""
        residual = levelled(known.space.first_residual, 0.0, known.levels)
        if problem.penalty.is_constraint and residual.z[0] < 0:
            residual = known.space.first_residual
        rest = np.full_like(residual.z, residual.correlations.mean())
        return Estimate(residual.z, self._grid.least_flow(residual.correlations), rest), residual

    def _standing(
        self,
        problem: Problem,
        space: RowSpace,
        estimate: Estimate,
        residual: RowVector,
        dual: RowVector,
    ) -> Standing:
        """As the root foretells it, with no round."""
        assert self._survey is not None
        dual = levelled(dual, estimate.rest, self._survey.levels)
        rows = RowSums(
            measurement_squares=self._survey.space.squares,
            loss=space.norm(residual) ** 2 / 2,
            residual_dual=space.inner(residual, dual),
            dual_squares=space.norm(dual) ** 2,
        )
        return judge(problem, self._grid, estimate, dual.correlations, rows)

    async def _prove(
        self, problem: Problem, space: RowSpace, estimate: Estimate, dual: RowVector
    ) -> Standing:
        """By the nodes' own sums. It leaves them with that x and that y."""
        assert self._survey is not None
        operator, levels = self._operator, self._survey.levels
        step: Array | None = estimate.x - operator.x
        update = levelled(dual, estimate.rest, levels).as_update(estimate.x - space.origin)
        for _ in range(2):
            found = await operator.correlate(Scope.EXACT, step, update)
            reached = estimate._replace(x=operator.x)
            arguments = problem, self._grid, reached, found.values, found.sums
            standing = await operator.task.host.compute(math.inf, judge, *arguments)
            if standing.is_solved:
                break
            # Where x lies far from 0, the rounding of r calls for y to be levelled once more.
            formed = RowVector(0.0, np.zeros_like(operator.x), found.values)
            step, update = None, DualUpdate(lift=-levelled(formed, estimate.rest, levels).z)
        return standing

    def _outcome(self, standing: Standing, iterations: Iterations, cause: str) -> Outcome:
        objective, gap, scale = standing.certificate
        return Outcome(
            "optimal" if standing.is_solved else "stopped",
            iterations.count,
            objective=objective,
            residual=standing.residual,
            gap=gap,
            dual_scale=scale,
            reason="" if standing.is_solved else cause,
            flow=scale * standing.flow,
        )


def _why_stalled(standing: Standing) -> str:
    if standing.violation > tuning.STUCK_VIOLATION:
        return (
            f"the residual stays at {standing.residual:.6g}, and perhaps no x has one that is "
            "small enough; use --problem bpdn with a larger --sigma, or lasso"
        )
    return "the gap no longer shrinks; try a larger --tolerance"
