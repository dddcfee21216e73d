"""A run of lassos on a local Gram matrix, each solved from the answer of the last."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsrnode.abandonment import stop_if_abandoned
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.fista import fista
from dsrnode.methods.auto.inner.gram import LocalGram
from dsrnode.methods.auto.inner.homotopy import Homotopy
from dsrnode.methods.auto.inner.lasso import minimise
from dsrnode.methods.auto.inner.subproblem import Experience, Subproblem
from dsrnode.problems.arrays import Array


async def follow_path(
    gram: LocalGram, run: Sequence[Subproblem], experience: Experience
) -> list[Array]:
    """The solutions, up to the first that cannot be found. All of `run` are posed at one x.

    The homotopy costs a product for each change of the support. Where that is more than gradient
    steps usually need, they are tried first.
    """
    is_real = isinstance(gram.matrix, np.ndarray) and not np.iscomplexobj(run[0].gradient)
    is_straight = is_real and run[0].penalty.is_norm and run[0].penalty.is_separable
    homotopy = Homotopy(gram.matrix) if is_straight else None
    x, correlations = run[0].x, run[0].correlations
    solutions: list[Array] = []
    changes = 0
    for posed in run:
        stop_if_abandoned()
        start, problem = x, posed.posed_at(x, correlations)
        for attempt in range(tuning.PATH_ATTEMPTS):
            step = None
            if homotopy and not attempt:
                price = homotopy.price(problem, changes)
                step = await _by_gradient_steps(gram, problem, experience, price)
                step = homotopy.solve(problem) if step is None else step
            else:
                step = (await minimise(gram, problem, experience)).step
            x, correlations = x + step, correlations - gram.matrix @ step
            problem = posed.posed_at(x, correlations)
            if problem.is_solved(gram.squares):
                break
        else:
            break
        solutions.append(x)
        changes = int(np.count_nonzero((x == 0) != (start == 0)))
    return solutions


async def _by_gradient_steps(
    gram: LocalGram, problem: Subproblem, experience: Experience, most_steps: float
) -> Array | None:
    if experience.failures or most_steps <= tuning.LEAST_GRADIENT_STEPS:
        return None
    step, is_solved = await fista(gram, problem, experience, int(most_steps))
    experience.failures += not is_solved
    return step if is_solved else None
