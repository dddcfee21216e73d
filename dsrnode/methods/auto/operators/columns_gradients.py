"""Columns split: a run of lassos in step, by gradient steps. Each sends only a vector a round."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import takewhile

from dsrnode.collectives.lockstep import in_lockstep
from dsrnode.collectives.network import Network
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.fista import fista
from dsrnode.methods.auto.inner.subproblem import Correction, Experience, Subproblem
from dsrnode.methods.auto.operators.columns_gram import SpreadGram
from dsrnode.methods.auto.operators.operator import Operator
from dsrnode.problems.arrays import Array


async def descend_in_step(operator: Operator, run: Sequence[Subproblem]) -> list[Array]:
    """The solutions, up to the first for which gradient steps are too slow."""
    solvers = [partial(_descend, operator, problem) for problem in run]
    corrections = await in_lockstep(operator.task.network, solvers)
    return [run[0].x + step for step, _ in takewhile(lambda each: each.is_solved, corrections)]


async def _descend(operator: Operator, problem: Subproblem, lane: Network) -> Correction:
    gram, experience = SpreadGram(operator, network=lane), Experience()
    first = await fista(gram, problem, experience, tuning.GRADIENT_STEPS)
    if not first.is_solved or not operator.inner_precision.is_rounded:
        return first
    # Rounded products have left an error in the gradient, which one exact product shows.
    correlations = problem.correlations - (await gram.times_exactly(first.step)).vector
    rest = problem.posed_at(problem.x + first.step, correlations)
    second = await fista(gram, rest, experience, tuning.GRADIENT_STEPS)
    return Correction(rest.x + second.step - problem.x, second.is_solved)
