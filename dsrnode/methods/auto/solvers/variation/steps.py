"""Primal-dual steps for total variation, each with one product by AᴴA."""

from __future__ import annotations

import math

import numpy as np

from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.solvers.variation.certificate import Estimate
from dsrnode.methods.auto.solvers.variation.denoising import denoise
from dsrnode.methods.auto.solvers.variation.grid import Grid, lengths
from dsrnode.methods.auto.solvers.variation.row_space import RowSpace
from dsrnode.problems.arrays import Array, inner
from dsrnode.problems.problem import Problem


class Steps:
    """Chambolle and Pock's method, over-relaxed. With L = ‖A‖², and the rates τ and s = 1 / (τ L):

    x ← prox(x̄ + τ Aᴴȳ)                                  a denoising, at the root
    y ← ȳ + s (2 r − r̄), where r = b − A x               one product
    y ← y / (1 + s) for the lasso, and otherwise y shortened by s σ
    (x̄, ȳ, r̄) go past (x, y, r) by the relaxation
    """

    def __init__(
        self, problem: Problem, grid: Grid, space: RowSpace, eigenvalue: float, last: Steps | None
    ) -> None:
        """From the space's origin. `last` are the steps of the problem before, along a path."""
        self._problem, self._grid, self._eigenvalue = problem, grid, eigenvalue
        self.space, self.residual = space, space.first_residual
        self._rate: float = self._first_rate() if last is None else last._rate
        flow = np.zeros((len(grid.shape), grid.size), space.origin.dtype)
        self.dual = 0.0 * self.residual
        if last is not None:
            shrinkage = problem.lambda_ / last._problem.lambda_
            flow, self.dual = shrinkage * last.estimate.flow, shrinkage * self.residual
        self.estimate: Estimate = Estimate(space.origin, flow, np.zeros_like(space.origin))
        self._x, self._dual, self._residual = space.origin, self.dual, self.residual  # x̄, ȳ and r̄
        self._earlier_x, self._earlier_dual = self._x, self.dual
        self._assessments = self._next_balance = 0

    def _first_rate(self) -> float:
        """One at which the prox takes a share off the differences after a gradient step."""
        image = self.space.origin + self.space.correlations / self._eigenvalue
        roughness = lengths(self._grid.differences(image)).mean() or np.abs(image).mean() or 1.0
        return float(tuning.FIRST_SMOOTHING * roughness / self._problem.bounds.mean())

    def move_x(self, accuracy: float) -> Array:
        """Gives the new x less the space's origin, which `move_dual` needs multiplied by AᴴA."""
        point, flow = self._x + self._rate * self._dual.correlations, self.estimate.flow
        self.estimate = denoise(self._problem, self._grid, point, self._rate, flow, accuracy)
        return np.asarray(self.estimate.x - self.space.origin)

    def move_dual(self, step: Array, product: Array, radius: float) -> None:
        self.residual = self.space.residual(step, product)
        if size := inner(step, step):  # the power method may have missed the largest eigenvalue
            self._eigenvalue = max(self._eigenvalue, math.sqrt(inner(product, product) / size))
        dual_rate, relaxation = 1 / (self._rate * self._eigenvalue), tuning.VARIATION_RELAXATION
        change = self.residual - self._residual
        ahead = self._dual + dual_rate * (self.residual + change)
        if self._problem.kind == "lasso":
            self.dual = 1 / (1 + dual_rate) * ahead
        else:
            self.dual = (
                max(1 - dual_rate * radius / (self.space.norm(ahead) or math.inf), 0) * ahead
            )
        self._x = self._x + relaxation * (self.estimate.x - self._x)
        self._dual += relaxation * (self.dual - self._dual)
        self._residual += relaxation * change

    def balance(self) -> None:
        """Applegate and others' primal weight: τ follows how far x has moved beside y.

        It changes ever more rarely, so that moves add up and the steps can settle.
        """
        self._assessments += 1
        if self._assessments < self._next_balance:
            return
        self._next_balance = int(tuning.BALANCE_GROWTH * self._assessments)
        move, change = self._x - self._earlier_x, self._dual - self._earlier_dual
        self._earlier_x, self._earlier_dual = self._x, self._dual
        primal, dual = inner(move, move), self._eigenvalue * self.space.norm(change) ** 2
        if primal and dual:
            balanced = tuning.VARIATION_WEIGHT * math.sqrt(primal / dual)
            self._rate *= (balanced / self._rate) ** tuning.VARIATION_ADAPTIVITY

    def move_origin(self, space: RowSpace) -> None:
        """To a space whose origin is the present x."""
        self.dual, self._dual, self._earlier_dual, self._residual = (
            space.adopt(vector, self.residual)
            for vector in (self.dual, self._dual, self._earlier_dual, self._residual)
        )
        self.space, self.residual = space, space.first_residual
