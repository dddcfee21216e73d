"""A node's rows, and the arithmetic on them. *Images* are A x, with a row for each of several x."""

from __future__ import annotations

import enum
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dsrnode.data.matrices.blocks import Block
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.model.design import Design
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import EPSILON, Array
from dsrnode.problems.losses.base import ConvexLoss


class Intercept(enum.Enum):
    NONE = enum.auto()
    COMMON = enum.auto()  # one for all nodes' rows, which the steps solve for
    # The node fits it alone, for each x. So it is with site effects, and with columns split.
    OWN = enum.auto()


class Fitted(NamedTuple):
    """With a row, or an entry, for each x."""

    predictions: Array
    intercepts: Array
    losses: Array  # the weighted sums of the excess
    duals: Array  # y: minus the gradient of that, in the predictions


class Probe(NamedTuple):
    """Of a change of the predictions. Each adds up over the rows."""

    resistance: float  # 0 if the loss falls along it for ever
    size: float


@dataclass(frozen=True, eq=False)
class Sample:
    block: Block  # centred and scaled
    measurements: Array
    loss: ConvexLoss
    intercept: Intercept
    weights: Array
    offsets: Array

    @classmethod
    def of(cls, task: Task, design: Design, loss: ConvexLoss) -> Sample:
        job, share, rows = task.job, task.share, design.block.shape[0]
        intercept = Intercept.NONE
        if job.intercept or job.site_effects:
            is_own = job.site_effects or share.partition == "columns"
            intercept = Intercept.OWN if is_own else Intercept.COMMON
        return cls(
            design.block,
            np.ascontiguousarray(design.measurements[:, 0]),
            loss,
            intercept,
            np.ones(rows) if share.row_weights is None else share.row_weights,
            np.zeros(rows) if share.offsets is None else share.offsets,
        )

    def on_rows(self, is_used: Array) -> Sample:
        return replace(self, weights=self.weights * is_used)

    def fit(self, images: Array, intercepts: Array) -> Fitted:
        """A node that has its own intercept takes `intercepts` only as a start."""
        predictions = images + self.offsets
        if self.intercept is Intercept.OWN:
            intercepts = self.best_intercepts(predictions, intercepts)
        predictions += intercepts[:, None]
        excess, residuals = self.loss.excess_and_residuals(predictions, self.measurements)
        return Fitted(predictions, intercepts, excess @ self.weights, residuals * self.weights)

    def curvatures(self, predictions: Array, damping: float) -> Array:
        return np.asarray(
            self.weights * self.loss.curvatures(predictions, self.measurements, damping)
        )

    def probe(self, change: Array, predictions: Array) -> Probe:
        """Of A times a step of x, plus that of a common intercept."""
        if self.intercept is Intercept.OWN:  # it follows the step
            curvatures = self.curvatures(predictions, 0.0)
            change = change - (curvatures @ change) / (curvatures.sum() or 1.0)
        resistance = self.loss.resistance(change, self.measurements)
        return Probe(float(self.weights @ resistance), float(self.weights @ np.abs(change)))

    def least_resistance(self) -> tuple[float, float]:
        """To a constant that rises, and to one that falls. If either is 0, no intercept is best."""
        ones, resistance = np.ones(len(self.weights)), self.loss.resistance
        rising, falling = (self.weights @ resistance(c, self.measurements) for c in (ones, -ones))
        return float(rising), float(falling)

    def best_intercepts(self, predictions: Array, starts: Array) -> Array:
        """For this node's rows alone. Newton's steps, kept within a bracket or a growing reach."""
        found, reach = np.array(starts, float), np.ones(len(starts))
        low, high = np.full(len(starts), -np.inf), np.full(len(starts), np.inf)
        todo = np.arange(len(starts))
        for _ in range(tuning.INTERCEPT_STEPS):
            at, shifted = found[todo], predictions[todo] + found[todo, None]
            residuals = self.loss.excess_and_residuals(shifted, self.measurements)[1]
            pull, noise = residuals @ self.weights, np.abs(residuals) @ self.weights
            curvature = self.curvatures(shifted, 0.0).sum(axis=1)
            low[todo] = np.where(pull > 0, at, low[todo])
            high[todo] = np.where(pull < 0, at, high[todo])
            with np.errstate(all="ignore"):
                step = np.nan_to_num(pull / curvature)
                target = at + np.clip(step, -reach[todo], reach[todo])
                is_inside = (low[todo] < target) & (target < high[todo])
                middle = (low[todo] + high[todo]) / 2
            is_near = np.abs(pull) <= tuning.INTERCEPT_ACCURACY * noise  # the step then ends it
            is_stuck = (target == at) | (middle == low[todo]) & np.isfinite(middle)
            found[todo] = np.where(is_inside, target, np.where(is_near | is_stuck, at, middle))
            reach[todo] = 2 * np.maximum(reach[todo], EPSILON * np.abs(at))
            if not len(todo := todo[~(is_near | is_stuck)]):
                break
        return found
