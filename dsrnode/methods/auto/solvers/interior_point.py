"""A hard `bp` with columns split, by an interior-point method.

It sends a large matrix at each step, but takes only a dozen steps, however ill-conditioned A is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsrnode.collectives.aggregate import Min, Sum, Term
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.operators.normal_equations import NormalEquations
from dsrnode.methods.auto.operators.operator import Correlations, Operator
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.operators.working_set import DualUpdate
from dsrnode.methods.auto.solvers.assessment import Assessment, assess
from dsrnode.methods.auto.solvers.continuation import continuation_for
from dsrnode.methods.auto.solvers.outcome import Iterations, Outcome
from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.problem import Problem


class InteriorTerms(Term, frozen=True):
    """For a hard `bp`: how far a step may go, and four sums over the node's entries of x."""

    primal_length: Min[float]
    dual_length: Min[float]
    products: Sum[tuple[float, float, float, float]]  # ⟨u, z⟩, ⟨δu, z⟩, ⟨u, δz⟩, ⟨δu, δz⟩


class _Direction(NamedTuple):
    parts: Array  # δu
    slacks: Array  # δz
    dual: Array  # δy
    terms: InteriorTerms  # over all nodes


def suits_interior_point(operator: Operator, problem: Problem, iterations: Iterations) -> bool:
    """A fault undoes all of its steps, so a solve that is resumed often must do without it."""
    is_equality = problem.kind != "lasso" and not problem.sigma
    if not is_equality or problem.has_free_columns or iterations.count > tuning.INTERIOR_LATEST:
        return False
    return problem.penalty.is_separable and operator.normal_equations() is not None


class InteriorPoint:
    """Mehrotra's predictor and corrector. x is the difference of its positive and negative *parts*
    u > 0, and each part has a *slack* z > 0: how far Aᵀy is from its bound on that side.

    repeat: find Newton's direction to A x = b and u z = 0
            find that to u z = μ, where μ is the smaller the further the first could go
            go nearly as far along it as keeps u and z positive
            stop if the gap is within the tolerance, once x has lost the entries that z outweighs
    """

    def __init__(self, operator: Operator, problem: Problem, iterations: Iterations) -> None:
        equations = operator.normal_equations()
        assert equations is not None
        self._equations: NormalEquations = equations
        self._operator, self._problem, self._iterations = operator, problem, iterations
        signs = np.array([1.0, -1.0])
        pulls = problem.penalty.dual_norm(signs)  # 0 on a side that the penalty rules out
        self._signs = signs[pulls > 0, None]
        self._costs = problem.weights / pulls[pulls > 0, None]
        self._slacks = self._costs
        self._parts: Array = np.zeros(0)
        self._dual: Array = np.zeros(operator.rows)

    async def solve(self, start: Correlations) -> Outcome | None:
        """None if the steps stall. `start` serves only for the sizes of b and of x."""
        operator, problem = self._operator, self._problem
        goal = await continuation_for(
            operator, problem, await assess(operator, problem, start), 0.0
        )
        typical = start.sums.measurement_norm / np.sqrt(await operator.measure_columns())
        await operator.restrict_set(np.arange(len(typical)))
        self._parts = np.ones_like(self._costs) * typical
        least, patience, solution = math.inf, tuning.INTERIOR_PATIENCE, None
        while patience and not self._iterations.is_spent:
            await self._take_step()
            is_kept = self._parts / typical > self._slacks / self._costs
            point = (self._signs * self._parts * is_kept).sum(axis=0), self._dual
            state = await self._move_to(*point)
            self._iterations.tick_aside(state.measures())
            distance = max(state.gap, state.rows.residual / state.rows.measurement_norm)
            is_gain = distance < tuning.REAL_GAIN * least
            least, patience = (
                (distance, tuning.INTERIOR_PATIENCE) if is_gain else (least, patience - 1)
            )
            if state.gap <= problem.tolerance and goal.is_met(state):
                # Each further step gains a digit or two in x, until rounding takes over.
                if distance < tuning.INTERIOR_OVERSHOOT * problem.tolerance or not is_gain:
                    return state.outcome("optimal", self._iterations)
                solution = point
            elif solution:
                break
        if solution is None:
            return None
        return (await self._move_to(*solution)).outcome("optimal", self._iterations)

    async def _take_step(self) -> None:
        diagonal = (self._parts / self._slacks).sum(axis=0)
        first = await self._direction(np.zeros(1), diagonal)
        primal, dual = first.terms.primal_length, first.terms.dual_length
        present, by_primal, by_dual, by_both = first.terms.products
        reached = present + primal * by_primal + dual * by_dual + primal * dual * by_both
        count = len(self._signs) * self._operator.columns
        centre = min(reached / present, 1.0) ** 3 * present / count if present > 0 else 0.0
        second = await self._direction(centre - first.parts * first.slacks)
        primal = tuning.INTERIOR_STEP * second.terms.primal_length
        dual = tuning.INTERIOR_STEP * second.terms.dual_length
        self._parts = self._parts + primal * second.parts
        self._slacks, self._dual = (
            self._slacks + dual * second.slacks,
            self._dual + dual * second.dual,
        )

    async def _direction(self, products: Array, diagonal: Array | None = None) -> _Direction:
        """Towards A x = b and these values of u z."""
        parts, slacks = self._parts, self._slacks
        wanted = products / slacks
        dual, correlations = await self._equations.solve(
            (self._signs * wanted).sum(axis=0), diagonal
        )
        slack_move = -self._signs * correlations
        move = wanted - parts - parts / slacks * slack_move
        sums = (
            inner(parts, slacks),
            inner(move, slacks),
            inner(parts, slack_move),
            inner(move, slack_move),
        )
        own = InteriorTerms(_longest(parts, move), _longest(slacks, slack_move), sums)
        return _Direction(move, slack_move, dual, await self._operator.reduce(own))

    async def _move_to(self, x: Array, y: Array) -> Assessment:
        operator = self._operator
        self._equations.set_dual(y)
        step = x[operator.set_columns] - operator.x
        found = await operator.correlate(Scope.EXACT, step, DualUpdate(lift=step))  # y stays
        return await assess(operator, self._problem, found)


def _longest(values: Array, move: Array) -> float:
    """The share of `move`, at most 1, at which the first of the positive `values` reaches 0."""
    return float((-values[move < 0] / move[move < 0]).min(initial=1.0))
