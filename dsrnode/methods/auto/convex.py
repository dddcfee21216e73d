"""The convergent method: lassos on a growing working set, until the duality gap closes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from dsrnode.methods.auto.operator import Look, Operator, Scope
from dsrnode.methods.auto.schedules import Constrained, Multipliers, Pareto, Schedule
from dsrnode.methods.auto.subproblem import Effort, Subproblem, minimise
from dsrnode.methods.auto.verdict import (
    OUT_OF_RANGE,
    ROUNDING,
    Counter,
    Outcome,
    Verdict,
    allowed_residual,
    judge,
    remedy,
)
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.certificates import EPSILON, ORTHOGONAL, Problem

_NEAR = 0.85  # of its bound: a column this close is likely to be needed soon
_DESCENT = 0.02  # of the λ at which x is a solution: the least to solve for at once
_FEWEST_NEW = 64
_IDLE_ITERATIONS = 6  # solved as finely as can be, and no better for it
_PATIENCE = 60  # iterations without a better gap


async def converge(
    operator: Operator, problem: Problem, counter: Counter, look: Look, weight: float = 0.0
) -> Outcome:
    """Solve from the present x, whose residual `look` sees. `weight` is a λ to resume at, or 0."""
    free = problem.has_free_columns
    if free or problem.kind != "lasso":
        await operator.column_squares()
    verdict = await judge(operator, problem, look)
    schedule = await _schedule(operator, problem, verdict, weight)
    effort = Effort(failures=int(operator.is_hard))
    solved, was_final = bool(weight), False
    best, idle, waited = math.inf, 0, 0
    while True:
        operator.last_look = look
        if ending := _ending(problem, schedule, verdict, counter):
            return ending._replace(weight=schedule.weight)
        merit = max(verdict.certificate.gap, schedule.violation(verdict))
        excess = _excess(problem, schedule, verdict)
        idle += was_final and excess <= 0 and merit < (1e-7 if solved else 1e-11)
        waited += 1
        if merit < 0.7 * best:
            best, idle, waited = merit, 0, 0
        if idle > _IDLE_ITERATIONS or waited > _PATIENCE:
            cause = "rounding errors allow no smaller gap" if idle else "the gap no longer shrinks"
            return verdict.outcome("stopped", counter, f"{cause}; {await remedy(operator)}")
        if solved and was_final and excess <= 0:
            schedule.tighten()

        present = schedule.weight
        keep, add = schedule.advance(verdict, excess) if solved else (1, 0)
        # The multipliers change with λ, so their correlations keep their place among the bounds.
        level = present if add else schedule.weight
        dropped, new, has_all = await _revise(operator, problem, verdict, level)
        gradient = await operator.choose(dropped, new, keep, add)
        accuracy = schedule.accuracy
        if not has_all or (solved and excess > 0.02 and not operator.solves_locally):
            accuracy = max(accuracy, (0.02 if has_all else 0.05) * min(excess, 20))
        was_final = accuracy <= schedule.finest
        pose = partial(_subproblem, operator, problem, verdict, schedule.weight, accuracy)
        step, solved = await _solve_on_set(operator, pose, gradient, effort, may_correct=was_final)
        operator.is_hard = effort.failures > 0

        is_blurred = free or look.error > 0.1 * present * problem.weights.min(initial=np.inf)
        scope = Scope.EXACT if is_blurred and (free or counter.iteration > 2) else Scope.BOUNDED
        crumbs = _crumbs(operator, schedule, step) if was_final else None
        if crumbs is None:
            look = await operator.look(scope, step)
        else:
            step = np.where(crumbs != 0, -operator.x, step)
            look = await operator.look(scope, step, lift=-crumbs)
        verdict = await judge(operator, problem, look)
        counter.tick(schedule.weight, **verdict.measures())


async def _schedule(
    operator: Operator, problem: Problem, verdict: Verdict, weight: float
) -> Schedule:
    if problem.kind == "lasso":
        return Schedule(problem, max(problem.lambda_, _DESCENT * verdict.ratio * problem.lambda_))
    rows, l1 = verdict.rows, verdict.columns.l1
    weight = max(0.2 * verdict.ratio, weight or (1e-3 * rows.bb / l1 if l1 else 0.0)) or 1.0
    allowed = await allowed_residual(operator, problem, rows)
    if problem.sigma <= max(1e-3 * allowed, ROUNDING * math.sqrt(rows.bb)):
        least = ROUNDING * math.sqrt(rows.bb)
        return Multipliers(problem, weight, max(problem.sigma, least) if problem.sigma else allowed)
    schedule = Pareto(problem, weight, problem.sigma + 4 * EPSILON * math.sqrt(rows.bb))
    # A resumed x may already solve its lasso well enough for the search to go on at once.
    schedule.accuracy = max(
        min(schedule.accuracy, abs(verdict.ratio / weight - 1)), schedule.finest
    )
    return schedule


def _ending(
    problem: Problem, schedule: Schedule, verdict: Verdict, counter: Counter
) -> Outcome | None:
    is_faint = problem.kind != "lasso" and 0 < verdict.ratio < 1e-80 * math.sqrt(verdict.rows.yy)
    is_faint |= 0 < verdict.rows.bb < 1e-200
    if is_faint or not math.isfinite(verdict.certificate.gap + sum(verdict.rows)):
        return verdict.outcome("stopped", counter, OUT_OF_RANGE)._replace(gap=None)
    is_feasible = schedule.is_feasible(verdict)
    if isinstance(schedule, Multipliers):
        is_feasible &= verdict.residual <= problem.tolerance * math.sqrt(verdict.rows.bb)
    if is_feasible and verdict.certificate.gap <= problem.tolerance:
        return verdict.outcome("optimal", counter)
    if isinstance(schedule, Constrained) and verdict.cosine <= ORTHOGONAL and verdict.rows.yy:
        # y is orthogonal to every column, so no x has a residual below its part along y.
        norm = math.sqrt(verdict.rows.yy)
        least = verdict.rows.ry / norm
        if least > schedule.allowed and least > (1 - 1e-9) * verdict.residual:
            wanted = f"sigma = {problem.sigma:g}" if problem.sigma else "0"
            reason = (
                f"no x{' >= 0' if problem.nonnegative else ''} has a residual below {least:.6g}, "
                f"which is above {wanted}; use --problem bpdn with a larger --sigma, or lasso"
            )
            outcome = verdict.outcome("infeasible", counter, reason)
            return outcome._replace(gap=None, dual_scale=1 / norm)
    return verdict.outcome("stopped", counter, counter.reason) if counter.is_spent else None


def _excess(problem: Problem, schedule: Schedule, verdict: Verdict) -> float:
    """By what share of its bound the worst column outside the set breaks it."""
    unit = problem.lambda_ if problem.kind == "lasso" else 1.0
    return verdict.outside * (unit / schedule.weight if schedule.weight else 1.0) - 1


async def _revise(
    operator: Operator, problem: Problem, verdict: Verdict, weight: float
) -> tuple[Indices, Indices, bool]:
    """Members to drop, columns to add, and whether those are all that break their bounds."""
    members, nonzeros = operator.members, int(verdict.columns.nonzeros)
    bounds = weight * problem.weights
    scores = verdict.pull - _NEAR * bounds
    idle = (operator.x == 0) & (scores[members] < 0)
    scores[members] = 0
    broken = scores > (1 - _NEAR) * bounds
    violators, idlers = await operator.total(np.count_nonzero(broken), np.count_nonzero(idle))
    growth = nonzeros // 2 if operator.solves_locally else nonzeros
    most = max(_FEWEST_NEW, min(operator.rows, operator.columns) // 16, growth)
    # Whatever the weights, a column that breaks its bound comes before one that does not.
    scores[np.flatnonzero((scores > 0) & ~broken)] *= 1e-30
    new = await operator.largest(scores, most)
    # A dense Gram matrix is only extended, so a member that it already covers costs little.
    is_roomy = operator.solves_locally and operator.part.block.is_dense
    is_crowded = idlers > max(nonzeros * (1.0 if is_roomy else 0.3), _FEWEST_NEW)
    return np.flatnonzero(idle & is_crowded), new, violators <= most


async def _solve_on_set(
    operator: Operator,
    pose: Callable[[Array], Subproblem],
    gradient: Array,
    effort: Effort,
    may_correct: bool,
) -> tuple[Array, bool]:
    """The step that x has yet to take, and whether it is as accurate as was asked."""
    subproblem = pose(gradient)
    step, solved = await operator.run(partial(minimise, problem=subproblem, effort=effort))
    drift = operator.gram_error * np.linalg.norm(step)
    if may_correct and solved and drift > subproblem.allowed.min(initial=np.inf):
        # The set's own columns correct a rounded Gram matrix, for far less than a pass.
        gradient = (await operator.look(Scope.SET, step)).correlations
        return await _solve_on_set(operator, pose, gradient, effort, may_correct=False)
    return step, solved


def _subproblem(
    operator: Operator,
    problem: Problem,
    verdict: Verdict,
    weight: float,
    accuracy: float,
    gradient: Array,
) -> Subproblem:
    thresholds = weight * problem.weights[operator.members]
    natural = np.sqrt(operator.squares * verdict.rows.yy)
    unbounded = max(1e-5 * accuracy, EPSILON) * natural
    allowed = np.where(thresholds > 0, accuracy * thresholds + EPSILON * natural, unbounded)
    gradient = gradient - problem.ridge * operator.x
    return Subproblem(operator.x, gradient, thresholds, allowed, problem.ridge, problem.nonnegative)


def _crumbs(operator: Operator, schedule: Schedule, step: Array) -> Array | None:
    """Entries that only hold a multiplier at its bound, and tend to zero without reaching it."""
    if not isinstance(schedule, Multipliers):
        return None
    x = operator.x + step
    is_small = np.abs(x) * np.sqrt(operator.squares) < schedule.allowed / (2 * operator.rows**0.5)
    return np.asarray(x * is_small)
