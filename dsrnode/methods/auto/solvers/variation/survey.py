"""What the root learns of A and b once, for all the problems on them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dsrnode.data.matrices.blocks import SparseBlock
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.inner.gram import Gram
from dsrnode.methods.auto.operators.operator import Operator
from dsrnode.methods.auto.operators.precision import Scope
from dsrnode.methods.auto.operators.working_set import NO_COLUMNS
from dsrnode.methods.auto.solvers.variation.row_space import RowSpace, RowVector
from dsrnode.problems.arrays import Array, inner

# Of ‖A‖² ‖1‖², in units of the products' precision: a smaller ‖A·1‖² is rounding, as after centring
# a blur. No status rests on it, since the gap pays for whatever y is not orthogonal to.
_UNSEEN_LEVEL = 100


class Survey(NamedTuple):
    gram: Gram  # of all the columns
    space: RowSpace  # at x = 0
    eigenvalue: float  # ‖A‖², or a little more
    levels: list[RowVector]  # orthonormal: A times the constant images, where A sees those

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.space.squares + self.eigenvalue)


async def survey(operator: Operator) -> Survey:
    """All columns join the working set, and where it can the root takes their Gram matrix."""
    block = operator.working_set.block
    operator.rounding.require_exact_products()
    has_sparse_gram = isinstance(block, SparseBlock) and not operator.task.job.masked
    if not (operator.rounding.saves_bytes or has_sparse_gram):
        operator.note_ill_conditioning()  # so that a dense Gram matrix comes, and comes exactly
    correlations = await operator.change_set(NO_COLUMNS, np.arange(block.shape[1]))
    gram = await operator.run_inner(_itself)
    sums = (await operator.correlate_residual(Scope.EXACT)).sums
    space = RowSpace(np.zeros_like(operator.x), correlations, sums.measurement_squares)
    eigenvalue = await _largest_eigenvalue(gram, correlations)
    levels: list[RowVector] = []
    for unit in (1, 1j) if np.iscomplexobj(operator.x) else (1,):
        ones = np.full_like(operator.x, unit)
        level = RowVector(0.0, ones, -(await gram.times(ones)).vector)
        for other in levels:
            level -= space.inner(other, level) * other
        if space.norm(level) ** 2 > _UNSEEN_LEVEL * block.precision * eigenvalue * len(ones):
            levels.append(1 / space.norm(level) * level)
    return Survey(gram, space, eigenvalue, levels)


async def _itself(gram: Gram) -> Gram:
    return gram


async def _largest_eigenvalue(gram: Gram, vector: Array) -> float:
    """By the power method. For orthonormal rows, one step finds it and a second confirms it."""
    estimate = 0.0
    for _ in range(tuning.LOCAL_STEPS if gram.is_local else tuning.POWER_STEPS):
        size = math.sqrt(inner(vector, vector))
        if not 0 < size < math.inf:
            return size
        vector = (await gram.times(vector / size)).vector
        before, estimate = estimate, math.sqrt(inner(vector, vector))
        if estimate <= before * (1 + tuning.POWER_ACCURACY):
            return estimate
    return tuning.POWER_MARGIN * estimate
