"""One problem to solve: a job's loss and penalty, at one λ and for one right-hand side."""

from __future__ import annotations

import importlib.util
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dsrnode.errors import InputError, suggest
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import TOTAL_VARIATION, Job
from dsrnode.problems.losses import LOSSES
from dsrnode.problems.losses.base import Loss, LossFunction
from dsrnode.problems.losses.squares import Squares
from dsrnode.problems.penalties import PENALTIES
from dsrnode.problems.penalties.base import Penalty
from dsrnode.problems.penalties.grouping import Grouping
from dsrnode.problems.penalties.groups import GroupNorm, NonnegativeGroupNorm
from dsrnode.problems.penalties.l1 import L1
from dsrnode.problems.penalties.nonnegative import Nonnegative


@dataclass(frozen=True, eq=False)
class Problem:
    """With the loss f, the penalty φ and the weights w:

    lasso    min f(Ax) + λ Σ w φ(x) + ½ ridge ‖x‖²
    bpdn     min Σ w φ(x)  subject to ‖Ax − b‖ ≤ σ;  bp has σ = 0
    ksparse  min f(Ax)     subject to at most `sparsity` nonzeros among the entries with w > 0
    """

    kind: str
    weights: Array  # of the columns that the node holds
    tolerance: float
    lambda_: float = 0.0
    ridge: float = 0.0
    sigma: float = 0.0
    sparsity: int = 0
    loss: Loss = field(default_factory=Squares)
    penalty: Penalty = field(default_factory=L1)
    has_zero_weights: bool = False  # at any node
    # Under total variation, x is an image of this shape, and φ applies to its differences.
    image_shape: tuple[int, ...] | None = None

    @property
    def has_free_columns(self) -> bool:
        """Whether some entry of x costs nothing."""
        return self.has_zero_weights or (self.kind == "lasso" and not self.lambda_)

    @cached_property
    def bounds(self) -> Array:
        """How large the dual norm of a column's correlation may be while its entry of x is 0."""
        return self.lambda_ * self.weights if self.kind == "lasso" else self.weights

    @property
    def has_dual_constraint(self) -> bool:
        """Whether a dual vector must keep all bounds, rather than pay for breaking them."""
        return (self.penalty.is_norm and not self.ridge) or self.image_shape is not None


def penalty_of(job: Job) -> Penalty:
    """Of one entry. `weighted_penalty` also knows of groups."""
    name = "l1" if job.penalty == TOTAL_VARIATION else job.penalty
    penalty: Penalty = _load("penalties", PENALTIES[name])()
    if not penalty.is_norm and type(penalty).conjugate is Penalty.conjugate:
        raise InputError(
            f"--penalty {job.penalty}: {type(penalty).__name__} has is_norm = False and no "
            "`conjugate`, which the proof of an answer needs. Add that method: the largest value "
            "of c x - value(x), for each correlation c."
        )
    return Nonnegative(penalty) if job.nonnegative else penalty


def weighted_penalty(
    job: Job, weights: Array, first_column: int = 0, sides: int = 1
) -> tuple[Penalty, Array]:
    """The job's penalty on a run of columns, and the weights that a `Problem` has with it.

    A column of weight 0 leaves its group, so such columns may also follow the job's own. Every
    other gets the root mean square of its group's weights, which makes the penalty Σ ‖w_g‖ ‖x_g‖.
    Under `--joint`, a column has an entry of x for each of the `sides`, and they share its weight.
    """
    if job.groups is None and not job.joint:
        return penalty_of(job), weights
    labels = -1 - np.arange(len(weights))
    if job.groups is not None:
        penalised = np.flatnonzero(weights)
        labels[penalised] = job.groups[first_column + penalised]
    kind = NonnegativeGroupNorm if job.nonnegative else GroupNorm
    penalty = kind(Grouping(np.repeat(labels, sides)))
    return penalty, penalty.sizes(np.repeat(weights, sides)) / math.sqrt(sides)


def loss_of(job: Job, function: LossFunction | None) -> Loss:
    loss: Loss = Squares() if job.loss is None else _load("losses", LOSSES[job.loss])(function)
    return loss.for_job(job)


def _load(package: str, reference: str) -> Any:
    """The class that a registry's line names as "module.Class"."""
    module, _, name = reference.rpartition(".")
    folder, path = f"dsrnode/problems/{package}", f"dsrnode.problems.{package}.{module}"
    line = f"{package.upper()} in {folder}/__init__.py lists {reference!r}"
    if not (module.isidentifier() and importlib.util.find_spec(path)):
        raise InputError(
            f"{line}, which does not start with a module of that folder. "
            "Write 'module.Class' for a class in module.py."
        )
    members = vars(importlib.import_module(path))
    classes = [key for key, member in members.items() if isinstance(member, type)]
    if name not in classes:
        own = [key for key in classes if members[key].__module__ == path]
        remedy = suggest(name, own) if own else "Write it there."
        raise InputError(f"{line}, but {module}.py has no class {name!r}. {remedy}")
    return members[name]
