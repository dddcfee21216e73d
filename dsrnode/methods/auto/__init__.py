"""The default method. docs/auto.md describes it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsrnode.methods.auto import greedy
from dsrnode.methods.auto.columns import ColumnsOperator
from dsrnode.methods.auto.convex import converge
from dsrnode.methods.auto.operator import Look, Observer, Operator, Scope
from dsrnode.methods.auto.part import Part
from dsrnode.methods.auto.proof import prove
from dsrnode.methods.auto.pursuit import pursue
from dsrnode.methods.auto.rows import RowsOperator
from dsrnode.methods.auto.verdict import Counter, Outcome, judge
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.certificates import Problem

DEFAULT_ITERATIONS = 1000
_PROHIBITIVE = 2.0**400  # a λ at which only columns of weight 0 are used


class Start(NamedTuple):
    """Where a solve begins. Either every node gives an x, or none does."""

    x: Array | None = None
    iteration: int = 0
    weight: float = 0.0  # the λ that a constrained problem had come down to


def make_operator(task: Task, part: Part, observer: Observer) -> Operator:
    kind = RowsOperator if task.share.partition == "rows" else ColumnsOperator
    return kind(task, part, observer)


async def solve(operator: Operator, problem: Problem, start: Start, limit: int | None) -> Outcome:
    """Leaves x and y in `operator.part`. Given no x, a lasso goes on from the last one."""
    counter = Counter(operator, limit or DEFAULT_ITERATIONS, start.iteration)
    return Outcome(*await operator.lead(lambda: _solve(operator, problem, start, counter)))


async def largest_lambda(operator: Operator, problem: Problem) -> float:
    """The least λ at which the lasso leaves every weighted entry of x at zero."""
    problem = replace(problem, lambda_=_PROHIBITIVE)

    async def find() -> float:
        look = await operator.look_at_residual(Scope.EXACT)
        await converge(
            operator, problem, Counter(operator, DEFAULT_ITERATIONS, is_quiet=True), look
        )
        return _PROHIBITIVE * (await judge(operator, problem, operator.last_look or look)).ratio

    return await operator.lead(find)


async def _solve(operator: Operator, problem: Problem, start: Start, counter: Counter) -> Outcome:
    is_greedy = problem.kind in ("bp", "bpdn") and not problem.sigma and not start.weight
    is_greedy = is_greedy and not problem.has_free_columns
    is_rough = is_greedy or problem.kind == "ksparse"
    scope = Scope.ROUGH if is_rough else Scope.EXACT if problem.has_free_columns else Scope.BOUNDED
    look = await _begin(operator, problem, start, scope)
    if problem.kind == "ksparse":
        return await pursue(operator, problem, counter, look)
    if look.sums.bb <= problem.sigma**2:
        look = await operator.look_at_residual(Scope.EXACT, -operator.x)
    elif is_greedy and 1e-200 < look.sums.bb < np.inf:
        is_feasible = await greedy.recover(operator, problem, counter, look)
        if is_feasible and (outcome := await prove(operator, problem, counter)):
            return outcome
        # A greedy fit that failed is a worse start than zero.
        back = None if is_feasible or counter.is_spent else -operator.x
        look = await operator.look_at_residual(Scope.BOUNDED, back)
    return await converge(operator, problem, counter, look, start.weight)


async def _begin(operator: Operator, problem: Problem, start: Start, scope: Scope) -> Look:
    if start.x is None:
        return operator.last_look or await operator.look_at_residual(scope, operator.x)
    x = np.maximum(start.x, 0.0) if problem.nonnegative else start.x
    await operator.focus(np.flatnonzero(x))
    return await operator.look_at_residual(scope, x[operator.members] - operator.x)
