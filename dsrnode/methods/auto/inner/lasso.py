"""Solves the lasso on the working set, by whichever inner solver is cheaper."""

from __future__ import annotations

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.fista import fista
from dsrnode.methods.auto.inner.gram import Gram
from dsrnode.methods.auto.inner.group_newton import group_newton, suits_group_newton
from dsrnode.methods.auto.inner.newton import proximal_newton
from dsrnode.methods.auto.inner.subproblem import Correction, Experience, Subproblem


async def minimise(gram: Gram, problem: Subproblem, experience: Experience) -> Correction:
    """Gradient steps come first. Newton's take over when those have cost as much as they would."""
    if (
        suits_group_newton(gram, problem)
        and (step := await group_newton(gram, problem)) is not None
    ):
        return Correction(step, True)
    price = gram.direct_price()
    if experience.failures > (0 if price < np.inf else tuning.FAILURES_BEFORE_NEWTON):
        gram.stop_rounding()
        return await proximal_newton(gram, problem, experience)
    budget = min(
        tuning.LEAST_GRADIENT_STEPS + tuning.DIRECT_SOLVES_PER_NEWTON_RUN * price,
        tuning.GRADIENT_STEPS * 2**experience.failures,
    )
    if gram.is_local:  # factorising G costs about half a product for each of its columns
        budget += len(problem.x) / 2
    correction = await fista(gram, problem, experience, int(budget))
    experience.failures += not correction.is_solved
    return correction
