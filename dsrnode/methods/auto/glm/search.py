"""One problem's line search, the damping of its Newton steps, and when it ends."""

from __future__ import annotations

import math

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.glm.gap import Standing
from dsrnode.methods.auto.glm.sample import Probe
from dsrnode.problems.arrays import Array

# That a fit is called separated rests on it. It is the share of a step that may still work against
# some row, since the other coefficients go on settling meanwhile.
_RESISTED_SHARE = 1e-6
_NAMED_SHARE = 1e-3  # of the largest part of such a step: a column with less is not named
_LOSS_NOISE = 1e-13  # relative: a rise that is no larger may be rounding


class Search:
    """A trial stands if it is no worse than the last one that stood. If not, the step is cut."""

    def __init__(
        self,
        most_steps: int,
        damping: float = tuning.FIRST_DAMPING,
        least_damping: float = tuning.LEAST_DAMPING,
    ) -> None:
        self.standing = Standing(math.inf, 1.0, math.inf)  # of the last trial that stood
        self.damping = damping
        self.length = 1.0  # of the next trial's step
        self.contraction = 0.0  # of the distance, in the last step that stood
        self.steps = 0
        self._most_steps, self._least_damping = most_steps, least_damping
        self._best = self.standing
        self._steps_without_gain = 0
        self._is_separated = False

    @property
    def suspects_separation(self) -> bool:
        """Newton's method is usually done sooner. If so, the next trial's step is to be probed."""
        return self.steps >= tuning.STEPS_BEFORE_PROBING

    def takes(self, standing: Standing, probe: Probe | None) -> bool:
        self.steps += 1
        self._steps_without_gain += 1
        last = self.standing
        noise = _LOSS_NOISE * last.objective
        # Near the answer, the gradient shows a gain that the loss has too few digits for.
        is_nearer = standing.distance < last.distance and standing.gap < tuning.QUADRATIC_GAP
        if not (standing.objective <= last.objective + noise or is_nearer):
            self.length *= tuning.STEP_CUT
            self.damping = min(self.damping / tuning.DAMPING_CUT**2, 1.0)
            self.contraction = 1.0
            return False
        best = self._best
        if standing.distance < tuning.REAL_GAIN * best.distance or (
            standing.objective < (1 - tuning.REAL_DESCENT) * best.objective
        ):
            self._best, self._steps_without_gain = standing, 0
        if self._steps_without_gain > 1:  # the model may be too flat to be solved
            self.damping = min(self.damping / tuning.DAMPING_CUT, 1.0)
        elif self.length == 1:
            self.damping *= tuning.DAMPING_CUT
        self.damping = max(self.damping, tuning.DAMPING_PER_GAP * standing.gap, self._least_damping)
        self.contraction = standing.distance / (last.distance or math.inf)
        self.standing, self.length = standing, 1.0
        if probe is not None and probe.size > 0:
            self._is_separated = probe.resistance <= _RESISTED_SHARE * probe.size
        return True

    @property
    def is_separated(self) -> bool:
        return self._is_separated

    def failure(self) -> str:
        """Why to give up, if so. Separation has its own words."""
        if self.steps >= self._most_steps:
            return f"the limit of {self._most_steps} iterations was reached"
        if self._steps_without_gain > tuning.NEWTON_PATIENCE:
            return "the gap no longer shrinks; try a larger --tolerance, or --standardize"
        return ""


def separating(
    step: Array, norms: Array, names: list[str] | None, first: int = 0
) -> dict[str, float]:
    """How much each column that takes a noticeable part in a step adds to it, by name."""
    parts = np.abs(step) * norms
    places = np.flatnonzero(parts > _NAMED_SHARE * parts.max(initial=0.0))
    return {
        repr(names[at]) if names else f"column {first + at + 1}": float(parts[at])
        for at in places[np.argsort(-parts[places])][: tuning.NAMED_COLUMNS].tolist()
    }


def why_separated(parts: dict[str, float], loss: str | None) -> str:
    largest = max(parts.values(), default=0.0)
    names = [
        name
        for name in sorted(parts, key=parts.__getitem__, reverse=True)
        if parts[name] > _NAMED_SHARE * largest
    ]
    what = (
        "the classes are separated"
        if loss == "logistic"
        else "rows of 0 are separated from the rest"
    )
    return (
        f"{what} by {', '.join(names[: tuning.NAMED_COLUMNS])}, so the fit improves for ever as "
        "those coefficients grow, and no finite one is best; "
        "penalise those columns, or leave them out"
    )
